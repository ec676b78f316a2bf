# Five glucose sensors with a shared daily profile, beside five separate curves without one.

path <- file.path(Sys.getenv("LIMEN_DATA"), "cgm_cohort.csv")
if (file.exists(path)) {
  cohort <- read.csv(path)
  cohort$y <- log(censored(cohort$gl, left = 40, right = 400))
  cohort$time <- as.POSIXct(cohort$time, "UTC", "%Y-%m-%dT%H:%M:%SZ")
  rough <- kernel_matern(3 / 2)
  together <- \() censored_gp(y ~ 1, cohort, "time", "id", NULL, kernel_periodic(24), rough)
  alone <- \(own) censored_gp(y ~ 1, own, "time", kernel = rough)
  report(
    "Five glucose sensors, 13,866 readings",
    time_of(together()),
    "each sensor alone, with no daily profile",
    time_of(lapply(split(cohort, cohort$id), alone)),
    "at most 5 times as long",
    sprintf("the engine's error is %.0e", glance(together())$engine_error)
  )
} else {
  skip("the data set cgm_cohort.csv is not on this machine")
}
