# State-space fits: with no measurement noise, forecasts, and random terms.

set.seed(1)
values <- as.numeric(arima.sim(list(ar = 0.95), 200, sd = 0.74))
noiseless <- data.frame(y = censored(values, right = quantile(values, 0.2)))
states_time <- time_of(states <- suppressWarnings(censored_ssm(y ~ 1, noiseless)), 5)
arma_time <- time_of(arma <- censored_arma(y ~ 1, noiseless), 5)
report(
  "State-space fit with no noise, 200 rows, 80% censored",
  states_time,
  "censored_arma()",
  arma_time,
  "10 times as long",
  sprintf("log-likelihoods %.2f and %.2f", logLik(states), logLik(arma))
)

model <- state_space(transition = 0.946, state_sd = 0.74, sigma = 0.5)
hours <- simulate(model, n = 8760, right = -2, seed = 1)
fit_time <- time_of(year <- censored_ssm(response ~ 1, hours), 1)
report(
  "State-space forecast of 2 steps, after a year of hours",
  time_of(predict(year, n_ahead = 2), 5),
  "its fit",
  fit_time,
  "faster",
  NA
)

path <- file.path(Sys.getenv("LIMEN_DATA"), "rt_flp.csv")
if (!file.exists(path)) {
  skip("rt_flp.csv is not on this machine")
} else if (has_peer("lme4")) {
  flp <- subset(read.csv(path), rt >= 200)
  flp$limited <- censored(flp$rt, is_right = flp$timeout == 1)
  own_time <- time_of(
    own <- censored_ssm(
      limited ~ condition + (condition | participant),
      flp,
      row_in_participant,
      participant,
      family = "lognormal"
    ),
    1
  )
  peer_time <- time_of(peer <- lme4::lmer(log(rt) ~ condition + (condition | participant), flp), 1)
  report(
    "State-space fit with random slopes, 40,000 reaction times",
    own_time,
    "lme4::lmer(), with no state and no censoring",
    peer_time,
    "none",
    sprintf(
      "the condition's standard error is %.4f, against %.4f",
      sqrt(vcov(own)[2, 2]),
      sqrt(vcov(peer)[2, 2])
    )
  )
}
