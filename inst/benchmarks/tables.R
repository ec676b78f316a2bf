# Summaries by group, Kendall's test, and the diagnosis of a fit.

groups <- data.frame(site = rep(1:1000, each = 50), value = rlnorm(5e4))
groups$y <- censored(groups$value, left = 0.7)
if (has_peer("dplyr")) {
  grouped <- dplyr::group_by(groups, site)
  by_survreg <- function(value) {
    response <- survival::Surv(pmax(value, 0.7), value > 0.7, type = "left")
    exp(coef(survival::survreg(response ~ 1, dist = "lognormal")))
  }
  seconds <- time_of(table <- censored_summary(grouped, y))
  peer_seconds <- time_of(peer <- tapply(groups$value, groups$site, by_survreg))
  error <- max(abs(table$estimate[table$statistic == "geometric_mean"] / peer - 1))
  work <- "Summaries of 1,000 groups of 50, with intervals"
  accuracy <- sprintf("geometric means within %.0e", error)
  report(work, seconds, "a loop over `survreg()`", peer_seconds, "as fast", accuracy)
}

trend <- data.frame(x = rnorm(1e5))
trend$y <- censored(trend$x + rnorm(1e5), left = 0)
tenth <- trend[1:1e4, ]
report(
  "Kendall's test and slope, 100,000 rows",
  time_of(censored_test(y ~ x, trend)),
  "a tenth of the rows",
  time_of(censored_test(y ~ x, tenth)),
  "about 12.5 times as long",
  NA
)

trial <- transform(expand.grid(day = 1:10, id = 1:30), arm = id %% 2, row = 1:300)
trial$y <- censored(c(arima.sim(list(ar = 0.6), 300)) + rnorm(300), left = -0.5)
fitters <- list(
  "Tobit regression" = \() censored_lmm(y ~ arm, trial),
  "random intercepts" = \() censored_lmm(y ~ arm + (1 | id), trial),
  "curves" = \() censored_gp(y ~ 1, trial, day, id, arm),
  "AR(1)" = \() censored_arma(y ~ arm, trial, row),
  "a state" = \() censored_ssm(y ~ arm, trial, row)
)
for (name in names(fitters)) {
  seconds <- time_of(fit <- fitters[[name]](), 9)
  work <- paste("`diagnose_fit()` of 300 rows:", name)
  report(work, time_of(diagnose_fit(fit), 9), "the fit", seconds, "at most 5 times as long", NA)
}
