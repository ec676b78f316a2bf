# Studies whose answer lies beyond the limit, or in a detail that smoothing could lose. None is
# drawn from a model that limen fits. Each design simulates one study, and gives its 95% intervals.

visit_rows <- function(n, days) {
  rows <- expand.grid(day = days, id = seq_len(2 * n))
  rows$arm <- factor(ifelse(rows$id > n, "B", "A"))
  rows
}

each_subject <- \(rows, sd) rnorm(max(rows$id), 0, sd)[rows$id]

fit_visits <- function(rows, values, sigma, limit, ...) {
  rows$y <- censored(values + rnorm(nrow(rows), 0, sigma), left = limit)
  censored_gp(y ~ 1, rows, "day", "id", ...)
}

interval <- function(quantity, truth, result) {
  data.frame(quantity, truth, result[c(".fitted", ".lower", ".upper")])
}

band_at <- function(fit, day, truth) {
  interval(paste("mean at", day), truth, predict(fit, data.frame(day = day)))
}

late_difference <- function(fit, truth) {
  late <- compare_curves(fit, stat = "mean", from = 84, to = 168, n = 960, n_times = 22)
  interval("late difference", truth, late)
}

levelling_off <- function(floor) {
  rows <- visit_rows(8, c(0, 7, 14, 28, 56, 84, 112, 168))
  values <- floor + (4.5 - floor) * exp(-rows$day / 10) + each_subject(rows, 0.4)
  band_at(fit_visits(rows, values, 0.25, 1.7), 168, floor)
}

limit_designs <- list(
  concentration = function() {
    rows <- visit_rows(8, c(0.5, 1, 2, 4, 8, 12, 24, 36, 48, 72))
    left <- exp(-0.063 * exp(each_subject(rows, 0.2)) * rows$day)
    unabsorbed <- exp(-exp(each_subject(rows, 0.3)) * rows$day)
    fit <- fit_visits(rows, log(left - unabsorbed) + each_subject(rows, 0.25), 0.15, log(0.1))
    band_at(fit, 72, -0.063 * exp(0.02) * 72)
  },
  viral_load = function() {
    rows <- visit_rows(8, c(0:7, 10, 14))
    values <- 5.5 - (0.45 + each_subject(rows, 0.08)) * rows$day + each_subject(rows, 0.7)
    band_at(fit_visits(rows, values, 0.5, 1.5), 14, -0.8)
  },
  hidden_arm = function() {
    rows <- visit_rows(15, c(0, 7, 14, 28, 56, 84, 112, 168))
    fall <- (1 - exp(-rows$day / 10)) * (2 + 1.7 * (rows$arm == "B"))
    values <- 4.5 + each_subject(rows, 0.25) - fall
    late_difference(fit_visits(rows, values, 0.25, 1.7, group = "arm"), -1.7)
  },
  vaccine = function() {
    rows <- visit_rows(60, c(0, 14, 28, 90, 180))
    level <- 2.8 + each_subject(rows, 1)
    rise <- (rows$arm == "B") * (4 + each_subject(rows, 2.2)) * c(0, 0.8, 1, 0.8, 0.5)
    fit <- fit_visits(rows, level + rise, 0.4, log2(10), group = "arm")
    rises <- curve_summary(fit, "change", from = 0, to = 28, n = 960, n_times = 3)
    rbind(
      interval("rise to 28", 4, rises[rises$arm == "B", ]),
      interval("difference at 0", 0, compare_curves(fit, data.frame(day = 0), n = 960))
    )
  },
  run_in = function() {
    rows <- visit_rows(15, c(-28, -14, 0, 7, 14, 28, 56, 84, 112, 168))
    rows$day <- rows$day + (rows$day != 0) * sample(-2:2, nrow(rows), TRUE)
    level <- 4.5 + each_subject(rows, 0.5)
    fall <- 2.3 + 0.6 * (rows$arm == "B") + each_subject(rows, 0.6)
    values <- level - (1 - exp(-pmax(rows$day, 0) / 20)) * fall
    late_difference(fit_visits(rows, values, 0.25, 1.7, group = "arm"), -0.6)
  },
  one_day = function() {
    rows <- visit_rows(25, 0:9)
    values <- 5 - 0.4 * rows$day - 0.6 * (rows$arm == "B" & rows$day == 3)
    fit <- fit_visits(rows, values + each_subject(rows, 0.5), 0.3, 1.7, group = "arm")
    interval("difference at 3", -0.6, compare_curves(fit, data.frame(day = 3), n = 960))
  },
  noise = function() {
    rows <- expand.grid(day = 14 * (0:54), site = c("a", "b"))
    rows$y <- censored(rnorm(110, 3, 0.8), left = 1.4)
    fit <- censored_gp(y ~ 1, rows, "day", group = "site")
    interval("mean at 378", 3, predict(fit, data.frame(day = 378, site = "a")))
  },
  river = function() {
    level <- 0.4 * seq_len(11700) / 11000 + c(arima.sim(list(ar = 0.985), 11700, sd = 0.036))
    rows <- data.frame(day = sort(sample(11000, 600)))
    rows$y <- censored(level[rows$day] + rnorm(600, 0, 0.25), left = -0.4)
    fit <- censored_gp(y ~ 1, rows, "day")
    rise <- \(time, value) mean(value[time > 10000]) - mean(value[time < 1000])
    rbind(
      interval("rise", rise(1:11000, level[1:11000]), curve_summary(fit, rise, n = 960)),
      band_at(fit, 11700, level[[11700]])
    )
  },
  # The designs from here on were first run after the model was fixed.
  two_phases = function() {
    rows <- visit_rows(8, c(0, 2, 7, 10, 14, 28, 56, 84))
    mean <- \(day) log10(10^5 * exp(-0.5 * day) + 10^3 * exp(-0.05 * day))
    band_at(fit_visits(rows, mean(rows$day) + each_subject(rows, 0.4), 0.25, 1.7), 84, mean(84))
  },
  just_hidden = \() levelling_off(1.4),
  far_hidden = \() levelling_off(0.3)
)
