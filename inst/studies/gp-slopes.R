# The interval for a common slope when each subject has a line of its own, beside the t interval of
# the subjects' own slopes: Rscript gp-slopes.R [replicates]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

one_study <- function(n) {
  data <- expand.grid(day = 0:5, id = seq_len(n))
  lines <- 4 + rnorm(n, 0, 0.6)[data$id] + rnorm(n, -0.3, 0.15)[data$id] * data$day
  data$y <- lines + rnorm(6 * n, 0, 0.25)
  slope <- tidy(censored_gp(y ~ day, data, time = "day", subject = "id"))[2, ]
  plain <- t.test(vapply(split(data, data$id), \(own) cov(own$y, 0:5) / var(0:5), 1))$conf.int
  data.frame(
    covers = slope$conf.low < -0.3 && -0.3 < slope$conf.high,
    plain_covers = plain[[1]] < -0.3 && -0.3 < plain[[2]],
    width_ratio = (slope$conf.high - slope$conf.low) / diff(plain)
  )
}

summarise_size <- function(n) {
  results <- run_replicates(replicate_count(400), n, \() one_study(n))
  data.frame(subjects = n, t(vapply(results, mean_and_error, "")))
}
print_table(do.call(rbind, lapply(c(12, 30), summarise_size)), "A common slope")
