# The cloud-ceiling fits beside arima() on the substituted series, and beside carx.

bench_cloud <- function(cloud) {
  substituted <- substitute_limit(log(cloud$height))
  fit_cloud <- function(order) censored_arma(log(height) ~ 1, cloud, time = "hour", order = order)
  # The maxima and standard errors of ar1 from a dense computation.
  distance <- function(ar1, best, error) sprintf("%.2f", abs(ar1 - best) / error)
  of_ar <- distance(coef(fit_cloud(c(1, 0)))[["ar1"]], 0.8800, 0.0236)
  of_arma <- distance(coef(fit_cloud(c(1, 1)))[["ar1"]], 0.9159, 0.0203)
  seconds <- time_of(fit_cloud(c(1, 0)), 15)
  report(
    "Cloud AR(1), with standard errors",
    seconds,
    "`arima()` on the substituted series",
    time_of(arima(substituted, c(1, 0, 0)), 15),
    "under 50 times as long",
    paste("ar1 is", of_ar, "standard errors from the maximum")
  )
  if (has_peer("carx")) {
    flags <- as.integer(censoring(cloud$height) == "right")
    peer <- function() {
      ones <- matrix(1, length(flags), dimnames = list(NULL, "intercept"))
      carx::carx(substituted, ones, flags, lcl = -Inf, ucl = log(120), p = 1, CI.compute = FALSE)
    }
    report(
      "Cloud AR(1), with standard errors",
      seconds,
      "carx, without them",
      time_of(peer()),
      "100 times faster",
      paste("the peer's ar1 is", distance(peer()$prmtrAR, 0.8800, 0.0236), "from it")
    )
  }
  report(
    "Cloud ARMA(1, 1)",
    time_of(fit_cloud(c(1, 1)), 15),
    "`arima()` on the substituted series",
    time_of(arima(substituted, c(1, 0, 1)), 15),
    "3 times as long",
    paste("ar1 is", of_arma, "standard errors from the maximum")
  )
}

cloud <- local_study("cloud_ceiling")
if (!is.null(cloud)) {
  bench_cloud(cloud)
}
