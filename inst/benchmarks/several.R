# A censored predictor beside a Tobit fit, and a table of correlations beside survreg().

exposures <- function(n) {
  data <- data.frame(age = rnorm(n))
  data$whole <- 0.5 * data$age + rnorm(n)
  data$exposure <- censored(data$whole, left = -0.28)
  transform(data, y = censored(data$whole + data$age + rnorm(n), left = -1))
}

data <- exposures(5000)
own <- time_of(censored_lmm(y ~ exposure + age, data), 5)
tobit <- time_of(censored_lmm(y ~ whole + age, data), 5)
report("A predictor 40% censored, 5,000 rows", own, "a Tobit fit", tobit, "8 times as long", NA)
data <- exposures(50000)
larger <- time_of(censored_lmm(y ~ exposure + age, data))
report("The same, 50,000 rows", larger, "a tenth of them", own, "12 times as long", NA)

values <- matrix(rnorm(2000 * 20), 2000) + rnorm(2000)
analytes <- lapply(1:20, \(j) censored(values[, j], left = quantile(values[, j], 0.1 + j / 40)))
analytes <- data.frame(setNames(analytes, paste0("a", 1:20)))
own <- time_of(found <- censored_cor(analytes, a1:a20))
response <- survival::Surv(pmax(values[, 1], -0.5), values[, 1] > -0.5, type = "left")
peer <- time_of(for (fit in 1:400) survival::survreg(response ~ values[, 2], dist = "gaussian"), 1)
accuracy <- sprintf("mean correlation %.3f, for 0.5", mean(found$estimate))
report("All pairs of 20 analytes, 2,000 rows", own, "400 survreg() fits", peer, "as fast", accuracy)
