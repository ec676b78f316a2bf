# Two-arm trials of viral load, whose column `z` is the log before censoring.

trial_rows <- function(a, b, days = c(0, 14, 28, 56, 84, 112, 168)) {
  rows <- expand.grid(day = days, id = seq_len(a + b))
  rows$arm <- factor(ifelse(rows$id > a, "B", "A"))
  rows
}

subject_normals <- function(rows, sd) rnorm(max(rows$id), 0, sd)[rows$id]

with_assay <- function(rows) transform(rows, y = censored(10^rows$z, left = 50))

fit_trial <- function(rows, formula = log10(y) ~ 1, ...) {
  censored_gp(formula, with_assay(rows), "day", "id", "arm", ...)
}

late_difference <- function(fit, ...) compare_curves(fit, stat = "mean", from = 84, to = 168, ...)

interval_width <- function(result) result$.upper - result$.lower

trapezoid_area <- function(time, value) sum(diff(time) * (value[-1] + value[-length(value)]) / 2)

booster_trial <- function() {
  set.seed(1)
  rows <- trial_rows(20, 20, c(0, 14, 28, 90, 180, 187, 208, 270, 365))
  boost <- (1.2 + 0.4 * (rows$arm == "B")) * (1 - exp(-pmax(rows$day - 180, 0) / 3))
  rows$z <- 1.4 + 1.8 * (1 - exp(-rows$day / 8)) - 0.006 * rows$day + boost +
    subject_normals(rows, 0.35) + rnorm(360, 0, 0.15)
  rows
}

randomised_trial <- function() {
  set.seed(2)
  rows <- trial_rows(20, 20)
  rows$z <- 4 + subject_normals(rows, 0.8) +
    (-1.3 - 0.3 * (rows$arm == "B") + subject_normals(rows, 0.2)) * (1 - exp(-rows$day / 25)) +
    rnorm(280, 0, 0.2)
  rows
}
