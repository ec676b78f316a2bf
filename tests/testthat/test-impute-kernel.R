kernels <- list(tent = \(u) pmax(1 - abs(u), 0), epanechnikov = \(u) 0.75 * pmax(1 - u^2, 0))

# The values drawn for `n` missing rows at the covariate value `at`.
draw_at <- function(x, y, at, n, ...) {
  data <- tibble::tibble(x = c(x, rep(at, n)), y = c(y, rep(NA, n)))
  suppressMessages(impute_kernel(data, y ~ x, ...))$.value[-seq_along(x)]
}

gappy <- function(n = 120) {
  x <- stats::runif(n, 0, 10)
  tibble::tibble(x, y = replace(sin(x) + stats::rnorm(n, sd = 0.3), sample(n, n / 4), NA))
}

quietly <- function(seed, ...) withr::with_seed(seed, suppressMessages(impute_kernel(...)))

test_that("donor frequencies follow the published formula", {
  set.seed(1)
  x <- seq(0, 3, length.out = 13)
  widths <- stats::runif(13, 0.6, 2)
  for (kernel in names(kernels)) {
    drawn <- draw_at(x, 1:13, 1.4, 2e4, kernel = kernel, bandwidth = c(widths, rep(NA, 2e4)))
    weight <- kernels[[kernel]]((1.4 - x) / widths)
    counts <- tabulate(drawn, 13)
    expect_identical(sum(counts[weight > 0]), 20000L)
    test <- stats::chisq.test(counts[weight > 0], p = weight[weight > 0], rescale.p = TRUE)
    expect_gt(test$p.value, 0.01)
  }
})

test_that("alpha = 0 is the Nadaraya-Watson estimate, and other values mix it with the donor", {
  set.seed(2)
  data <- gappy()
  donors <- stats::na.omit(data)
  for (kernel in names(kernels)) {
    weight <- kernels[[kernel]](outer(data$x, donors$x, "-") / 0.8)
    smooth <- ifelse(is.na(data$y), drop(weight %*% donors$y) / rowSums(weight), data$y)
    fill <- \(alpha) quietly(1, data, y ~ x, kernel = kernel, bandwidth = 0.8, alpha = alpha)$.value
    expect_within(fill(0), smooth, 1e-13)
    expect_within(fill(0.3), 0.3 * fill(1) + 0.7 * smooth, 1e-13)
  }
})

test_that("the published width rule is as its formula", {
  set.seed(3)
  x <- sort(stats::runif(80, 0, 10))
  y <- 3 * x + stats::rnorm(80)
  moving <- function(values, size, f) {
    vapply(1:80, \(i) f(values[min(max(i - size %/% 2, 1), 81 - size) + seq_len(size) - 1]), 1)
  }
  widths <- 2 * moving(diff(x)[c(1, 1:79)], 8, mean) * moving(y, 10, stats::sd)
  for (at in c(0.3, 5, 9.7)) {
    expected <- stats::weighted.mean(y, kernels$tent((at - x) / widths))
    expect_within(draw_at(x, y, at, 1, bandwidth = "chen_yang", alpha = 0), expected, 1e-10)
  }
})

test_that("a row that no kernel reaches takes the nearest donors", {
  set.seed(4)
  expect_setequal(draw_at(c(0, 1, 9, 12), 1:4, 5, 50, bandwidth = 0.1), 2:3)
  data <- data.frame(x = c(0, 1, 5), y = c(1, 2, NA))
  expect_message(filled <- impute_kernel(data, y ~ x, bandwidth = 4), "No kernel reaches 1 row")
  expect_identical(filled$.value, c(1, 2, 2))
  expect_identical(as.character(filled$.source), c("observed", "observed", "nearest"))
})

test_that("the default depends on neither units, row order nor threads", {
  set.seed(5)
  data <- tibble::tibble(x = 1:120, y = censored(gappy()$y, left = -0.5))
  expected <- quietly(1, data, y ~ x, m = 3)$.value
  for (scale in c(1e-8, 0.1, 1e8)) {
    rescaled <- quietly(1, data, I(y * scale) ~ I(x / scale), m = 3)
    expect_within(rescaled$.value / scale, expected, 1e-6)
  }
  rows <- sample(120)
  shuffled <- quietly(1, data[rows, ], y ~ x, m = 3)
  expect_identical(shuffled$.value[order(shuffled$.imp, shuffled$x)], expected)
  for (threads in c(1, 2)) {
    withr::local_options(limen.threads = threads)
    expect_identical(quietly(1, data, y ~ x, m = 3)$.value, expected)
  }
  expect_false(identical(quietly(2, data, y ~ x, m = 3)$.value, expected))
})

test_that("the default keeps two branches apart", {
  set.seed(6)
  x <- stats::runif(400)
  drawn <- draw_at(x, 100 * x * c(-1, 1), 0.7, 500)
  expect_within(abs(drawn), 70, 5)
  expect_within(mean(drawn > 0), 0.5, 0.3)
})

test_that("ties and tiny samples work under every rule", {
  set.seed(7)
  for (bandwidth in list(NULL, "chen_yang", 0.5)) {
    drawn <- draw_at(rep(c(1, 50), each = 9), 1:18 / 100, 1, 300, bandwidth = bandwidth)
    expect_setequal(drawn, 1:9 / 100)
    expect_setequal(draw_at(rep(1, 3), 1:3, 1, 50, bandwidth = bandwidth), 1:3)
    for (n in 1:4) {
      expect_true(all(draw_at(1:n, 1:n, 2.2, 9, bandwidth = bandwidth) %in% 1:n))
    }
  }
})

test_that("values below a limit spread as the true ones do, rather than pile up on it", {
  set.seed(8)
  x <- stats::runif(6000)
  truth <- 2 * x + stats::rnorm(6000)
  data <- tibble::tibble(x, y = censored(truth, left = 0.5))
  data$y[which(truth > 0.5)[1:50]] <- 0.5 # detected at the limit itself
  expect_message(
    expect_message(filled <- impute_kernel(data, y ~ x), "extrapolated", class = "limen_message"),
    "negative"
  )
  drawn <- filled$.value[filled$.imputed]
  expect_lt(max(drawn), 0.5)
  expect_false(anyDuplicated(drawn) > 0)
  quartiles <- \(values) stats::quantile(values, 1:3 / 4)
  expect_within(quartiles(drawn), quartiles(truth[truth <= 0.5]), 0.08)
})

test_that("the tail is the censored normal fit that survival finds", {
  skip_if_not_installed("survival")
  set.seed(9)
  y <- pmax(stats::rnorm(300), -0.2)
  fit <- survival::survreg(survival::Surv(y, y > -0.2, type = "left") ~ 1, dist = "gaussian")
  z <- (-0.2 - stats::coef(fit)) / fit$scale
  expected <- stats::coef(fit) - fit$scale * stats::dnorm(z) / stats::pnorm(z)
  filled <- quietly(1, tibble::tibble(x = 1, y = censored(y, left = -0.2)), y ~ x, alpha = 0)
  expect_within(filled$.value[filled$.imputed], expected, 1e-3)
})

test_that("censored donors give a missing row the Kaplan-Meier distribution", {
  skip_if_not_installed("survival")
  set.seed(10)
  x <- stats::runif(30)
  event <- c(stats::runif(29) < 0.6, TRUE)
  weight <- kernels$tent(x - 0.5)
  curve <- survival::survfit(survival::Surv(1:30, event) ~ 1, weights = weight)
  drawn <- draw_at(x, censored(1:30, is_right = !event), 0.5, 2e4, bandwidth = 1)
  mass <- -diff(c(1, curve$surv))
  expect_gt(stats::chisq.test(tabulate(drawn, 30)[event], p = mass[event])$p.value, 0.01)
})

test_that("any mix of censoring at any scale lands inside its interval", {
  set.seed(11)
  for (trial in 1:30) {
    y <- c(random_censored(40, 1), 1:3) * 10^stats::runif(1, -8, 8)
    data <- tibble::tibble(x = round(stats::rnorm(43), trial %% 3), y)
    bandwidth <- list(NULL, "chen_yang", 0.3, NULL)[[trial %% 4 + 1]]
    value <- quietly(trial, data, y ~ x, bandwidth = bandwidth, alpha = trial %% 5 / 4)$.value
    inside <- lower_bound(y) < value & value < upper_bound(y)
    expect_true(all(is.finite(value) & (is.na(y) | inside | value == drop_censored(y))))
  }
})

test_that("with m > 1 the imputations differ by the donors' sampling error too", {
  set.seed(12)
  y <- stats::rnorm(20)
  data <- tibble::tibble(x = 0, y = c(y, rep(NA, 200)))
  filled <- impute_kernel(data, y ~ x, m = 1500)
  means <- colMeans(matrix(filled$.value[filled$.imputed], 200))
  # Under Dirichlet weights. Repeating the draw alone would give spread / 200, a tenth of this.
  spread <- mean((y - mean(y))^2)
  expect_within(stats::var(means) / (spread / 21 * (1 + 20 / 200)), 1, 0.12)
  expect_warning(impute_kernel(data, y ~ x, m = 2, alpha = 0.5), class = "limen_warning")
})

test_that("alpha is chosen as 0 without noise, and near 1 without a trend", {
  set.seed(13)
  x <- stats::runif(500)
  chosen <- \(y) attr(quietly(1, list2DF(list(x = x, y = y)), y ~ x, alpha = "auto"), "alpha")
  expect_within(chosen(c(NA, sin(3 * x[-1]))), 0, 1e-3)
  expect_within(chosen(c(NA, stats::rnorm(499))), 1, 0.06)
})

test_that("gaps in a series are filled from the times around them", {
  data <- tibble::tibble(day = as.Date("2024-01-01") + 0:9, y = replace(1:10, c(3, 7), NA))
  width <- as.difftime(48, units = "hours")
  expect_equal(impute_kernel(data, y ~ day, bandwidth = width, alpha = 0)$.value, 1:10)
  data$day <- format(data$day)
  expect_equal(impute_kernel(data, y ~ day, neighbours = 2, alpha = 0)$.value, 1:10)
})

test_that("donors stay within dplyr's groups", {
  skip_if_not_installed("dplyr")
  data <- tibble::tibble(site = rep(c("b", "a", NA), 4), x = 1, y = c(1:3, 1:3, rep(NA, 6)))
  expect_equal(impute_kernel(dplyr::group_by(data, site), y ~ x, m = 2)$.value, rep(1:3, 8))
  data$site[[12]] <- "c"
  expect_refusal(impute_kernel(dplyr::group_by(data, site), y ~ x), "no donor for row 12")
})

test_that("bad input is refused with its cause", {
  data <- tibble::tibble(x = 1:4, z = c(1, NA, 3, 4), y = c(1, NA, 3, 4), text = "<1")
  refuse <- function(text, kind, ...) expect_refusal(impute_kernel(data, ...), text, kind)
  for (formula in c(y ~ 1, y ~ x + z, y ~ x:z, ~x, y ~ offset(x))) {
    refuse("one covariate", "input", formula)
  }
  refuse("row 2", "data", y ~ z)
  refuse("parse_censored", "data", text ~ x)
  refuse("ISO 8601", "data", y ~ text)
  refuse("absent", "input", y ~ absent)
  refuse("rows 1, 2, 3 and 4", "data", censored(y, left = 9) ~ x)
  refuse("`m`", "input", y ~ x, m = 0)
  refuse("memory", "size", y ~ x, m = 2e9)
  refuse("`alpha`", "input", y ~ x, alpha = 2)
  refuse("`kernel`", "input", y ~ x, kernel = "box")
  refuse("`bandwidth`", "input", y ~ x, bandwidth = 0)
  refuse("row 3", "data", y ~ x, bandwidth = c(1, NA, -1, 1))
  refuse("not both", "input", y ~ x, bandwidth = 1, neighbours = 2)
  refuse("bandwith", "input", y ~ x, bandwith = 1)
  expect_refusal(impute_kernel(impute_kernel(data, y ~ x), z ~ x), "overwrite")
})

test_that("the plot shows the chosen imputations at their covariates", {
  set.seed(14)
  filled <- impute_kernel(gappy(), y ~ x, m = 3)
  plot <- autoplot(filled, imputations = 2)
  crosses <- ggplot2::layer_data(plot, length(plot$layers))
  second <- filled[filled$.imp == 2 & filled$.imputed, ]
  expect_equal(crosses[c("x", "y")], data.frame(x = second$x, y = second$.value))
  expect_refusal(autoplot(filled, imputations = 4), "imputations", "input")
})
