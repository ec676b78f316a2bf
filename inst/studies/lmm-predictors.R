# More than one censored variable: Rscript inst/studies/lmm-predictors.R [trials]
# A censored exposure, a censored baseline, and the correlation of two assays, each beside the plain
# analyses that a user would otherwise run.

source(file.path(
  dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))),
  "shared.R"
))

count <- replicate_count(1000)

# The log of an exposure, 40% of which is below the limit, and which rises with a confounder.
exposure_design <- function(draw, n_subjects = 200, repeats = 1, outcome_limit = -Inf) {
  exposures <- \(confounder, level) 0.5 * confounder + level + draw(length(confounder))
  between <- if (repeats > 1) 0.8 else 0
  limit <- withr::with_seed(1, quantile(exposures(rnorm(1e6), rnorm(1e6, 0, between)), 0.4))
  function() {
    data <- data.frame(id = rep(seq_len(n_subjects), each = repeats))
    data$confounder <- rnorm(nrow(data))
    x <- exposures(data$confounder, rnorm(n_subjects, 0, between)[data$id])
    errors <- rnorm(n_subjects, 0, between)[data$id] + rnorm(nrow(data))
    y <- 0.5 * x + 0.5 * data$confounder + errors
    transform(data, x = censored(x, left = unname(limit)), y = censored(y, left = outcome_limit))
  }
}

exposure_designs <- list(
  "Normal" = exposure_design(rnorm),
  "Normal, 40 rows" = exposure_design(rnorm, 40),
  "Normal, the outcome 35% censored" = exposure_design(rnorm, outcome_limit = -0.5),
  "Normal, four samples of 50 subjects" = exposure_design(rnorm, 50, 4),
  "Skewed: gamma with shape 4" = exposure_design(\(n) (rgamma(n, 4) - 4) / 2)
)

slope_of <- function(analysis, fit) {
  found <- profile_contrasts(fit, rbind(c(0, 1, 0)))
  data.frame(analysis, found[c("estimate", "std.error", "conf.low", "conf.high")])
}

pooled_slope <- function(fit) {
  completed <- as_mids(impute_censored(fit, 20))
  found <- summary(mice::pool(with(completed, lm(.value ~ .value_x + confounder))), conf.int = TRUE)
  names(found)[endsWith(names(found), "%")] <- c("conf.low", "conf.high")
  columns <- c("estimate", "std.error", "conf.low", "conf.high")
  data.frame(analysis = "imputed and pooled", found[2, columns])
}

exposure_trial <- function(simulate, is_pooled) {
  data <- simulate()
  formula <- if (anyDuplicated(data$id)) y ~ x + confounder + (1 | id) else y ~ x + confounder
  is_below <- censoring(data$x) == "left"
  substituted <- \(shift) transform(data, x = upper_bound(data$x) - shift * is_below)
  joint <- censored_lmm(formula, data)
  checks <- diagnose_fit(joint)
  results <- rbind(
    slope_of("joint likelihood", joint),
    if (is_pooled) pooled_slope(joint),
    slope_of("the limit", censored_lmm(formula, substituted(0))),
    slope_of("half the limit", censored_lmm(formula, substituted(log(2)))),
    slope_of("rows deleted", censored_lmm(formula, data[!is_below, ]))
  )
  cbind(results, flagged = any(checks$flag[endsWith(checks$check, " of x")]))
}

by_analysis <- function(results, summarise) {
  parts <- split(results, factor(results$analysis, unique(results$analysis)))
  data.frame(analysis = names(parts), do.call(rbind, lapply(parts, summarise)), check.names = FALSE)
}

covers <- \(own, truth) mean_and_error(own$conf.low < truth & truth < own$conf.high)

for (index in seq_along(exposure_designs)) {
  results <- run_replicates(count, index, \() exposure_trial(exposure_designs[[index]], index == 3))
  table <- by_analysis(results, \(own) {
    data.frame(
      "bias, in standard errors" = mean_and_error((own$estimate - 0.5) / sd(own$estimate), 2),
      "root mean square error" = round(sqrt(mean((own$estimate - 0.5)^2)), 3),
      covers = covers(own, 0.5),
      check.names = FALSE
    )
  })
  flagged <- 100 * mean(results$flagged)
  title <- sprintf("%s; its shape is flagged in %.0f%%", names(exposure_designs)[index], flagged)
  print_table(table, title)
}

# 60 an arm and three visits, with 38% of the baselines below the limit. The test is at the last
# visit.
baseline_trial <- function(effect) {
  trial <- expand.grid(visit = factor(1:3), id = 1:120)
  trial$arm <- trial$id %% 2
  start <- rnorm(120)[trial$id]
  trial$base <- censored(start, left = -0.3)
  trial$limit <- upper_bound(trial$base)
  values <- 0.8 * start + effect * trial$arm + rnorm(120, 0, 0.5)[trial$id] + rnorm(360, 0, 0.5)
  trial$y <- censored(values, left = -0.6)
  test <- function(analysis, formula) {
    fit <- censored_lmm(update(formula, . ~ . + arm * visit + us(visit | id)), trial)
    contrast <- 1 * names(fixef(fit)) %in% c("arm", "arm:visit3", "visit3:arm")
    data.frame(analysis, profile_contrasts(fit, rbind(contrast)))
  }
  rbind(
    test("censored baseline", y ~ base * visit),
    test("the limit as baseline", y ~ limit * visit),
    test("unadjusted", y ~ 1)
  )
}

for (effect in c(0, -0.35)) {
  results <- run_replicates(count, 10 + (effect != 0), \() baseline_trial(effect))
  summarise <- function(own) {
    data.frame(rejects = mean_and_error(own$p.value < 0.05), covers = covers(own, effect))
  }
  print_table(by_analysis(results, summarise), paste("An MMRM, with an effect of", effect))
}

# Two assays of `n` samples, of which 30% and 50% are below their limits.
assay_trial <- function(n, correlation) {
  first <- rnorm(n)
  second <- correlation * first + sqrt(1 - correlation^2) * rnorm(n)
  data <- data.frame(a = censored(first, left = -0.52), b = censored(second, left = 0))
  halved <- lapply(data, \(x) upper_bound(x) - log(2) * (censoring(x) == "left"))
  found <- lapply(list(data, data.frame(halved)), censored_cor, c("a", "b"))
  data.frame(analysis = c("censored", "half the limit"), do.call(rbind, found))
}

for (design in list(c(30, 0), c(30, 0.9), c(200, 0.9))) {
  results <- run_replicates(count, 20, \() assay_trial(design[[1]], design[[2]]))
  summarise <- function(own) {
    data.frame(mean = mean_and_error(own$estimate), covers = covers(own, design[[2]]))
  }
  title <- sprintf("%d samples, with a correlation of %.1f", design[[1]], design[[2]])
  print_table(by_analysis(results, summarise), title)
}
