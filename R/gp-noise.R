# Rows that normal noise cannot explain, and t noise for them.
#
# A fit with t noise holds a normal stand-in: `frame$inflations` is each row's variance of noise
# over `sigma` squared. Everything that conditions on the data uses that stand-in, and new
# measurements get t noise.

# At most how often a fit names a row when the model is right.
outlier_test_size <- 0.001
# A row with this multiple of the noise's variance is as good as left out.
ignored_inflation <- 1e6

has_t_noise <- \(fit) !is.null(fit$frame$inflations)

# The stand-in: the `frame` with its inflations, and the core's record.
fit_tails <- function(frame, model, fixed, call = caller_env()) {
  frame$inflations <- frame$inflations %||% rep(1, length(frame$present))
  rows <- gp_rows(frame, model)
  input <- c(search_input(frame, model, fixed, call), list(inflations = frame$inflations[rows]))
  input$nu <- if ("nu" %in% names(fixed)) fixed[["nu"]]
  found <- call_core(\(x) .Call(wrap__gp_tails, x), input, "Weighing the rows", call)
  frame$inflations[rows] <- found$inflations
  c(list(frame = frame), found)
}

# Under normal noise, the innermost curves turn rough or fan out to reach the outliers. These are
# the `parameters` with those curves stiff: a deviation all but constant, a single curve smoother.
# A curve that grew keeps the size that it had half way.
stiffened <- function(model, parameters) {
  own <- Filter(Negate(is_of_mean), model$terms)
  roles <- term_roles(if (length(own) > 0) own else model$terms[1])
  scales <- names(roles)[roles %in% c("lengthscale", "warped")]
  parameters[scales] <- parameters[scales] * if (length(own) > 0) 30 else 4
  growths <- grep("growth", names(roles), value = TRUE)
  sizes <- sub("growth", "magnitude", growths)
  has_size <- sizes %in% names(roles)
  parameters[sizes[has_size]] <- parameters[sizes[has_size]] * sqrt(parameters[growths[has_size]])
  replace(parameters, growths, 1)
}

# A stiff start could mistake a real change for outliers, so the `normal` maximum is a second one.
weigh_rows <- function(frame, model, fixed, call = caller_env()) {
  search <- \(own) find_gp_mode(frame, own, fixed, call)
  normal <- with_enough_pivots(frame, model, fixed, search, call = call)
  starts <- list(stiffened(model, normal$found$parameters), normal$found$parameters)
  weigh <- \(start) fit_tails(frame, replace(normal$model, "starts", list(t(start))), fixed, call)
  found <- lapply(starts, weigh)
  found[[which.max(vapply(found, `[[`, 1, "log_likelihood"))]]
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

# The rows that the others contradict, by Bonferroni's test. Outliers hide behind the curves and the
# noise that they inflate. So suspects are found under stiff curves, and tested again under the
# parameters of the other rows.
find_outliers <- function(fit, call = caller_env()) {
  fit <- without_open_rows(fit)
  frame <- fit$frame
  fixed <- fixed_values(fit)
  usual <- usual_parameters(fit)
  stiff <- if (is.null(frame$subject$name)) usual else stiffened(fit$model, usual)
  suspects <- surprising_rows(fit, stiff, call)
  if (length(suspects) == 0) {
    return(suspects)
  }
  frame$inflations <- replace(rep(1, length(frame$present)), suspects, ignored_inflation)
  others <- find_gp_mode(frame, replace(fit$model, "starts", list(t(usual))), fixed, call)
  sort(intersect(suspects, surprising_rows(fit, others$parameters, call)))
}

# Each row is predicted from the rest, and the scores are scaled by their median size.
surprising_rows <- function(fit, parameters, call) {
  input <- gp_input(fit$frame, fit$model, fixed_values(fit), call)
  input$parameters <- parameters
  scores <- call_core(\(x) .Call(wrap__gp_surprises, x), input, "Checking the rows", call)$scores
  is_exact <- input$lower == input$upper
  # The median's efficiency is 37%, which gives the degrees of freedom of that scale.
  df <- max(0.37 * sum(is_exact), 1)
  critical <- stats::qt(outlier_test_size / (2 * length(scores)), df, lower.tail = FALSE)
  gp_rows(fit$frame, fit$model)[which(abs(scores) > critical * stats::mad(scores[is_exact], 0))]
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
