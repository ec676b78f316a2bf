growth_rows <- function() {
  rows <- as.data.frame(nlme::Orthodont)
  rows$visit <- factor(rows$age)
  rows[-c(3, 10, 11, 50), ]
}

test_that("with nothing censored, robust errors and their degrees of freedom are mmrm's", {
  fit <- censored_lmm(distance ~ Sex * age + ar1(visit | Subject), growth_rows())
  # From mmrm 0.3.18.
  expected <- list(
    CR0 = c(1.314872, 1.529077, 0.106455, 0.1236708, 15, 21.88011, 15, 21.87689),
    CR2 = c(1.357924, 1.58558, 0.1099426, 0.1282394, 15, 21.65801, 15, 21.65474),
    CR3 = c(1.402387, 1.644325, 0.1135444, 0.1329891, 15, 21.43318, 15, 21.42986)
  )
  for (type in names(expected)) {
    table <- tidy(fit, effects = "fixed", vcov = type)
    expect_within(c(table$std.error, table$df) / expected[[type]], 1, 1e-4)
    expect_equal(unname(sqrt(diag(vcov(fit, type = type)))[1:4]), table$std.error)
  }
})

test_that("a regression's robust errors are those of sandwich and clubSandwich", {
  skip_if_not_installed("sandwich")
  skip_if_not_installed("clubSandwich")
  rows <- growth_rows()
  fit <- censored_lmm(distance ~ Sex + age, rows)
  plain <- lm(distance ~ Sex + age, rows)
  for (type in c("HC0", "HC1", "HC2", "HC3")) {
    expect_within(sandwich::vcovHC(fit, type)[1:3, 1:3], sandwich::vcovHC(plain, type), 1e-6)
  }
  expect_within(sandwich::sandwich(fit)[1:3, 1:3], sandwich::sandwich(plain), 1e-6)
  theirs <- clubSandwich::coef_test(plain, "CR2", cluster = rows$Subject)
  ours <- tidy(censored_lmm(distance ~ Sex + age + cluster(Subject), rows), effects = "fixed")
  expect_within(ours[c("std.error", "df")] |> unlist(), c(theirs$SE, theirs$df_Satt), 1e-5)
})

test_that("censored and weighted, they are those of survreg()", {
  set.seed(1)
  rows <- transform(growth_rows(), w = runif(104, 0.5, 2))
  rows$y <- censored(rows$distance, left = 23.2)
  rows$surv <- survival::Surv(pmax(rows$distance, 23.2), rows$distance > 23.2, type = "left")
  fit <- censored_lmm(y ~ Sex + age, rows, reml = FALSE)
  expect_message(weighted <- update(fit, weights = w), "sampling weights")
  for (own in list(list(fit, rep(1, 104)), list(weighted, rows$w))) {
    theirs <- survival::survreg(surv ~ Sex + age, rows, own[[2]], dist = "gaussian", x = TRUE)
    influence <- rowsum(residuals(theirs, "dfbeta")[, 1:3] * own[[2]], rows$Subject)
    expect_within(fixef(own[[1]]), coef(theirs), 1e-3)
    ours <- vcov(own[[1]], type = "CR0", cluster = ~Subject)
    expect_within(ours[1:3, 1:3], crossprod(influence), 2e-3)
  }
  expect_equal(nobs(weighted), 104)
})

test_that("a censored subject's scores are the slopes of its own likelihood", {
  skip_if_not_installed("sandwich")
  rows <- transform(growth_rows(), y = censored(distance, left = 22.7))
  for (term in c("(1 | Subject)", "csh(visit | Subject)", "sp_exp(age | Subject)")) {
    formula <- reformulate(c("age", term), "y")
    fit <- censored_lmm(formula, rows, reml = FALSE)
    own <- \(values) logLik(update(fit, data = rows[rows$Subject == "M02", ], fixed = values))
    slope <- function(name) {
      step <- 1e-4 * (names(coef(fit)) == name)
      (own(coef(fit) + step) - own(coef(fit) - step)) / 2e-4
    }
    scores <- sandwich::estfun(fit)
    expect_within(scores[2, ], vapply(colnames(scores), slope, 1), 0.02)
  }
})

test_that("frequency weights give what the repeated rows give", {
  set.seed(1)
  few <- data.frame(arm = gl(3, 1, 40), x = rnorm(40), n = rep(c(1, 6), c(28, 12)))
  few$y <- censored(few$x + rnorm(40), left = -0.5)
  weighted <- censored_lmm(y ~ arm * x, few, weights = n)
  repeated <- censored_lmm(y ~ arm * x, few[rep(1:40, few$n), ])
  same <- \(verb) expect_equal(verb(weighted), verb(repeated), tolerance = 1e-3)
  same(\(fit) anova(fit, type = "II")[["F value"]])
  same(\(fit) tidy(fit, effects = "fixed", vcov = "CR2"))
  skip_if_not_installed("emmeans")
  same(\(fit) summary(suppressMessages(emmeans::emmeans(fit, ~arm)))$emmean)
})

test_that("robust errors are refused where no clusters are independent", {
  crossed <- censored_lmm(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin)
  expect_error(vcov(crossed, type = "CR2"), "independent clusters")
  expect_error(vcov(censored_arma(x ~ 1, lh), type = "CR0"), "censored_lmm")
})
