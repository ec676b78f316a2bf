# Rows that normal noise cannot explain, and t noise for them.
#
# A fit with t noise holds a normal stand-in: `frame$inflations` is each row's variance of noise
# over `sigma` squared. Everything that conditions on the data uses that stand-in, and new
# measurements get t noise.

# At most how often a fit names a row when the model is right.
outlier_test_size <- 0.001
# Under t noise, a row that is named has at least this multiple of the usual variance.
least_outlier_inflation <- 9

has_t_noise <- \(fit) !is.null(fit$frame$inflations)

# The stand-in: the `frame` with its inflations, the `model` ready to resume, the approximate
# `log_likelihood`, and the core's record.
fit_tails <- function(frame, model, fixed, call = caller_env()) {
  frame$inflations <- frame$inflations %||% rep(1, length(frame$present))
  input <- search_input(frame, model, fixed, call)
  input$nu <- if ("nu" %in% names(fixed)) fixed[["nu"]]
  found <- call_core(\(x) .Call(wrap__gp_tails, x), input, "Weighing the rows", call)
  frame$inflations[gp_rows(frame, model)] <- found$inflations
  model$resume <- found$resume
  c(list(frame = frame, model = model), found[!names(found) %in% c("inflations", "resume")])
}

# Under normal noise, the innermost curves turn rough or fan out to reach the outliers. These are
# the parameters by which they can, as their roles.
yielding_roles <- function(model) {
  roles <- if (is.null(model$subject_kernel)) {
    kernel_roles(model$kernel)
  } else {
    kernel_roles(model$subject_kernel, "subject_")
  }
  roles[roles %in% c("lengthscale", "warped", "growth")]
}

# `model`, ready to resume with those curves stiff. A coordinate is the log of a growth, or of a
# length scale's share of the span.
stiffened <- function(frame, model, fixed, call) {
  start <- (model$resume %||% survey_gp(frame, model, fixed, call)$resume)[1, ]
  roles <- yielding_roles(model)[setdiff(names(gp_roles(model)), names(fixed))]
  longer <- if (is.null(model$subject_kernel)) pmin(start + log(4), 0) else log(2)
  model$resume <- t(ifelse(is.na(roles), start, ifelse(roles == "growth", 0, longer)))
  model
}

# Outliers mislead the choice of a model too, so it is made again once the rows are weighed. That
# start could mistake a real change for outliers, so the maximum under normal noise is a second one.
weigh_and_choose <- function(frame, model, fixed, choose, call = caller_env()) {
  model$resume <- model$resume %||% survey_gp(frame, model, fixed, call)$resume
  tails <- fit_tails(frame, stiffened(frame, model, fixed, call), fixed, call)
  again <- if (!is.null(model$choice)) choose(tails$frame)
  if (!is.null(again$resume)) {
    tails <- fit_tails(tails$frame, again, fixed, call)
  }
  plain <- fit_tails(frame, model, fixed, call)
  if (plain$log_likelihood > tails$log_likelihood) plain else tails
}

# What was `estimated` for the stand-in, as a fit with t noise.
with_tails <- function(estimated, tails) {
  if (is.null(tails)) {
    return(estimated)
  }
  warn_fit_problems(tails$converged, NULL, NULL)
  estimated$converged <- estimated$converged && tails$converged
  estimated$coefficients <- c(estimated$coefficients, nu = tails$nu)
  variance <- nan_to_missing(tails$nu^2 * tails$log_nu_variance)
  estimated$vcov <- rbind(cbind(estimated$vcov, 0), c(double(ncol(estimated$vcov)), variance))
  estimated$likelihood$value <- estimated$likelihood$value + tails$correction
  estimated$likelihood$method <- "approximate, for t noise"
  estimated
}

describe_noise <- function(fit) {
  if (has_t_noise(fit)) "t, approximated by a variance for each row; sigma is its scale"
}

# The rows that the others contradict, by Bonferroni's test, if t noise is then clearly the better.
# Outliers hide behind the curves and the noise that they inflate. So the test takes stiff curves,
# and rescales its scores to their median size.
find_outliers <- function(fit, call = caller_env()) {
  fit <- without_open_rows(fit)
  frame <- fit$frame
  model <- fit$model
  fixed <- fixed_values(fit)
  input <- gp_input(frame, model, fixed, call)
  input$parameters <- fit$coefficients[names(gp_roles(model))]
  roles <- if (!is.null(model$subject_kernel)) yielding_roles(model)
  endless <- 1e3 * (diff(range(input$time)) + 1)
  input$parameters[names(roles)] <- ifelse(roles == "growth", 1, endless)
  scores <- call_core(\(x) .Call(wrap__gp_surprises, x), input, "Checking the rows", call)$scores
  is_exact <- input$lower == input$upper
  # The median's efficiency is 37%, which gives the degrees of freedom of that scale.
  df <- max(0.37 * sum(is_exact), 1)
  critical <- stats::qt(outlier_test_size / (2 * length(scores)), df, lower.tail = FALSE)
  rows <- gp_rows(frame, model)[which(abs(scores) > critical * stats::mad(scores[is_exact], 0))]
  if (length(rows) == 0) {
    return(rows)
  }
  normal <- survey_gp(frame, model, fixed, call)
  tails <- fit_tails(frame, stiffened(frame, model, fixed, call), fixed, call)
  is_better <- 2 * gain_over(tails, normal) > stats::qchisq(1 - 2 * outlier_test_size, 1)
  sort(rows[is_better & tails$frame$inflations[rows] > least_outlier_inflation])
}

# Outliers bias the mean where most rows are censored. Elsewhere they only widen its band.
report_outliers <- function(rows, frame) {
  if (length(rows) == 0) {
    return(invisible())
  }
  is_biasing <- any(hidden_sides(frame, subset_parts(fitted_points(frame), rows))$side != 0)
  message <- c(
    "The model cannot explain {describe_rows(rows)}, far from what the other rows predict.",
    "!" = if (is_biasing) "Such rows inflate the spread, and so bias a mean beyond the limit.",
    i = "Check them. If they are blips, {.code noise = \"t\"} keeps them without being misled."
  )
  if (is_biasing) warn_limen(message, "data", rows = rows) else inform_limen(message, rows = rows)
}
