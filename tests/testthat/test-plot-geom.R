results <- data.frame(t = 1:6, lab = c("a", "b"))
results$y <- censored_between(c(NA, 0, 20, 100, 400, NA), c(10, 7, 40, 100, NA, 50))

censored_plot <- function(...) ggplot2::ggplot(results, ggplot2::aes(t, y)) + geom_censored(...)

# Which way each drawn arrow points on the page, in degrees from the right.
arrow_angles <- function(plot) {
  withr::local_pdf(NULL)
  marks <- ggplot2::layer_grob(plot)[[1]]$children
  arrows <- Filter(\(grob) grob$arrow$angle < 90, do.call(c, lapply(marks, \(tree) tree$children)))
  across <- grid::convertX(arrows[[1]]$x1 - arrows[[1]]$x0, "mm", valueOnly = TRUE)
  up <- grid::convertY(arrows[[1]]$y1 - arrows[[1]]$y0, "mm", valueOnly = TRUE)
  round(atan2(up, across) * 180 / pi) %% 360
}

test_that("values, limits and bars follow the scale", {
  drawn <- expect_no_warning(ggplot2::layer_data(censored_plot() + ggplot2::scale_y_log10()))
  expect_equal(drawn$y[-(2:3)], log10(c(10, 100, 400, 50)))
  expect_equal(drawn$ymin[2:3], log10(c(0, 20)))
  expect_equal(drawn$ymax[2:3], log10(c(7, 40)))
  expect_equal(unname(drawn$censoring), observation_statuses[c(2, 4, 4, 1, 3, 2)])
})

test_that("arrows point to the value on any axis", {
  expect_equal(arrow_angles(censored_plot()), c(270, 90, 270))
  expect_equal(arrow_angles(censored_plot() + ggplot2::scale_y_log10()), c(270, 90, 270))
  expect_equal(arrow_angles(censored_plot() + ggplot2::scale_y_reverse()), c(90, 270, 90))
  expect_equal(arrow_angles(censored_plot() + ggplot2::coord_flip()), c(180, 0, 180))
  expect_equal(arrow_angles(censored_plot(ggplot2::aes(y, lab))), c(180, 0, 180))
  expect_equal(arrow_angles(censored_plot(ggplot2::aes(y = -y))), c(90, 270, 90))
})

test_that("it has facets, a legend and the user's labels", {
  withr::local_pdf(NULL)
  texts <- function(grob) {
    c(if (inherits(grob, "text")) grob$label, unlist(lapply(c(grob$grobs, grob$children), texts)))
  }
  plot <- ggplot2::ggplot(results) +
    geom_censored(ggplot2::aes(t, y * 2, colour = lab)) +
    ggplot2::facet_wrap("lab", scales = "free")
  expect_equal(as.vector(table(ggplot2::layer_data(plot)$PANEL)), c(3, 3))
  shown <- texts(ggplot2::ggplotGrob(plot))
  expect_equal(setdiff(c(observation_statuses, "censoring", "t", "y * 2"), shown), character())
})

test_that("plain numbers, Surv objects and missing values are drawn or reported", {
  expect_equal(ggplot2::layer_data(censored_plot(ggplot2::aes(y = t)))$y, 1:6)
  skip_if_not_installed("survival")
  timed <- censored_plot(ggplot2::aes(y = survival::Surv(t, t < 6)))
  expect_equal(arrow_angles(timed), 90)
  results$y[2] <- NA
  expect_warning(ggplot2::layer_data(censored_plot(data = results)), "1 row")
  expect_error(ggplot2::layer_data(ggplot2::ggplot(results) + geom_censored()), "needs")
  expect_error(geom_censored(results), "mapping", class = "limen_error")
  points <- ggplot2::ggplot(results, ggplot2::aes(t, y)) + ggplot2::geom_point()
  expect_error(ggplot2::layer_data(points), "geom_censored")
})

test_that("the layer follows a mapping that is added after it", {
  plot <- censored_plot() + ggplot2::aes(y = y * 2)
  expect_equal(ggplot2::layer_data(plot)$y[c(1, 4)], c(20, 200))
  bare <- ggplot2::ggplot(results) + geom_censored() + ggplot2::aes(t, y)
  expect_equal(ggplot2::layer_data(bare), ggplot2::layer_data(censored_plot()))
})

test_that("another layer on the censored column is told what to map", {
  expect_error(ggplot2::layer_data(censored_plot() + ggplot2::geom_line()), "substitute_limit")
  joined <- censored_plot() + ggplot2::geom_line(ggplot2::aes(y = substitute_limit(y)))
  expect_equal(ggplot2::layer_data(joined, 2)$y, substitute_limit(results$y))
  plain <- ggplot2::geom_line(data = \(rows) transform(rows, y = substitute_limit(y)))
  expect_equal(ggplot2::layer_data(censored_plot() + plain, 2)$y, substitute_limit(results$y))
})
