# The censored column in saved files and in other packages.

# Code in data.table's syntax works only from an environment outside other namespaces.
in_table <- function(y, code, g = 1) {
  eval(substitute(code), list(table = data.table::data.table(g = g, y = y)), globalenv())
}
first_encoding <- function(lower, upper) {
  structure(complex(real = lower, imaginary = upper), class = c("limen_censored", "vctrs_vctr"))
}

test_that("the stored format is the one that saved data hold", {
  stored <- structure(
    complex(real = c(-2^1023, 7, 1, 400, NA, -4), imaginary = c(50, 7, 2, Inf, NA, 2^-42)),
    encoding = 2L,
    class = c("limen_censored", "vctrs_vctr")
  )
  expect_bounds(stored, c(-Inf, 7, 1, 400, NA, -4), c(50, 7, 2, Inf, NA, 0))
  current <- c(every_kind(), censored_between(-4, 0))
  expect_true(identical(current[-1], stored[-1]))
  open_end <- Re(unclass(current)[[1]])
  expect_equal(open_end, -1.35e308 + (log2(50) + 1075) / 2100 * 0.35e308, tolerance = 1e-14)
})

test_that("vectors in the first encoding keep their meaning, and mix with current ones", {
  lower <- c(-Inf, -Inf, -3, -3, 0, 400, NA)
  upper <- c(50, 0, 0, -3, 0, Inf, NA)
  old <- first_encoding(lower, upper)
  current <- censored_between(lower, upper)
  expect_bounds(old, lower, upper)
  expect_true(identical(as_censored(old), current))
  expect_true(identical(c(old, current), c(current, current)))
  expect_true(all(old == current, na.rm = TRUE))
  expect_bounds(rbind(data.frame(x = old), data.frame(x = current))$x, rep(lower, 2), rep(upper, 2))
  old[7:1] <- current
  expect_bounds(old, rev(lower), rev(upper))
  current[] <- old
  expect_bounds(current, rev(lower), rev(upper))
})

test_that("data tables keep the column", {
  skip_if_not_installed("data.table")
  x <- every_kind()
  table <- data.table::data.table(id = 1:5, x = x)
  expect_identical(data.table::rbindlist(list(table, table))$x, c(x, x))
  padded <- merge(data.table::data.table(id = c(1L, 9L)), table, all.x = TRUE)
  expect_bounds(padded$x, c(-Inf, NA), c(50, NA))
  expect_identical(data.table::setorderv(table, "id", -1)$x, rev(x))
})

test_that("a number assigned in a data table is exact, or is refused at the next use", {
  skip_if_not_installed("data.table")
  x <- censored_between(c(NA, -2, -1), c(0, -2, 0))
  for (number in c(-3.1, 0, 3.1)) {
    table <- data.table::data.table(y = x)
    data.table::set(table, 2L, "y", number)
    expect_bounds(table$y, c(-Inf, number, -1), c(0, number, 0))
    expect_bounds(data.table::shift(x, fill = number), c(number, -Inf, -2), c(number, 0, -2))
  }
  for (number in c(-Inf, Inf)) {
    data.table::set(table, 2L, "y", number)
    expect_refusal(format(table$y), "row 2 were damaged")
    expect_refusal(censored_arma(y ~ 1, table), "row 2 were damaged")
  }
})

test_that("a grouped mean in a data table is right, or is refused", {
  skip_if_not_installed("data.table")
  mean_of <- function(y) in_table(y, table[, mean(y), by = g]$V1)
  expect_bounds(mean_of(censored(c(1, 2, 6))), 3)
  expect_equal(format(mean_of(censored_between(c(1, -3), c(5, 0))), digits = 12), "[-1, 2.5]")
  expect_bounds(mean_of(censored(c(1, 9), right = 5)), 3, Inf)
  for (values in list(c(-4, 2), c(-4, -4, 2), c(-4, 3), c(-4, 9), c(-4, 1:5000 / 5000))) {
    expect_refusal(format(mean_of(censored(values, left = -3, right = 5))), "damaged")
  }
  cancelled <- in_table(censored(c(-4, 3), left = -3), table[, sum(y), by = g]$V1)
  expect_refusal(format(cancelled), "damaged")
  # The assigned number would count as zero towards the upper bound.
  assigned <- in_table(censored(c(-4, 1), left = -3), table[2, y := 70][, mean(y), by = g]$V1)
  expect_refusal(format(assigned), "damaged")
})

test_that("base R's set functions go by the bounds", {
  x <- censored(c(10, 70, 70), left = 50)
  expect_equal(is.element(c(70, 50), x), c(TRUE, FALSE))
  expect_equal(is.element(x, 70), c(FALSE, TRUE, TRUE))
  expect_equal(format(union(x, 3)), c("<50", "70", "3"))
  expect_equal(format(intersect(x, c(50, 70))), "70")
  expect_equal(format(setdiff(x, 70)), "<50")
  expect_equal(setdiff(c(50, 70), x), 50)
  expect_true(setequal(censored(c(2, 1)), 1:2))
})

test_that("comparisons by vctrs and dplyr do not decide what is unknown", {
  x <- censored(c(10, 70, 900), left = 50, right = 400)
  expect_refusal(vctrs::vec_compare(x, 0), "rows 1 and 3")
  expect_equal(vctrs::vec_compare(x[2], c(0, 100)), c(1, -1))
  skip_if_not_installed("dplyr")
  expect_error(suppressWarnings(dplyr::between(x, 0, 500)), class = "limen_error_data")
})

test_that("JSON holds every value, and reads back", {
  skip_if_not_installed("jsonlite")
  data <- data.frame(id = 1:5, x = every_kind() / 3)
  for (force in c(FALSE, TRUE)) {
    back <- jsonlite::fromJSON(jsonlite::toJSON(data, force = force))
    expect_identical(parse_censored(back$x), data$x)
  }
})

test_that("dput() is read back", {
  through_text <- function(x) eval(str2lang(deparse1(x)))
  x <- censored_between(c(7, 1, 400, NA, -3), c(7, 2, NA, NA, 0))
  expect_equal(substitute_limit(through_text(x)), substitute_limit(x))
  limits <- c(0, 5, 50, -3.3, 0.007, 1e-30, -2.5e40, 123456.789)
  back <- through_text(censored_between(NA, limits))
  expect_bounds(back, rep(-Inf, 8), limits)
  expect_identical(upper_bound(back)[1:5], limits[1:5])
  set.seed(1)
  limits <- rnorm(2000) * 10^runif(2000, -20, 20)
  back <- upper_bound(through_text(censored_between(NA, limits)))
  expect_lt(max(abs(back / limits - 1)), 1e-9)
})
