# What a table of tests costs, in fits of its model.

bench_table <- function(work, fit_once, bars, times = 5) {
  fit <- fit_once()
  seconds <- time_of(fit_once(), times)
  with_intervals <- time_of(tidy(fit), times)
  report(paste0(work, ": `tidy()`"), with_intervals, "the fit", seconds, bars[[1]], NA)
  alone <- time_of(tidy(fit, conf.int = FALSE), times)
  report("Its p-values alone", alone, "the fit", seconds, bars[[2]], NA)
}
usual <- c("at most 10 times as long", "at most 4 times as long")

visits <- transform(subset(viral_load, day > 20), week = factor(4 * round(day / 28)))
bench_table(
  "Tobit regression, 12 coefficients",
  \() censored_lmm(log10(rna) ~ arm * week, visits),
  usual
)
bench_table(
  "MMRM, 12 coefficients and 21 other parameters",
  \() censored_lmm(log10(rna) ~ arm * week + us(week | subject), visits),
  usual
)
bench_table(
  "The default curves of two arms",
  \() censored_gp(log10(rna) ~ arm, viral_load, day, subject, arm),
  usual
)

series <- data.frame(month = 1:240, season = factor(1:4))
values <- 0.003 * series$month + 0.3 * (series$season == 2) + c(arima.sim(list(ar = 0.6), 240))
series$y <- censored(values + rnorm(240, 0, 0.5), left = 0)
bench_table("AR(1), 5 coefficients", \() censored_arma(y ~ month + season, series, month), usual)
bench_table("A state, 5 coefficients", \() censored_ssm(y ~ month + season, series, month), usual)
bench_table("A curve, 5 coefficients", \() censored_gp(y ~ month + season, series, month), usual)

cohort <- transform(expand.grid(day = 1:4, id = 1:10000), arm = id %% 2)
values <- with(cohort, rnorm(1e4)[id] + (rnorm(1e4, 0, 0.3)[id] - 0.1 * arm) * day + rnorm(4e4))
cohort$y <- censored(values, left = -1)
bench_table(
  "Random slopes, 10,000 subjects",
  \() censored_lmm(y ~ arm * day + (day | id), cohort),
  rep("at most 3 times as long", 2),
  times = 1
)
