# Randomised groups are known to be equal before treatment. Conditioning the joint draws on that
# takes out what a chance difference then carries forward, as an analysis of covariance does.

baseline_times <- function(fit, equal_at, call) {
  if (!is.atomic(equal_at) || is.logical(equal_at) || length(equal_at) == 0 || anyNA(equal_at)) {
    stop_argument(equal_at, "NULL or a vector of times", "equal_at", call)
  }
  time_to_number(equal_at, fit$frame$time, "equal_at", call)
}

# A default curve takes treatment to start at its first time or at an event. Otherwise it carries
# some of the effect back into a run-in, which the conditioning would then take out of the effect.
with_treatment_start <- function(fit, equal_at, call = caller_env()) {
  if (is.null(equal_at) || !is_default_curve(fit) || !is.null(fit$arguments$events)) {
    return(fit)
  }
  times <- baseline_times(fit, equal_at, call)
  fitted <- range(fit$frame$time$value[fit$frame$present])
  if (max(times) <= fitted[[1]] || max(times) >= fitted[[2]]) {
    return(fit)
  }
  start <- equal_at[which.max(times)]
  inform_limen(c(
    "Fitting again with an event at {format(start)}, where {.arg equal_at} ends a run-in.",
    i = "Give {.arg events} to {.fn censored_gp} to have that model throughout."
  ))
  suppressMessages(stats::update(fit, events = !!start))
}

# The `targets` of each group's mean curve at the times `equal_at`, with the covariates of `rows`.
baseline_targets <- function(fit, rows, equal_at, call = caller_env()) {
  if (is.null(equal_at)) {
    return(NULL)
  }
  times <- unique(baseline_times(fit, equal_at, call))
  targets <- gp_targets(fit, stack_curves(fit, rows[1, ], list(times)), "mean", call)
  if (length(targets$rows) < nrow(targets$data)) {
    stop_limen("A group has no finite mean at {.arg equal_at}.", "data", call = call)
  }
  list(targets = targets, size = length(times), call = call)
}

with_baselines <- function(targets, baselines) {
  targets$points <- targets$points[c("time", "group")]
  baselines$targets$points <- baselines$targets$points[c("time", "group")]
  joined <- join_targets(targets, baselines$targets)
  targets[names(joined)] <- joined
  targets$rows <- seq_along(targets$points$time)
  targets
}

# Each later group's mean baseline less the first group's, with a row for each draw. Equality at
# each of several times would also fix the slope there, and with it a smooth curve's later course.
baseline_differences <- function(draws, baselines) {
  means <- t(rowsum(draws, (seq_len(nrow(draws)) - 1) %/% baselines$size)) / baselines$size
  means[, -1, drop = FALSE] - means[, 1]
}

# The `draws` before the baselines, less their regression on the groups' differences there.
start_equal <- function(draws, baselines) {
  is_baseline <- seq_len(nrow(draws)) > nrow(draws) - length(baselines$targets$rows)
  differences <- baseline_differences(draws[is_baseline, , drop = FALSE], baselines)
  kept <- draws[!is_baseline, , drop = FALSE]
  slopes <- qr.coef(qr(cbind(1, differences)), t(kept))[-1, , drop = FALSE]
  kept - t(differences %*% replace(slopes, is.na(slopes), 0))
}

# Warns if the data contradict that the groups are equal, as they do once in a thousand trials.
check_baselines <- function(fit, baselines, size = 0.001) {
  if (is.null(baselines)) {
    return(invisible())
  }
  draws <- draw_posterior(fit, baselines$targets, 480, constant_seed, baselines$call)$draws
  differences <- baseline_differences(draws, baselines)
  scores <- abs(colMeans(differences)) / apply(differences, 2, stats::sd)
  if (any(2 * length(scores) * stats::pnorm(-scores) < size, na.rm = TRUE)) {
    warn_limen(
      c(
        "The groups differ at {.arg equal_at}, by {round(max(scores), 1)} standard errors.",
        i = "It is for randomised groups, at a time before treatment.",
        i = "Otherwise compare {.code stat = \"change\"}."
      ),
      "data"
    )
  }
}
