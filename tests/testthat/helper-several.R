# R's air quality data, with 55 ozone values and 40 temperatures below a limit.
censored_air <- function() {
  air <- stats::na.omit(datasets::airquality[c("Ozone", "Month", "Temp", "Wind")])
  air$ozone <- censored(pmax(air$Ozone, 30), is_left = air$Ozone < 30)
  air$temp <- censored(pmax(air$Temp, 75), is_left = air$Temp < 75)
  air$summer <- air$Month %in% 7:8
  air
}

# Three visits after a baseline, of which `start` and `value` are the whole values.
baseline_trial <- function(n = 120) {
  withr::with_seed(1, {
    trial <- expand.grid(visit = factor(1:3), id = seq_len(n))
    trial$arm <- factor(trial$id %% 2)
    trial$start <- rnorm(n)[trial$id]
    trial$base <- censored(trial$start, left = -0.3)
    errors <- rnorm(n, 0, 0.5)[trial$id] + rnorm(3 * n, 0, 0.5)
    trial$value <- 0.8 * trial$start - 0.5 * (trial$arm == 1) + errors
    trial$y <- censored(trial$value, left = -0.6)
    trial
  })
}

# The log-likelihood of a normal vector whose elements are exact or below a limit.
left_censored_density <- function(x, mean, covariance) {
  hidden <- censoring(x) == "left"
  errors <- upper_bound(x) - mean
  value <- 0
  if (!all(hidden)) {
    seen <- covariance[!hidden, !hidden, drop = FALSE]
    value <- mvtnorm::dmvnorm(errors[!hidden], sigma = seen, log = TRUE)
    slopes <- covariance[, !hidden, drop = FALSE] %*% solve(seen)
    errors <- errors - drop(slopes %*% errors[!hidden])
    covariance <- covariance - slopes %*% covariance[!hidden, , drop = FALSE]
  }
  if (!any(hidden)) {
    return(value)
  }
  left <- covariance[hidden, hidden, drop = FALSE]
  rule <- mvtnorm::Miwa(512)
  inside <- mvtnorm::pmvnorm(upper = errors[hidden], sigma = (left + t(left)) / 2, algorithm = rule)
  value + log(c(inside))
}

# The slopes of `f` at `estimates`, for a move of one standard error each.
slopes_per_error <- function(f, fit) {
  errors <- sqrt(diag(vcov(fit)))
  along <- function(index) {
    step <- replace(0 * errors, index, 0.05 * errors[[index]])
    (f(coef(fit) + step) - f(coef(fit) - step)) / 0.1
  }
  vapply(seq_along(errors), along, 1)
}
