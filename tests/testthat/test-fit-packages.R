# Each cell of the table in `?"other-packages"`.

package_fits <- local({
  data <- every_kind_data()
  data$x <- withr::with_seed(2, rnorm(84))
  data$dose <- gl(3, 1, 84)
  calls <- list(
    lmm = quote(censored_lmm(y ~ x + dose + (1 | id), data, fixed = c(sd_id = 0.3))),
    gp = quote(censored_gp(y ~ x + dose, data, "t", "id", kernel = kernel_se())),
    arma = quote(censored_arma(y ~ x + dose, data, "t", "id")),
    ssm = quote(censored_ssm(y ~ x + dose, data, "t", "id", fixed = c(sigma = 0.3)))
  )
  lapply(calls, eval, list(data = data), environment())
})

test_that("no method of any family ignores an argument in silence", {
  classes <- c("limen_fit", "limen_gp", "limen_lmm", "limen_arma", "limen_ssm")
  methods <- getNamespaceInfo("limen", "S3methods")
  methods <- methods[methods[, 2] %in% classes & is.na(methods[, 4]), , drop = FALSE]
  takes_dots <- vapply(methods[, 3], \(name) "..." %in% names(formals(get(name))), NA)
  generics <- unique(methods[takes_dots, 1])
  expect_gt(length(generics), 25)
  complains <- function(generic, fit) {
    found <- rlang::catch_cnd(get(generic)(fit, unheard_of = 1), c("error", "warning"))
    !is.null(found)
  }
  for (fit in package_fits) {
    expect_equal(Filter(\(generic) !complains(generic, fit), generics), character())
    expect_no_warning(vcov(fit, complete = FALSE))
  }
  expect_warning(tidy(package_fits$lmm, conf.int = FALSE, conf.lvl = 0.9), "conf.level")
  logged <- censored_lmm(log10(rna) ~ arm, viral_load)
  expect_warning(tidy(logged, effects = "fixed", exponentiate = TRUE), "does not undo")
})

test_that("car and lmtest give limen's own tests", {
  skip_if_not_installed("car")
  skip_if_not_installed("lmtest")
  for (fit in package_fits) {
    own <- tidy(fit, effects = "fixed")
    terms <- anova(fit, type = "II")
    expect_equal(car::Anova(fit), terms)
    joint <- car::linearHypothesis(fit, c("dose2 = 0", "dose3 = 0"))
    expect_equal(joint[["Pr(>F)"]], terms["dose", "Pr(>F)"], tolerance = 1e-3)
    expect_equal(unname(lmtest::coeftest(fit)[, 4]), own$p.value)
    expect_equal(unname(lmtest::coefci(fit)[, 1]), own$conf.low)
    smaller <- update(fit, . ~ . - x)
    expect_equal(
      suppressMessages(lmtest::lrtest(smaller, fit))$Chisq,
      suppressMessages(anova(smaller, fit))$Chisq
    )
    expect_error(lmtest::waldtest(smaller, fit), class = "limen_error")
  }
})

test_that("multcomp and emmeans give Wald's errors", {
  skip_if_not_installed("multcomp")
  skip_if_not_installed("emmeans")
  for (fit in package_fits) {
    wald <- tidy(fit, method = "wald")[3:4, ]
    tests <- multcomp::glht(fit, multcomp::mcp(dose = "Dunnett"))
    expect_equal(unname(sqrt(diag(vcov(tests)))), wald$std.error)
    contrasts <- \(...) summary(emmeans::emmeans(fit, trt.vs.ctrl ~ dose, ...)$contrasts)
    expect_equal(contrasts()$SE, wald$std.error)
    expect_equal(contrasts(vcov. = 4 * fit$inference$vcov)$SE, 2 * wald$std.error)
  }
  expect_error(emmeans::emmeans(package_fits$lmm, ~dose, lmer.df = "kenward-roger"), "censored")
})

test_that("emmeans undoes only what it can, and gets a Bayesian fit's draws", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("coda")
  fit <- censored_lmm(I(log10(weight) - 2) ~ group, PlantGrowth)
  means <- with(PlantGrowth, tapply(log10(weight) - 2, group, mean))
  expect_within(summary(emmeans::emmeans(fit, ~group, type = "response"))[[2]], means, 1e-6)
  set.seed(1)
  bayes <- suppressWarnings(
    censored_gp(y ~ arm, every_kind_data(), t, id, arm, inference = "bayes", draws = 100)
  )
  difference <- emmeans::hpd.summary(pairs(emmeans::emmeans(bayes, ~arm), reverse = TRUE))
  expect_equal(difference$estimate, coef(bayes)[["armb"]])
  skip_if_not_installed("posterior")
  theirs <- posterior::summarise_draws(posterior::as_draws(bayes), "ess_bulk")
  expect_within(tidy(bayes)$ess_bulk / theirs$ess_bulk, 1, 0.05)
})

test_that("parameters and insight give the numbers of tidy(), and keep the censoring", {
  skip_if_not_installed("parameters")
  for (fit in package_fits) {
    own <- tidy(fit, effects = "fixed")
    expect_equal(parameters::standard_error(fit)$SE, own$std.error)
    expect_equal(parameters::p_value(fit)$p, own$p.value)
    expect_equal(parameters::ci(fit)$CI_low, own$conf.low)
    expect_equal(insight::get_statistic(fit)$Statistic, own$statistic)
    expect_equal(unname(sqrt(diag(insight::get_varcov(fit)))[1:4]), own$std.error)
    expect_equal(insight::is_mixed_model(fit), inherits(fit, "limen_lmm"))
    expect_error(parameters::standardize_parameters(fit), class = "limen_error")
    expect_equal(coef(update(fit, data = insight::get_data(fit))), coef(fit), tolerance = 1e-4)
    expect_equal(coef(eval(getCall(fit))), coef(fit))
  }
  table <- insight::get_data(package_fits$lmm)
  rows <- c(1:40, 1:20)
  resampled <- update(package_fits$lmm, data = table[rows, ])
  expect_equal(resampled$data$y, package_fits$lmm$data$y[-5][rows])
  table$y <- table$y + 1
  expect_error(update(package_fits$lmm, data = table), "lost its censoring")
  robust <- parameters::model_parameters(package_fits$lmm, effects = "fixed", vcov = "CR2")
  expect_equal(robust$SE, tidy(package_fits$lmm, effects = "fixed", vcov = "CR2")$std.error)
})

test_that("sandwich serves mixed models, and refuses the others", {
  skip_if_not_installed("sandwich")
  expect_equal(
    sandwich::sandwich(package_fits$lmm)[1:4, 1:4],
    vcov(package_fits$lmm, type = "CR0")[1:4, 1:4]
  )
  for (fit in package_fits[-1]) {
    expect_error(sandwich::sandwich(fit), class = "limen_error")
  }
})

test_that("mice pools with no more degrees of freedom than one fit has", {
  skip_if_not_installed("mice")
  for (fit in package_fits) {
    other <- update(fit, data = transform(fit$data, x = x + 0.01 * sin(t)))
    pooled <- summary(mice::pool(list(fit, other)))
    expect_within(pooled$estimate, (fixef(fit) + fixef(other)) / 2, 1e-10)
    expect_true(all(pooled$df <= df.residual(fit)))
  }
})

test_that("random effects turn into lme4's long table", {
  skip_if_not_installed("lme4")
  formula <- Reaction ~ Days + (Days | Subject)
  ours <- as.data.frame(ranef(censored_lmm(formula, lme4::sleepstudy)))
  theirs <- as.data.frame(lme4::ranef(lme4::lmer(formula, lme4::sleepstudy)))
  expect_named(ours, names(theirs))
  expect_equal(ours[1:4], theirs[1:4], tolerance = 1e-3, ignore_attr = TRUE)
})
