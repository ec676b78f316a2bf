test_that("comparisons answer only where the bounds settle them", {
  x <- every_kind()
  expect_identical(x > 100, c(FALSE, FALSE, FALSE, TRUE, NA))
  expect_identical(x <= 50, c(TRUE, TRUE, TRUE, FALSE, NA))
  expect_identical(400 <= x, c(FALSE, FALSE, FALSE, TRUE, NA))
  expect_warning(unsettled <- x < 1.5, "rows 1 and 3", class = "limen_warning_data")
  expect_identical(unsettled, c(NA, FALSE, NA, FALSE, NA))
  expect_identical(x == 7, c(FALSE, TRUE, FALSE, FALSE, NA))
})

test_that("a limit and an interval's upper end are open", {
  expect_identical(parse_censored(c("<50", "<50", "730", "50")) < 50, c(TRUE, TRUE, FALSE, FALSE))
  expect_identical(parse_censored(c(">400", "400")) > 400, c(TRUE, FALSE))
  titres <- parse_censored(c("1:20", "1:40", "1:40"), dilution = 2)
  expect_identical(titres >= 40, c(FALSE, TRUE, TRUE))
  expect_warning(expect_identical(titres[2] > 40, NA), class = "limen_warning_data")
  expect_identical(every_kind() < Inf, c(TRUE, TRUE, TRUE, TRUE, NA))
  expect_identical(every_kind() > -Inf, c(TRUE, TRUE, TRUE, TRUE, NA))
})

test_that("order statistics are plain numbers if the bounds settle them, and else censored", {
  x <- censored(c(1, 5, 6, 7, 9), left = 2)
  expect_identical(median(x), 6)
  expect_identical(max(x), 9)
  expect_identical(max(x, 11), 11)
  expect_bounds(min(x), -Inf, 2)
  expect_bounds(range(x), c(-Inf, 9), c(2, 9))
  expect_bounds(median(censored(c(1, 1.5, 1.2, 7, 9), left = 2)), -Inf, 2)
  expect_identical(quantile(x, c(0.3, 0.9)), quantile(c(1, 5, 6, 7, 9), c(0.3, 0.9)))
  expect_named(quantile(x), c("0%", "25%", "50%", "75%", "100%"))
  expect_bounds(max(censored_between(c(NA, 5), c(10, 5))), 5, 10)
  expect_identical(median(c(x, NA)), NA_real_)
  expect_identical(median(c(x, NA), na.rm = TRUE), 6)
  expect_refusal(median(parse_censored(c("<1", ">9"))), "no honest answer", "input")
})

test_that("any values within the bounds have quantiles within the answer's", {
  withr::local_seed(1)
  values <- rlnorm(30)
  x <- censored(values, left = sample(c(0.5, 1, 2), 30, TRUE))
  for (type in 1:9) {
    own <- quantile(x, 1:9 / 10, type = type)
    truth <- quantile(values, 1:9 / 10, type = type)
    expect_true(all(lower_bound(own) <= truth & truth <= upper_bound(own)))
  }
})

test_that("a fold rise is refused with the model that estimates it", {
  titres <- parse_censored(c("1:20", "1:40"), dilution = 2)
  expect_refusal(titres / titres, "censored_lmm(log(y) ~ visit + (1 | subject)", "input")
})

test_that("ntile() warns only if the bounds leave the order open", {
  skip_if_not_installed("dplyr")
  tied <- censored(c(1, 1.5, 1.2, 7, 9, 4), left = 2)
  expect_match(capture_warnings(dplyr::ntile(tied, 3)), "by chance")
  expect_identical(dplyr::ntile(tied[3:5], 3), 1:3)
})
