test_that("Kenward and Roger's errors and tests are those of mmrm's linear variant", {
  growth <- transform(nlme::Orthodont, visit = factor(age))[-c(3, 8, 20, 41, 42, 70, 100), ]
  fit <- censored_lmm(distance ~ Sex * visit + us(visit | Subject), growth)
  table <- tidy(fit, effects = "fixed", method = "kenward-roger")[c(2, 8), ]
  expect_within(table$std.error, c(0.937547, 0.903331), 1e-3)
  expect_within(table$df, c(24.5493, 25.2239), 0.05)
  joint <- anova(fit, method = "kenward-roger")["Sex:visit", ]
  expect_within(c(joint$DenDF, joint$`F value`), c(22.0969, 2.24944), c(0.05, 0.005))
  skip_if_not_installed("emmeans")
  means <- suppressMessages(emmeans::emmeans(
    fit,
    ~Sex,
    at = list(visit = "8"),
    mode = "kenward-roger"
  ))
  expect_within(summary(pairs(means))$SE, 0.937547, 1e-3)
})

test_that("the table of the FEV1 trial is met", {
  fev <- read.csv(real_data_file("mmrm_fev.csv"))
  fit <- censored_lmm(FEV1 ~ FEV1_BL + ARMCD * AVISIT + us(AVISIT | USUBJID), fev)
  table <- tidy(fit, effects = "fixed", method = "kenward-roger")[c(2, 3, 9), ]
  expect_within(table$std.error / c(0.03354, 1.10115, 1.87402), 1, 3e-4)
  expect_within(table$df, c(193.11, 143.71, 128.69), 0.1)
})

test_that("a balanced design has its exact F test, and censored rows are refused", {
  growth <- transform(
    nlme::Orthodont,
    visit = factor(age),
    Subject = factor(Subject, ordered = FALSE)
  )
  fit <- censored_lmm(distance ~ visit + (1 | Subject), growth)
  exact <- anova(lm(distance ~ Subject + visit, growth))["visit", ]
  found <- anova(fit, method = "kenward-roger")
  expect_within(c(found$DenDF, found$`F value`), c(78, exact$`F value`), 0.05)
  hidden <- update(fit, censored(distance, left = 21) ~ .)
  expect_error(tidy(hidden, method = "kenward-roger"), "profile", class = "limen_error")
})
