test_that("values at or beyond a limit are censored at it, and limits may vary by row", {
  x <- censored(c(12, 50, 51, 400, 900, NA), left = 50, right = 400)
  expect_bounds(x, c(-Inf, -Inf, 51, 400, 400, NA), c(50, 50, 51, Inf, Inf, NA))
  expect_bounds(censored(c(3, 3, 3), left = c(5, 1, NA)), c(-Inf, 3, 3), c(5, 3, 3))
  expect_bounds(censored(log(c(0, 10)), left = 0), c(-Inf, log(10)), c(0, log(10)))
  expect_length(censored(double(), left = 1), 0)
})

test_that("a flag alone decides, and a blank flag is no flag", {
  flag <- c("<", "", NA, "<")
  expect_bounds(
    censored(c(1, 1, 0.5, NA), left = 2, is_left = flag == "<"),
    c(-Inf, 1, 0.5, -Inf),
    c(2, 1, 0.5, 2)
  )
  expect_bounds(censored(c(4, 9), is_right = c(1, 0)), c(4, 9), c(Inf, 9))
})

test_that("contradictory or unusable input is refused by row", {
  expect_refusal(censored(1:3, left = c(0, 5, 0), right = 5), "not below `right` in row 2")
  expect_refusal(censored(1:2, is_left = TRUE, is_right = c(FALSE, TRUE)), "row 2")
  expect_refusal(censored(c(1, NA), is_left = TRUE), "no finite limit in row 2")
  expect_refusal(censored(c(0, 0), left = c(NA, 1), is_left = TRUE), "no finite limit in row 1")
  expect_refusal(censored(c(1, NaN, Inf), left = 0), "rows 2 and 3")
  expect_refusal(censored_between(c(1, 3), 2), "above `upper` in row 2")
  expect_refusal(censored_between(c(1, NaN), 2), "row 2")
  expect_refusal(censored("<5"), "parse_censored", "input")
  expect_refusal(censored(factor(5)), "parse_censored", "input")
  expect_refusal(censored(1:4, left = 1:2), "`left` must have length 1 or 4", "input")
  expect_refusal(censored(1:2, is_left = c(1, -1)), "`is_left` must be logical", "input")
  expect_refusal(censored(Sys.Date()), "numeric", "input")
})

test_that("the parts of each kind of element are as defined", {
  x <- every_kind()
  expect_bounds(x, c(-Inf, 7, 1, 400, NA), c(50, 7, 2, Inf, NA))
  kinds <- c("none", "left", "right", "interval")
  expect_identical(censoring(x), factor(c("left", "none", "interval", "right", NA), kinds))
  expect_identical(substitute_limit(x), c(50, 7, 1.5, 400, NA))
  expect_identical(drop_censored(x), c(NA, 7, NA, NA, NA))
  expect_identical(is.na(x), c(FALSE, FALSE, FALSE, FALSE, TRUE))
  expect_equal(c(summary(x)), c(none = 1, left = 1, right = 1, interval = 1, "NA's" = 1))
  expect_identical(as.double(x[c(2, 5)]), c(7, NA))
  expect_refusal(as.numeric(x), "rows 1, 3 and 4")
})

test_that("each type of Surv keeps its censoring", {
  skip_if_not_installed("survival")
  surv <- survival::Surv
  expect_bounds(as_censored(surv(1:3, c(1, 0, NA))), c(1, 2, NA), c(1, Inf, NA))
  expect_bounds(as_censored(surv(1:2, c(1, 0), type = "left")), c(1, -Inf), c(1, 2))
  intervals <- surv(c(NA, 7, 1, 400, NA), c(50, 7, 2, NA, NA), type = "interval2")
  expect_identical(as_censored(intervals), every_kind())
  expect_refusal(as_censored(surv(0, 1, 1)), "counting", "input")
})

test_that("haven's labels are dropped and its missing codes are missing", {
  skip_if_not_installed("haven")
  x <- haven::labelled_spss(c(10, 70, -99), c(lost = -99), na_values = -99)
  expect_bounds(censored(x, left = 50), c(-Inf, 70, NA), c(50, 70, NA))
})

test_that("formatting shows the kind and never hides an interval", {
  expect_identical(format(every_kind()), c("<50", "7", "[1, 2]", ">400", NA))
  expect_identical(format(censored(c(pi, 123456, 1e5)), digits = 3), c("3.14", "123456", "100000"))
  expect_identical(format(censored_between(1, 1 + 1e-9)), "[1, 1.000000001]")
  expect_identical(format(-censored(0)), "0")
  expect_output(print(tibble::tibble(x = every_kind())), "<cens>.*<50.*\\[1, 2\\].*>400")
  expect_output(print(data.frame(x = every_kind())), "<50.*\\[1, 2\\].*>400")
})

test_that("base R subsets, combines, sorts and matches by the bounds", {
  x <- every_kind()
  expect_bounds(c(x[1], 3, NA, 4L), c(-Inf, 3, NA, 4), c(50, 3, NA, 4))
  expect_identical(order(x), c(1L, 3L, 2L, 4L, 5L))
  expect_identical(unique(c(x, x)), x)
  expect_identical(match(x[c(4, 1)], x), c(4L, 1L))
  expect_identical(c(x, censored_between(-1, 0)) %in% c(7, 50, 400, -1), 1:6 == 2)
  expect_false(isTRUE(all.equal(x, x + 1)))
  frame <- stats::model.frame(log(x) ~ id, data.frame(x, id = 1:5))
  expect_identical(unname(stats::model.response(frame)), log(x[1:4]))
  expect_identical(rbind(data.frame(x), data.frame(x))$x, c(x, x))
  expect_refusal(as_censored(ifelse(rep(TRUE, 5), x, x)), "lost its class", "input")
  x[2] <- 8
  expect_bounds(x[2], 8)
})

test_that("dplyr and tidyr keep the column", {
  skip_if_not_installed("dplyr")
  skip_if_not_installed("tidyr")
  x <- every_kind()
  data <- tibble::tibble(id = 1:5, x = x)
  expect_identical(dplyr::filter(data, censoring(x) == "right")$x, x[4])
  expect_identical(dplyr::arrange(data, dplyr::desc(x))$id, c(4L, 2L, 3L, 1L, 5L))
  changed <- dplyr::mutate(data, x = dplyr::if_else(id > 1, x, x * 2))
  expect_identical(changed$x, c(x[1] * 2, x[-1]))
  expect_identical(dplyr::bind_rows(data, list(x = 3), list(id = 9L))$x, c(x, 3, NA))
  expect_identical(dplyr::left_join(data[5:1, "x"], data, by = "x")$id, 5:1)
  expect_identical(dplyr::left_join(tibble::tibble(id = c(9L, 1L)), data, by = "id")$x, x[c(5, 1)])
  long <- tidyr::pivot_longer(dplyr::mutate(data, y = id / 2), c("x", "y"))
  wide <- tidyr::pivot_wider(long)
  expect_identical(wide$x, x)
  expect_bounds(wide$y, 1:5 / 2)
})

test_that("a flagged value on the wrong side of its limit gets a warning that names it", {
  warning <- expect_warning(
    censored(c(0.02, 0.007, 0.05, 0.001), left = 0.007, is_left = c(TRUE, TRUE, FALSE, TRUE)),
    class = "limen_warning_data"
  )
  expect_identical(warning$rows, 1L)
  expect_match(flat_message(warning), "reports <0.02, and is stored as <0.007", fixed = TRUE)
  expect_warning(censored(c(9, 300), right = 400, is_right = c(FALSE, TRUE)), "row 2")
  expect_no_warning(censored(c(0.4, 0, NA, -99), right = 2, is_right = c(0, 1, 1, 1)))
  expect_no_warning(censored(c(log(1000) / log(10), 4), left = 3 - 1e-15, is_left = c(1, 0)))
})

test_that("codes for missing values get a warning, and measurements near them do not", {
  rows_of <- function(...) rlang::catch_cnd(censored(...), "limen_warning_data")$rows
  expect_identical(rows_of(c(-99, 3.1, 0.2, 8, -99), left = 0.5), c(1L, 5L))
  expect_identical(rows_of(c(-0.1, 3.1, -9999, 9999, -9), right = 5), 3:5)
  expect_identical(rows_of(c(50, -1, 700)), 2L)
  expect_null(rows_of(c(-99, -80, 20)))
  expect_null(rows_of(c(999, 350, 20)))
  expect_null(rows_of(log10(c(0.1, 2, 500))))
  expect_null(rows_of(c(-99, 3), left = 0.5, is_left = c(TRUE, FALSE)))
})
