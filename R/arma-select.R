#' Choose the order of a censored ARMA model
#'
#' Fits every order up to `max_order` with [censored_arma()], and ranks the fits by the exact
#' likelihood. A difference within a few times `logLik_se` is Monte Carlo error.
#'
#' Every fit has the differences given in `max_order` and `seasonal`. They are not searched, since
#' likelihoods under different differences are of different data.
#'
#' Larger orders often end on a boundary. Their warnings go into the column `note`; only those of
#' the best fit, and any failure to converge, are raised.
#'
#' @inheritParams censored_arma
#' @param max_order Whole numbers, `c(p, q)` or `c(p, d, q)`: the largest p and q to try.
#' @param ... Further arguments of [censored_arma()], such as `time` and `subject`.
#' @param criterion `"AIC"` or `"BIC"`: what to rank by.
#' @param seasonal `NULL`, or as in [censored_arma()], with the largest seasonal orders to try.
#' @return A tibble, best first, of `p`, `q`, `logLik`, `logLik_se`, `AIC`, `BIC`, `note` and `fit`,
#'   a list of the fits. With three orders it also has `d`, and with `seasonal`, `P`, `D` and `Q`.
#' @examples
#' lake <- data.frame(level = censored(c(LakeHuron), left = 578))
#' orders <- select_arma(level ~ 1, lake, max_order = c(2, 1))
#' orders
#' orders$fit[[1]]
#' @export
select_arma <- function(
  formula,
  data,
  max_order = c(2, 2),
  ...,
  criterion = c("AIC", "BIC"),
  seasonal = NULL
) {
  seasonal <- check_seasonal(seasonal)
  max_order <- check_order(max_order)
  criterion <- check_choice(criterion, c("AIC", "BIC"))
  if (any(c("order", "start") %in% ...names())) {
    stop_limen("{.fn select_arma} sets {.arg order} and {.arg start} itself.")
  }
  orders <- candidate_orders(max_order, seasonal$order)
  attempts <- list()
  for (index in seq_len(nrow(orders))) {
    order <- orders[index, ]
    is_seasonal <- names(order) %in% c("P", "D", "Q")
    is_nested <- (colSums(t(orders) > order) == 0)[seq_along(attempts)]
    start <- best_coefficients(lapply(attempts[is_nested], `[[`, "value"))
    attempts[[index]] <- collect_warnings(censored_arma(
      formula,
      data,
      order = order[!is_seasonal],
      seasonal = if (any(is_seasonal)) list(order = order[is_seasonal], period = seasonal$period),
      start = start,
      ...
    ))
  }
  fits <- lapply(attempts, `[[`, "value")
  overview <- vctrs::vec_rbind(!!!lapply(fits, glance))
  first_lines <- function(attempt) {
    messages <- vapply(attempt$warnings, function(x) cli::ansi_strip(conditionMessage(x)), "")
    paste(sub("(?s)[.]\\s.*", ".", gsub("\n", " ", messages), perl = TRUE), collapse = " ")
  }
  table <- tibble::tibble(
    tibble::as_tibble(orders),
    overview[c("logLik", "logLik_se", "AIC", "BIC")],
    note = vapply(attempts, first_lines, character(1)),
    fit = fits
  )
  ranking <- order(table[[criterion]])
  for (warning in attempts[[ranking[[1]]]]$warnings) {
    rlang::cnd_signal(warning)
  }
  stuck <- setdiff(which(!overview$converged), ranking[[1]])
  if (length(stuck) > 0) {
    models <- vapply(fits[stuck], \(fit) describe_orders(fit$model), "") # nolint
    warn_limen("The fit did not converge for {models}.", "convergence")
  }
  table[ranking, ]
}

# A matrix with a row for each model, in which a nested one comes before those that hold it.
candidate_orders <- function(max_order, max_seasonal) {
  ranges <- function(largest, names) {
    full <- with_differences(largest)
    stats::setNames(list(0:full[[1]], full[[2]], 0:full[[3]]), names)
  }
  plain <- ranges(max_order, c("p", "d", "q"))[c(TRUE, length(max_order) == 3, TRUE)]
  seasonal <- if (!is.null(max_seasonal)) ranges(max_seasonal, c("P", "D", "Q"))
  as.matrix(expand.grid(c(plain, seasonal)))
}

# Starting from the best nested fit keeps a larger model from ending on a lower maximum.
best_coefficients <- function(fits) {
  if (length(fits) > 0) {
    best <- fits[[which.max(vapply(fits, stats::logLik, double(1)))]]
    best$coefficients[coefficient_names(best$model)]
  }
}

collect_warnings <- function(code) {
  warnings <- list()
  value <- withCallingHandlers(code, limen_warning = function(warning) {
    warnings <<- c(warnings, list(warning))
    invokeRestart("muffleWarning")
  })
  list(value = value, warnings = warnings)
}
