# Each group's own spread of deviations.
#
# Like the groups' levels, the spreads are not in `coef()`, and the likelihood is maximised without
# them. They belong to the values that bands average over, under a prior that pulls them together.
# `model$spreads` holds their `n_groups`; whether they may change over time, as `grows`; and whether
# a response `is_seen`.

# The prior of a contrast of the spreads, which is the core's too.
spread_prior <- \() prior_lognormal(0, log(7) / 1.96)

# The spreads of a model that the data chose, if it has groups of subjects.
group_spreads <- function(frame, arguments) {
  if (!is.null(frame$subject$name) && n_units(frame$group) > 1) {
    # A growth would slow long traces, and add a parameter that a Bayesian fit does not report.
    grows <- !has_traces(frame) && arguments$inference != "bayes"
    list(n_groups = n_units(frame$group), grows = grows, is_seen = ends_in_sight(frame))
  }
}

# Whether no group starts or ends with most of its rows censored. A response is the change between
# those ends, so its spread would then come from the prior, and push a hidden mean further out.
ends_in_sight <- function(frame) {
  ends <- range(frame$time$value[frame$present])
  points <- expand.grid(time = ends, group = seq_len(n_units(frame$group)))
  all(hidden_sides(frame, points)$side == 0)
}

# The model whose parameters the bands average over.
with_spreads <- function(model) {
  if (is.null(model$spreads) || !is.null(model$n_spreads)) {
    return(model)
  }
  before <- names(gp_roles(model))
  if (model$spreads$grows && is.null(model$subject_kernel$growth_clocks)) {
    model$subject_kernel <- kernel_growing(model$subject_kernel)
  }
  # A period's own deviation is wide while a dose is taken up, narrow after, and then wide again.
  if (model$spreads$grows && !is.null(model$shared_kernel)) {
    model$subject_kernel <- with_bend(model$subject_kernel)
  }
  n_kinds <- 1 + !is.null(model$subject_kernel$growth_clocks)
  model$n_spreads <- n_kinds * (model$spreads$n_groups - 1)
  # Subjects who start alike in every group, and respond more widely in one, need both a level and a
  # response of their own.
  is_warped <- any(shape_warps(model$subject_kernel) > 0)
  model$has_response <- if (all(model$spreads$grows, isTRUE(model$spreads$is_seen), is_warped)) TRUE
  model$added <- setdiff(names(gp_roles(model)), before)
  model
}

spread_roles <- function(model) {
  responses <- if (isTRUE(model$has_response)) {
    own <- named_links("magnitude", "subject_response_", seq_len(model$spreads$n_groups))
    c(subject_onset = "warp", own, subject_level = "magnitude")
  }
  c(named_links("spread", ".spread_", seq_len(model$n_spreads %||% 0)), responses)
}

# The same, ready to resume from its search with the parameters `fixed`, at equal spreads.
resumed_with_spreads <- function(model, fixed) {
  whole <- with_spreads(model)
  if (!is.null(model$resume)) {
    free <- setdiff(names(gp_roles(whole)), names(fixed))
    whole$resume <- matrix(0, nrow(model$resume), length(free))
    whole$resume[, !free %in% whole$added] <- model$resume
    # The curve and the level start with half of the variance each, and the responses as large.
    if (isTRUE(whole$has_response)) {
      halved <- whole$resume[, match("subject_magnitude", free)] %|% 0 - log(2) / 2
      whole$resume[, grepl("^subject_(magnitude|level|response_)", free)] <- halved
      whole$resume[, free == "subject_onset"] <- log(1 / 10)
    }
  }
  whole
}

# "A 0.35 to 0.36, B 0.34 to 0.95": each group's sd of deviations at the first and the last time.
describe_spreads <- function(fit, most = 6) {
  frame <- fit$frame
  if (is.null(fit$model$spreads)) {
    return(NULL)
  }
  groups <- seq_len(min(n_units(frame$group), most))
  points <- list(
    time = rep(range(frame$time$value[frame$present]), length(groups)),
    group = rep(groups, each = 2),
    subject = rep(n_units(frame$subject) + 1L, 2 * length(groups))
  )
  fit$model$random <- NULL
  parameters <- typical_parameters(fit)[names(gp_roles(with_spreads(fit$model)))]
  sds <- signif(sqrt(prior_variances(fit, list(points = points), t(parameters))), 2)
  ranges <- vapply(split(sds, points$group), \(own) paste(unique(own), collapse = " to "), "")
  toString(c(paste(frame$group$levels[groups], ranges), if (n_units(frame$group) > most) "..."))
}
