# Seasonal fits beside arima() on the substituted series, and what follows a long fit.

seasonal_hours <- function(n) {
  values <- c(arima.sim(list(ar = c(0.7, rep(0, 22), 0.5, -0.35)), n))
  data.frame(y = censored(values, left = quantile(values, 0.3)))
}

daily <- list(order = c(1, 0, 0), period = 24)
fit_hours <- function(data) censored_arma(y ~ 1, data, seasonal = daily)
year <- seasonal_hours(8760)
decade <- seasonal_hours(87600)
seconds <- time_of(fit <- fit_hours(year))
report(
  "ARIMA(1, 0, 0)(1, 0, 0)[24], a year of hours, 30% censored",
  seconds,
  "`arima()` on the substituted series",
  time_of(plain <- arima(substitute_limit(year$y), c(1, 0, 0), daily)),
  "at most 10 times as long",
  sprintf("sigma is %.2f, and the peer's %.2f, for a true 1", sigma(fit), sqrt(plain$sigma2))
)
report(
  "The same for ten years",
  time_of(fit_hours(decade), 1),
  "one year",
  seconds,
  "at most 12 times as long",
  NA
)

values <- diffinv(c(arima.sim(list(ma = c(-0.4, rep(0, 50), -0.6, 0.24)), 467)), 52)
values <- cumsum(c(0, values)) + 30 * sinpi(1:520 / 26)
weeks <- data.frame(y = censored(values, left = ifelse(1:520 %% 10 == 3, values + 1, -Inf)))
yearly <- list(order = c(0, 1, 1), period = 52)
report(
  "ARIMA(0, 1, 1)(0, 1, 1)[52], ten years of weeks, 10% censored",
  time_of(censored_arma(y ~ 1, weeks, order = c(0, 1, 1), seasonal = yearly)),
  "`arima()` on the substituted series",
  time_of(arima(substitute_limit(weeks$y), c(0, 1, 1), yearly), 1),
  NA,
  NA
)

bench_weather <- function(weather) {
  seconds <- time_of(fit <- censored_arma(censored(visib, right = 10) ~ 1, weather, "time_hour"))
  after <- list(
    "JFK visibility: a day's forecast" = \() predict(fit, n_ahead = 24),
    "JFK visibility: `ljung_box()`" = \() ljung_box(fit)
  )
  for (work in names(after)) {
    report(work, time_of(after[[work]]()), "the fit", seconds, "faster", NA)
  }
}

path <- file.path(Sys.getenv("LIMEN_DATA"), "weather_jfk.csv")
if (file.exists(path)) {
  bench_weather(read.csv(path))
} else {
  skip("weather_jfk.csv is not on this machine")
}
