test_that("a censored correlation meets the reference, and has the joint fit's profile", {
  air <- censored_air()
  found <- censored_cor(air, c(temp, log(ozone)))
  expect_identical(c(found$x, found$y), c("temp", "log(ozone)"))
  expect_within(found$estimate, 0.8219, 5e-4)
  joint <- censored_lmm(cbind(temp, log(ozone)) ~ 1, air, reml = FALSE)
  fall <- \(rho) ratio_by_refitting(joint, c("rho_temp_log(ozone)" = rho))
  critical <- 116 * log1p(qt(0.975, 114)^2 / 114)
  expect_within(c(fall(found$conf.low), fall(found$conf.high)), critical, 0.03)
})

test_that("with nothing censored it is cor.test(), on the rows that have both values", {
  found <- censored_cor(airquality, Ozone:Wind)
  for (row in 1:3) {
    plain <- cor.test(airquality[[found$x[[row]]]], airquality[[found$y[[row]]]])
    expect_within(found$estimate[[row]], plain$estimate, 1e-5)
    expect_within(log(found$p.value[[row]]), log(plain$p.value), 0.02)
    expect_within(found[row, c("conf.low", "conf.high")], plain$conf.int, 0.003)
    expect_equal(found$n[[row]], plain$parameter[[1]] + 2)
  }
})

test_that("any censoring, sign and units give the joint fit's correlation", {
  withr::local_seed(1)
  x <- rnorm(80)
  steps <- floor(2 * (-0.99 * x + rnorm(80, 0, 0.14)))
  data <- data.frame(
    a = censored(10 + 1e-3 * x, left = 10 + runif(80, -2e-3, 0), right = 10 + 1e-3),
    b = censored_between(steps, steps + 1)
  )
  joint <- censored_lmm(cbind(a, b) ~ 1, data, reml = FALSE)
  expect_within(censored_cor(data, c("a", "b"))$estimate, coef(joint)[["rho_a_b"]], 0.001)
})

test_that("groups, wrappers and pairs with no estimate are handled", {
  skip_if_not_installed("dplyr")
  air <- transform(censored_air(), none = censored(rep(1, 116), is_left = TRUE))
  wrapper <- \(data, columns) censored_cor(data, {{ columns }})
  grouped <- wrapper(dplyr::group_by(air, summer), c(temp, Wind))
  expect_equal(grouped[2, -1], censored_cor(air[air$summer, ], c(temp, Wind)))
  expect_warning(found <- censored_cor(air, c(temp, none, Wind)), "no estimate")
  expect_identical(is.na(found$estimate), c(TRUE, FALSE, TRUE))
  expect_warning(censored_cor(air, c(temp, 2 * temp)), "perfect")
  expect_refusal(censored_cor(air, temp, Wind), "c(a, b)", "input")
  expect_refusal(censored_cor(air, c("temp", "absent")), "no column absent")
})
