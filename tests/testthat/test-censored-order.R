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

test_that("an inhibitory concentration compares with a breakpoint as it is reported", {
  steps <- c(2, 4, 8)
  mic <- parse_censored(as.character(steps), dilution = 0.5)
  expect_bounds(mic, steps / 2, steps)
  table <- tibble::tibble(mic)
  copies <- list(mic, c(mic[1], mic[-1]), vctrs::vec_rbind(table[1, ], table[-1, ])$mic)
  for (compare in c(`<`, `<=`, `>`, `>=`)) {
    for (own in copies) {
      expect_identical(compare(own, 4), compare(steps, 4))
    }
    expect_identical(compare(2, log2(mic)), compare(2, log2(steps)))
    expect_identical(compare(median(mic), 4), compare(4, 4))
  }
  ends <- parse_censored(c("<=0.25", ">8"), dilution = 0.5)
  expect_identical(c(ends <= 0.25, ends > 8), c(TRUE, FALSE, FALSE, TRUE))
  expect_warning(expect_identical(ends[1] < 0.25, NA), "do not settle")
  expect_refusal(c(mic, censored_between(1, 2)), "other intervals")
})

test_that("a statistic by group is a plain number or a refusal", {
  x <- censored(c(1, 1, 3, 5, 6, 7), left = 2)
  expect_equal(c(tapply(x, rep(1:2, 3), max)), c("1" = 6, "2" = 7))
  for (statistic in c(median, min, quantile)) {
    expect_refusal(tapply(x, gl(2, 3), statistic), "summarise", "input")
  }
  expect_identical(median(split(x, gl(2, 3))[[1]][1:3]), censored(1, left = 2))
})

test_that("bounds add and subtract", {
  a <- censored_between(c(0, 0, NA, 1), c(30, 30, 5, 1))
  b <- censored_between(c(40, 0, 1, NA), c(40, 30, 2, NA))
  expect_bounds(a + b, c(40, 0, -Inf, NA), c(70, 60, 7, NA))
  expect_bounds(a - b, c(-40, -30, -Inf, NA), c(-10, 30, 4, NA))
  expect_refusal(a - a, "no bound on either side in row 3")
})
