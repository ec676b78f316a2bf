# Tests of a group effect that is not there, in 16 subjects whose levels differ. Each has 60 rows of
# an AR(1) series plus noise, which the fitted AR(1) leaves out, and the top tenth is censored.
# Usage: Rscript inst/studies/arma-subjects.R [replicates]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

cohort <- function(level_sd) {
  id <- rep(1:16, each = 60)
  own <- c(replicate(16, arima.sim(list(ar = 0.6), 60, sd = 0.12)))
  values <- rnorm(16, 0, level_sd)[id] + own + rnorm(960, 0, 0.2)
  data.frame(id, t = 1:60, treated = as.numeric(id > 8), y = censored(values, right = 0.45))
}

# Whether the group's test rejects, and whether the fit warns of the subjects' levels.
verdict <- function(formula, data) {
  advised <- FALSE
  fit <- withCallingHandlers(
    censored_arma(formula, data, "t", "id"),
    limen_warning_data = \(warning) advised <<- TRUE
  )
  c(rejects = tidy(fit)$p.value[[2]] < 0.05, advised = advised)
}

with_term <- function() {
  data <- cohort(0.2)
  means <- tapply(substitute_limit(data$y), data$id, mean)
  data.frame(
    rejects = verdict(y ~ treated + (1 | id), data)[["rejects"]],
    t_test = t.test(means[1:8], means[9:16], var.equal = TRUE)$p.value < 0.05
  )
}

without_term <- function() data.frame(t(verdict(y ~ treated, cohort(0.2))))

one_level <- function() data.frame(t(verdict(y ~ treated, cohort(0))))

show <- function(one, count, title) {
  print_table(as.data.frame(lapply(run_replicates(count, 1, one), mean_and_error)), title)
}

count <- replicate_count(500)
show(with_term, count, "With (1 | id), beside the t test on the subjects' means")
show(without_term, count %/% 5, "Without it")
show(one_level, count %/% 5, "Without it, when the subjects do share a level")
