# Intervals for a difference between arms in 20 subjects, under a covariance that is wrong:
# Rscript lmm-robust.R [replicates]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

# Subjects have their own slopes, and errors that follow each other. The arms' slopes differ by 0.2.
cover_slope <- function(formula, limit) {
  rows <- expand.grid(time = -2:2, id = 1:20)
  rows$arm <- rows$id %% 2
  errors <- c(replicate(20, arima.sim(list(ar = 0.6), 5, sd = 0.6)))
  slopes <- rnorm(20, 0, 0.3)[rows$id] + 0.2 * rows$arm
  rows$y <- censored(rnorm(20, 0, 0.7)[rows$id] + slopes * rows$time + errors, left = limit)
  fit <- censored_lmm(formula, rows)
  holds <- function(...) {
    ends <- confint(fit, "arm:time", ...)
    ends[[1]] < 0.2 && 0.2 < ends[[2]]
  }
  data.frame(model = holds(method = "wald"), robust = holds(vcov = "CR2", cluster = "id"))
}

designs <- expand.grid(term = c("1", "(1 | id)"), limit = c(-Inf, -0.6), stringsAsFactors = FALSE)
of_design <- function(term, limit) {
  formula <- reformulate(c("arm * time", term), "y")
  results <- run_replicates(replicate_count(1000), 1, \() cover_slope(formula, limit))
  data.frame(term, limit, t(round(colMeans(results), 3)))
}
print_table(do.call(rbind, Map(of_design, designs$term, designs$limit)), "Coverage")
