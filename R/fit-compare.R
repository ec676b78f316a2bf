# Likelihood-ratio tests between fits, for `anova()`.

# How far the larger of two nested fits may fall short: in log-likelihood, and in its errors.
tolerable_fall <- c(plain = 0.05, errors = 4)

compare_fits <- function(fits, call = caller_env()) {
  fits[] <- Map(\(fit, label) check_fit(fit, arg = label, call = call), fits, names(fits))
  check_comparable(fits, call)
  is_restricted <- vapply(fits, \(fit) isTRUE(fit$arguments$reml), NA)
  if (any(is_restricted)) {
    inform_limen("Fitting {.arg {names(fits)[is_restricted]}} again by maximum likelihood.")
    fits[is_restricted] <- lapply(fits[is_restricted], stats::update, reml = FALSE)
  }
  npar <- vapply(fits, \(fit) as.double(attr(stats::logLik(fit), "df")), 1)
  fits <- fits[order(npar)]
  of_each <- function(measure) vapply(fits, \(fit) as.double(measure(fit)), 1)
  is_apart <- c(FALSE, !mapply(is_nested, fits[-length(fits)], fits[-1]))
  gain <- replace(c(NA, pmax(2 * diff(of_each(stats::logLik)), 0)), is_apart, NA)
  added <- c(NA, diff(sort(npar)))
  table <- data.frame(
    npar = sort(npar),
    AIC = of_each(stats::AIC),
    BIC = of_each(stats::BIC),
    logLik = of_each(stats::logLik),
    Chisq = gain,
    Df = added,
    "Pr(>Chisq)" = ifelse(added > 0, stats::pchisq(gain, added, lower.tail = FALSE), NA),
    row.names = names(fits),
    check.names = FALSE
  )
  formulas <- vapply(fits, \(fit) deparse1(fit$frame$formula), "")
  notes <- sprintf("%s does not contain the fit before it: compare by AIC.", names(fits)[is_apart])
  new_anova(table, c("Likelihood-ratio tests", paste0(names(fits), ": ", formulas), notes))
}

check_comparable <- function(fits, call) {
  refuse_unlike <- function(describe, message) {
    is_like <- vapply(fits, \(fit) isTRUE(all.equal(describe(fit), describe(fits[[1]]))), NA)
    if (!all(is_like)) {
      stop_limen(message, call = call, .envir = rlang::env(unlike = names(fits)[!is_like]))
    }
  }
  refuse_unlike(
    \(fit) lapply(fit$frame[c("lower", "upper")], \(bound) sort(bound[fit$frame$present])),
    c(
      "{.arg {unlike}} must have the first fit's responses.",
      i = "If a covariate is missing in some rows, leave those rows out of every fit."
    )
  )
  refuse_unlike(
    \(fit) attr(stats::logLik(fit), "nobs"),
    "{.arg {unlike}} must be differenced as the first fit is."
  )
  refuse_unlike(
    \(fit) list(fit$frame$group$name, n_group_levels(fit$model)),
    c(
      "{.arg {unlike}} and the first fit differ in their groups, or in the groups' own levels.",
      i = "A likelihood cannot test those. Use {.fn compare_curves}.",
      i = "To test something else, put the group in the formula of every fit."
    )
  )
  if (any(vapply(fits, inherits, NA, "limen_gp_bayes"))) {
    stop_limen("A Bayesian fit has no maximised likelihood to compare.", call = call)
  }
}

# `FALSE` if the mean or the likelihood shows that `larger` does not contain `smaller`.
is_nested <- function(smaller, larger) {
  noise <- sqrt(smaller$likelihood$se^2 + larger$likelihood$se^2)
  fall <- smaller$likelihood$value - larger$likelihood$value
  fall <= sum(tolerable_fall * c(1, noise)) && contains_mean(smaller, larger)
}

contains_mean <- function(smaller, larger) {
  # Rows in another order cannot be paired.
  if (!identical(smaller$frame[c("lower", "upper")], larger$frame[c("lower", "upper")])) {
    return(TRUE)
  }
  free_part <- function(fit) {
    parts <- absorb_coefficients(fit$frame, fixed_values(fit))
    parts <- with_group_levels(parts, fit$model, fit$frame$group$code)
    parts <- subset_parts(parts, fit$frame$present)
    # Differencing takes the place of an intercept.
    parts$design <- cbind(parts$design, if (is_integrated_fit(fit)) 1)
    parts
  }
  inner <- free_part(smaller)
  outer <- free_part(larger)
  needed <- cbind(inner$design, inner$offset - outer$offset)
  all(colSums(qr.resid(qr(outer$design), needed)^2) <= 1e-12 * colSums(needed^2))
}
