# Whether the default curve answers from one posterior: Rscript gp-one-posterior.R [trials]
#
# Each trial is of another design. The table gives the larger move of the two ends of its contrast's
# interval, in standard errors, under each change that should not matter.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))
source(file.path(dirname(script), "protocol-designs.R"))

held_parameters <- c("lengthscale", "subject_magnitude", "sigma")

study_trial <- function(name) {
  d <- protocols[[name]]
  set.seed(sum(utf8ToInt(name)))
  rows <- simulate_protocol(d, has_windows = FALSE)
  rows$y <- censored(rows$z, left = d$limit)
  rows$arm <- factor(rows$arm)
  fit_rows <- \(rows, ...) suppressWarnings(censored_gp(y ~ 1, rows, "t", "id", "arm", ...))
  contrast <- function(fit, shift = 0) {
    grid <- data.frame(t = seq(d$window[[1]], d$window[[2]], length.out = 9) + shift)
    compare_curves(fit, grid, "mean", reference = "0", n = 24000)
  }
  fit <- fit_rows(rows)
  usual <- contrast(fit)
  move <- \(other) max(abs(other[c(".lower", ".upper")] - usual[c(".lower", ".upper")])) / usual$.sd
  hold <- \(parameter) move(contrast(fit_rows(rows, fixed = coef(fit)[parameter])))
  sampled <- fit_rows(rows, inference = "bayes")
  moves <- c(
    sampler = move(contrast(sampled)),
    reordered = move(contrast(fit_rows(transform(rows, arm = factor(rows$arm, 1:0))))),
    shifted = move(contrast(fit_rows(transform(rows, t = t - 43)), -43)),
    vapply(held_parameters, hold, 1)
  )
  data.frame(design = name, t(round(moves, 2)), sampler_converged = sampled$converged)
}

chosen <- utils::head(names(protocols), replicate_count(10))
print_table(do.call(rbind, lapply(chosen, study_trial)), "Moves of an end, in standard errors")
