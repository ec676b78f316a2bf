# Random terms in censored_ssm(): do tests keep their size, and how large are the approximations?
# Usage: Rscript ssm-subjects.R [replicates, 500 by default] [levels | times | errors | warning ...]

source(system.file("studies", "shared.R", package = "limen"))

count <- replicate_count(500)
parts <- commandArgs(trailingOnly = TRUE)[-1]
is_wanted <- function(part) length(parts) == 0 || part %in% parts

# Subjects in two arms that do not differ. Each has a level, an AR(1) state and noise.
draw_subjects <- function(level_sd = 0.2, ar = 0.6, state_sd = 0.12, sigma = 0.2, n = 60, m = 16) {
  id <- rep(seq_len(m), each = n)
  states <- c(replicate(m, arima.sim(list(ar = ar), n, sd = state_sd)))
  z <- rnorm(m, 0, level_sd)[id] + states + rnorm(n * m, 0, sigma)
  data.frame(id, t = seq_len(n), treated = as.numeric(id > m / 2), z)
}

if (is_wanted("levels")) {
  results <- run_replicates(count, 1, function() {
    data <- draw_subjects()
    fit <- censored_ssm(censored(z, right = 0.45) ~ treated + (1 | id), data, t, id)
    means <- tapply(pmin(data$z, 0.45), data$id, mean)
    plain <- t.test(means[1:8], means[9:16], var.equal = TRUE)
    data.frame(tidy(fit)[2, ], transition = coef(fit)[["transition"]], plain = plain$p.value)
  })
  table <- with(
    results,
    data.frame(
      rejected = mean_and_error(p.value < 0.05),
      t_test_of_means = mean_and_error(plain < 0.05),
      transition = mean_and_error(transition),
      sd_of_effect = round(sd(estimate), 3),
      standard_error = round(sqrt(mean(std.error^2)), 3),
      warned = sum(warned)
    )
  )
  print_table(table, "16 subjects of 60 trials, no effect of the arm")
}

# Reaction times that no family describes: a shifted log-normal, with a slow and a fast drift. Each
# subject has its own speed, effect of condition and accuracy. The condition has no mean effect.
draw_times <- function(m = 12, n = 60) {
  data <- data.frame(id = rep(seq_len(m), each = n), hard = rbinom(n * m, 1, 0.5) - 0.5)
  drift <- function(ar, sd) c(replicate(m, arima.sim(list(ar = ar), n, sd = sd * sqrt(1 - ar^2))))
  state <- drift(0.95, 0.12) + drift(0.4, 0.1)
  own <- rnorm(m, -0.8, 0.25)[data$id] + rnorm(m, 0, 0.15)[data$id] * data$hard
  data$seconds <- 0.2 + exp(own + state + rnorm(n * m, 0, 0.3))
  is_correct <- runif(n * m) < plogis(rnorm(m, 1.5, 0.6)[data$id] - 3 * state)
  data$correct <- ifelse(data$seconds < 0.9, is_correct, NA)
  data$rt <- censored(data$seconds, right = 0.9)
  data
}

if (is_wanted("times")) {
  results <- run_replicates(ceiling(0.4 * count), 2, function() {
    data <- draw_times()
    p_value <- function(formula, ...) {
      tidy(censored_ssm(formula, data, subject = id, ...))$p.value[[2]]
    }
    kept <- data[data$seconds < 0.9, ]
    plain <- suppressMessages(lmerTest::lmer(log(seconds) ~ hard + (hard | id), kept))
    data.frame(
      censored = mean(data$seconds >= 0.9),
      with_binary = p_value(rt ~ hard + (hard | id), binary = correct, family = "lognormal"),
      level_alone = p_value(rt ~ hard + (1 | id), family = "lognormal"),
      lme4_dropping = coef(summary(plain))["hard", "Pr(>|t|)"]
    )
  })
  table <- data.frame(
    censored = round(mean(results$censored), 2),
    lapply(results[2:4], \(p) mean_and_error(p < 0.05))
  )
  print_table(table, "Rejections of a null effect of condition, 12 subjects of 60 trials")
}

# The exact mean and sd of one subject's signals, by a fine sum over its level.
exact_signals <- function(fit, data) {
  p <- as.list(coef(fit))
  levels <- seq(-6, 6, by = 0.1) * p$sd_id
  runs <- lapply(p[[1]] + levels, function(centre) {
    model <- state_space(p$transition, 0, p$state_sd, 1, centre, p$sigma, fit$arguments$family)
    censored_smooth(data, model, "y")
  })
  logs <- vapply(runs, logLik, 1) + dnorm(levels, 0, p$sd_id, log = TRUE)
  weights <- exp(logs - max(logs)) / sum(exp(logs - max(logs)))
  means <- vapply(runs, `[[`, data$z, ".fitted") + rep(p[[1]] + levels, each = nrow(data))
  squares <- (vapply(runs, `[[`, data$z, ".sd")^2 + means^2) %*% weights
  list(mean = drop(means %*% weights), sd = sqrt(drop(squares - (means %*% weights)^2)))
}

# A negligible term that all subjects share leaves the fit with propagation alone.
compare_methods <- function(family, share, ar, sigma) {
  data <- draw_subjects(ar = ar, state_sd = 0.2 * sqrt(1 - ar^2), sigma = sigma, n = 40, m = 10)
  to_scale <- if (family == "gaussian") identity else exp
  data$y <- censored(to_scale(data$z), right = to_scale(quantile(data$z, 1 - share)))
  exact <- censored_ssm(y ~ (1 | id), data, "t", "id", family = family, fixed = c(sigma = sigma))
  alone <- update(
    exact,
    . ~ . + (1 | t > 20) + (1 | t > 10),
    fixed = c(sigma = sigma, `sd_t > 20` = 1e-6, `sd_t > 10` = 1e-6)
  )
  free <- setdiff(names(coef(exact)), "sigma")
  errors <- sqrt(diag(vcov(exact)))[free]
  rows <- data$id == which.max(tapply(data$z, data$id, mean))
  truth <- exact_signals(exact, data[rows, ])
  link <- if (family == "gaussian") identity else log
  got <- predict(exact, transform = link, parameters = "known")[rows, ]
  data.frame(
    log_likelihood = abs(logLik(alone) - logLik(exact)),
    estimates = max(abs(coef(alone)[free] - coef(exact)[free]) / errors, na.rm = TRUE),
    means = max(abs(got$.mean - truth$mean) / truth$sd),
    sds = max(abs(got$.sd / truth$sd - 1))
  )
}

if (is_wanted("errors")) {
  settings <- data.frame(
    family = c("gaussian", "gamma", "gaussian", "gamma", "gaussian"),
    share = c(0.1, 0.1, 0.5, 0.5, 0.5),
    ar = c(0.6, 0.6, 0.6, 0.6, 0.9),
    sigma = c(0.2, 0.2, 0.2, 0.2, 0.04)
  )
  worst <- lapply(seq_len(nrow(settings)), function(row) {
    setting <- settings[row, ]
    results <- run_replicates(ceiling(count / 100), 3, \() do.call(compare_methods, setting))
    signif(as.data.frame(lapply(results[1:4], max)), 2)
  })
  print_table(cbind(settings, do.call(rbind, worst)), "The largest errors of propagation")
}

if (is_wanted("warning")) {
  settings <- data.frame(level_sd = c(0.2, 0, 0), ar = c(0.6, 0.6, 0.98))
  settings$warned <- vapply(seq_len(nrow(settings)), FUN.VALUE = "", function(row) {
    ar <- settings$ar[[row]]
    level_sd <- settings$level_sd[[row]]
    results <- run_replicates(ceiling(count / 5), 4, function() {
      data <- draw_subjects(level_sd, ar, 0.15 * sqrt(1 - ar^2))
      warning <- tryCatch(
        censored_ssm(censored(z, right = 0.45) ~ treated, data, t, id),
        limen_warning_data = identity
      )
      data.frame(differ = inherits(warning, "warning"))
    })
    mean_and_error(results$differ, 2)
  })
  print_table(settings, "How often a fit without the term warns that the levels differ")
}
