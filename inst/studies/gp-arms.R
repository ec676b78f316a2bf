# How often does a 95% band for the difference between arms miss the true one?
# Usage: Rscript gp-arms.R [replicates] [empirical or bayes] [pattern of design names]

source(system.file("studies", "shared.R", package = "limen"))

schedule <- c(0, 7, 14, 28, 56, 84, 112, 140, 168)

# A trial like A5055: 22 subjects an arm, nine visits, and a third of the values below the limit.
simulate_trial <- function(mean_curves) {
  one <- function(subject) {
    day <- schedule + c(0, sample(-3:3, 8, replace = TRUE))
    arm <- 1 + subject %% 2
    y <- mean_curves[day + 1, arm] + draw_process(day, 1, 50)[, 1] + rnorm(9, sd = 0.4)
    data.frame(subject, arm, day, y)
  }
  trial <- do.call(rbind, lapply(1:44, one))
  trial$y <- censored(trial$y, left = log10(50))
  trial
}

days <- 0:171
designs <- list(
  "one falling curve in both arms" = function() {
    matrix(1.9 + 2.2 * exp(-days / 15) + days / 600, 172, 2)
  },
  "one random curve in both arms" = function() matrix(2.3 + draw_process(days, 0.8, 30), 172, 2),
  "a random curve for each arm" = function() 2.3 + draw_process(days, 0.8, 30, 2)
)

arguments <- commandArgs(trailingOnly = TRUE)
count <- replicate_count(500)
inference <- c(arguments[-1], "empirical")[[1]]
pattern <- c(arguments[-(1:2)], "")[[1]]
rows <- lapply(grep(pattern, names(designs), value = TRUE), function(name) {
  results <- run_replicates(count, 1L, function() {
    curves <- designs[[name]]()
    fit <- censored_gp(
      y ~ 1,
      simulate_trial(curves),
      time = "day",
      subject = "subject",
      group = "arm",
      inference = inference,
      draws = 500
    )
    misses <- function(day) {
      truth <- (curves[, 2] - curves[, 1])[day + 1]
      band <- compare_curves(fit, data.frame(day), n = 2000)
      cbind(
        simultaneous = any(band$.lower_simultaneous > truth | band$.upper_simultaneous < truth),
        pointwise = mean(band$.lower > truth | band$.upper < truth)
      )
    }
    data.frame(grid = misses(seq(0, 168, by = 4)), visits = misses(schedule))
  })
  data.frame(truth = name, lapply(results, mean_and_error))
})
print_table(
  do.call(rbind, rows),
  paste("Share of", count, "trials whose band misses the true difference")
)
