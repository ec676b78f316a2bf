# The checks of `diagnose_fit()`. Each is `NULL` where it does not apply.

n_share_replicates <- 50

# `kind` chooses the advice, and `detail` is what that needs to name.
new_check <- function(check, statistic, p_value, kind = check, detail = NULL) {
  list(check = check, statistic = statistic, p.value = p_value, kind = kind, detail = detail)
}

check_skewness <- function(scores) {
  test <- score_test(scores, power = 3)
  new_check("skewness", test$effects * 6, test$p.value)
}

# A score test is far from normal here, so this takes the drawn residuals, and the transformation of
# Anscombe and Glynn (1983).
check_heavy_tails <- function(residuals) {
  n <- as.double(length(residuals))
  squares <- (residuals - mean(residuals))^2
  kurtosis <- mean(squares^2) / mean(squares)^2
  variance <- 24 * n * (n - 2) * (n - 3) / ((n + 1)^2 * (n + 3) * (n + 5))
  standard <- (kurtosis - 3 * (n - 1) / (n + 1)) / sqrt(variance)
  skewness <- 6 * (n^2 - 5 * n + 2) / ((n + 7) * (n + 9)) *
    sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
  df <- 6 + 8 / skewness * (2 / skewness + sqrt(1 + 4 / skewness^2))
  ratio <- (1 - 2 / df) / max(1 + standard * sqrt(2 / (df - 4)), 0)
  score <- (1 - 2 / (9 * df) - ratio^(1 / 3)) / sqrt(2 / (9 * df))
  new_check("heavy tails", kurtosis - 3, stats::pnorm(-score))
}

# A tilt of `t` along the square multiplies the standard deviation by about `exp(t)`.
check_spread_trend <- function(scores, along, name) {
  along <- signif(as.double(along), 10)
  if (vctrs::vec_unique_count(along) < 2) {
    return(NULL)
  }
  test <- score_test(scores, power = 2, cbind(rank(along) / length(along)))
  new_check(paste("spread by", name), exp(test$effects / 2), test$p.value)
}

check_spread_groups <- function(scores, code, name) {
  test <- score_test(scores, power = 2, 1 * outer(code, unique(code)[-1], "=="))
  ratio <- exp(diff(range(0, test$effects)))
  new_check(paste("spread by", name), ratio, test$p.value, "spread by group", name)
}

# Groups of subjects may start alike and then differ in spread, which their residuals all but hide.
# So the fit is compared with one in which each group of the column `name` has its own covariance.
check_own_covariances <- function(fit, name, code, rows) {
  term <- Find(\(own) !is.null(own$visits), fit[["random"]])
  is_shared <- !is.null(term) && is.null(term$arms) && term$kind != "sp_exp"
  subject <- fit$frame$subject$code[rows]
  if (!is_shared || has_robust_errors(fit) || !is_constant_within(code, subject)) {
    return(NULL)
  }
  own <- shared <- str2lang(term$label)
  own[[2]][[3]] <- call("/", as.symbol(name), own[[2]][[3]])
  change <- rlang::new_formula(quote(.), call("+", call("-", quote(.), shared), own))
  larger <- tryCatch(
    suppressMessages(suppressWarnings(stats::update(fit, change))),
    limen_error = \(cause) NULL
  )
  if (!identical(larger$model$is_restricted, fit$model$is_restricted)) {
    return(NULL)
  }
  added <- length(covariance_names(larger)) - length(covariance_names(fit))
  ratio <- 2 * (larger$likelihood$value - fit$likelihood$value)
  size <- length(term$entries)
  subjects <- tapply(!is_censored_row(fit$frame)[rows], code, sum) / size
  p_value <- stats::pchisq(ratio * box_factor(subjects, size), added, lower.tail = FALSE)
  new_check(paste("covariance by", name), ratio / added, p_value, "spread by group", name)
}

# Box's (1949) correction of that ratio, for groups of so many `subjects` with `size` visits.
box_factor <- function(subjects, size) {
  df <- pmax(subjects - 1, 1)
  weight <- (2 * size^2 + 3 * size - 1) / (6 * (size + 1) * (length(df) - 1))
  max(1 - weight * (sum(1 / df) - 1 / sum(df)), 0)
}

# Lag one has the most power against smooth correlation, and the longer run finds cycles.
check_serial <- function(fit, residuals, axis) {
  most <- min(default_lag(fit), diff(range(axis$place[!is.na(residuals)])))
  if (most < 1) {
    return(NULL)
  }
  lags <- residual_correlations(fit, residuals, most, axis)
  p_values <- c(stats::pchisq(lags$statistic[[1]], 1, lower.tail = FALSE), lags$p.value[[most]])
  # Residuals that lack a neighbour would dilute the correlation.
  n <- sum(!is.na(residuals))
  correlation <- lags$correlation[[1]] / (lags$se[[1]]^2 * (n + 2))
  new_check("serial correlation", correlation, min(2 * p_values, 1, na.rm = TRUE))
}

check_outliers <- function(residuals) {
  p_values <- pmin(2 * sum(!is.na(residuals)) * stats::pnorm(-abs(residuals)), 1)
  largest <- which.max(abs(residuals))
  outlying <- which(p_values < 0.05)
  new_check("outlying rows", residuals[[largest]], p_values[[largest]], detail = outlying)
}

check_share_censored <- function(fit, mean, rows, assay) {
  frame <- fit$frame
  observed <- list(below = frame$lower[rows] == -Inf, above = frame$upper[rows] == Inf)
  observed <- Filter(any, observed)
  if (length(observed) == 0) {
    return(NULL)
  }
  replicates <- with_constant_seed(replicate_sampler(fit, mean)(n_share_replicates))
  simulated <- measure(replicates[rows, , drop = FALSE], assay)
  third <- ceiling(3 * (rank(signif(mean[rows], 10)) - 0.5) / length(rows))
  count <- \(is_past) rowsum(1 * is_past, third)
  counts <- unlist(lapply(observed, count))
  simulated <- do.call(rbind, lapply(simulated[names(observed)], count))
  size <- rep(count(rep(TRUE, length(rows))), length(observed))
  # Jeffreys' half keeps a share that no replicate reached above zero.
  share <- (rowSums(simulated) + 0.5) / (size * n_share_replicates + 1)
  # Correlated rows count for less, by the design effect (Kish 1965).
  worth <- pmin(size * share * (1 - share) / apply(simulated, 1, stats::var), 1)
  at_least <- \(count, share) stats::pbeta(share, worth * count, worth * (size - count) + 1)
  tails <- pmin(at_least(counts, share), at_least(size - counts, 1 - share))
  worst <- which.min(tails)
  excess <- (counts / size - share)[[worst]]
  new_check("share censored", excess, min(2 * length(tails) * tails[[worst]], 1))
}
