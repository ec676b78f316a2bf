# Several responses, as in `cbind(a, b) ~ x`, become one in long data.
#
# Those have a row for each response of each row: `.value` holds it, `.response` names it, and
# `.row` is shared by the responses of one row. Every term is crossed with `.response`, and the
# responses of a row have an unstructured covariance. `fit$wide` keeps the user's formula and data.

has_several_responses <- function(formula) {
  rlang::is_formula(formula, lhs = TRUE) && rlang::is_call(formula[[2]], "cbind")
}

# The formula and the data of the call that made `fit`.
as_called <- \(fit) fit[["wide"]] %||% list(formula = fit$frame$formula, data = fit$data)

# The code of each response, by its label.
response_codes <- function(formula) {
  codes <- as.list(formula[[2]])[-1]
  labels <- vapply(codes, \(code) if (is.symbol(code)) as.character(code) else deparse1(code), "")
  stats::setNames(codes, ifelse(rlang::have_name(codes), names(codes), labels))
}

with_response <- \(formula, code) rlang::`f_lhs<-`(formula, code)

# The `formula` and `data` of the long model, and the `wide` ones.
lengthen_model <- function(formula, data, arguments, call = caller_env()) {
  formula <- slim_formula(formula, data, call)
  labels <- names(response_codes(formula))
  if (length(labels) < 2 || anyDuplicated(labels)) {
    stop_limen("{.fn cbind} needs two or more different responses.", call = call)
  }
  long <- lengthen_data(formula, data, call)
  is_present <- matrix(!is.na(long$.value), nrow(data))
  if (!all(colSums(is_present) > 0)) {
    stop_limen("{.code {labels[colSums(is_present) == 0]}} is missing in every row.", call = call)
  }
  # Errors should count the user's rows.
  data$.value <- ifelse(rowSums(is_present) > 0, 0, NA)
  frame <- suppressWarnings(suppressMessages(
    lmm_frame(with_response(formula, quote(.value)), data, arguments, call)
  ))
  data$.value <- NULL
  read_random_terms(frame, data, visits = TRUE, call = call)
  list(
    formula = lengthen_formula(formula, arguments$sigma_by, call),
    data = long,
    wide = list(formula = formula, data = data)
  )
}

# `data` once for each response, with its rows numbered after `first`.
for_each_response <- function(data, labels, first = 0L, rank = seq_len(nrow(data))) {
  long <- vctrs::vec_rep(data, length(labels))
  long$.response <- factor(rep(labels, each = nrow(data)), labels)
  long$.row <- first + rep(rank, length(labels))
  long
}

lengthen_data <- function(formula, data, call, first = 0L) {
  taken <- intersect(c(".value", ".response", ".row"), names(data))
  if (length(taken) > 0) {
    stop_limen("Several responses need the name{?s} {.field {taken}}: rename that.", call = call)
  }
  read <- function(code, label) {
    values <- evaluate_response(with_response(formula, code), data, call)
    vctrs::new_data_frame(read_response(values, label, nrow(data), call))
  }
  codes <- response_codes(formula)
  bounds <- unname(Map(read, codes, names(codes)))
  # The rows are numbered by their values, so that their order changes nothing.
  used <- lapply(data[intersect(all.vars(formula[[3]]), names(data))], strip_labels)
  is_plain <- \(x) is.atomic(x) && is.null(dim(x)) && !is_censored_vector(x)
  keys <- unname(c(unlist(bounds, recursive = FALSE), Filter(is_plain, used)))
  rank <- order(do.call(order, c(keys, method = "radix")))
  long <- for_each_response(data, names(codes), first, rank)
  bounds <- vctrs::vec_rbind(!!!bounds)
  bounds[!has_response(bounds), ] <- NA
  long$.value <- new_censored(bounds$lower, bounds$upper)
  long
}

# `newdata` as a fit of several responses takes it. A row that is also in `given` is the same row,
# so its known responses inform its others.
lengthen_newdata <- function(fit, newdata) {
  if (is.null(fit[["wide"]]) || is.null(newdata) || ".response" %in% names(newdata)) {
    return(newdata)
  }
  long <- for_each_response(newdata, fit$frame$responses, 2L * nrow(fit$data))
  given <- fit$data[fit$data$.row > nrow(fit$wide$data), ]
  used <- intersect(all.vars(fit$wide$formula), names(fit$wide$data))
  if (nrow(given) > 0 && all(used %in% names(newdata))) {
    keys <- vctrs::new_data_frame(Map(join_columns, given[used], long[used]))
    is_given <- seq_len(nrow(keys)) <= nrow(given)
    same <- vctrs::vec_match(keys[!is_given, , drop = FALSE], keys[is_given, , drop = FALSE])
    long$.row <- given$.row[same] %|% long$.row
  }
  long
}

lengthen_formula <- function(formula, sigma_by, call) {
  parts <- split_formula(formula)
  visits <- Filter(Negate(is_bar), parts$random)
  is_unstructured <- vapply(visits, rlang::is_call, NA, "us")
  if (!all(is_unstructured) || (length(visits) > 0 && !is.null(sigma_by))) {
    stop_limen(
      c(
        "Several responses take no covariance over visits but {.fn us}, without {.arg sigma_by}.",
        i = "Write {.code us(visit | subject)}, or {.code us(visit | arm / subject)}."
      ),
      call = call
    )
  }
  of_term <- function(code) {
    if (is_bar(code)) {
      code[[2]] <- by_response(code[[2]])
      return(call("(", code))
    }
    code[[2]][[2]] <- call(":", quote(.response), code[[2]][[2]])
    code
  }
  unit <- if (is.null(sigma_by)) quote(.row) else call("/", as.symbol(sigma_by), quote(.row))
  residual <- if (length(visits) == 0) call("us", call("|", quote(.response), unit))
  terms <- c(by_response(parts$fixed[[3]]), lapply(parts$random, of_term), residual, parts$cluster)
  rlang::new_formula(quote(.value), join_code(terms, "+"), environment(formula))
}

# The right side `code`, with each response's own coefficients.
by_response <- function(code) {
  terms <- stats::terms(rlang::new_formula(NULL, code))
  variables <- as.list(attr(terms, "variables"))[-1]
  crossed <- \(own) join_code(c(quote(.response), variables[own]), ":")
  owns <- c(if (attr(terms, "intercept") == 1) list(NULL), term_variables(terms))
  join_code(c(0, lapply(owns, crossed), variables[attr(terms, "offset")]), "+")
}

# "a:(Intercept)" and "a:x" for R's ".responsea" and ".responsea:x", as `lm()` has them.
name_by_response <- function(names, labels) {
  for (label in labels[order(-nchar(as.character(labels)))]) {
    own <- paste0(".response", label)
    names[names == own] <- paste0(label, ":(Intercept)")
    is_own <- startsWith(names, paste0(own, ":"))
    names[is_own] <- substring(names[is_own], nchar(".response") + 1)
  }
  names
}

# The frame of the long data, as the user knows it.
with_responses <- function(frame, wide) {
  if (is.null(wide)) {
    return(frame)
  }
  frame$responses <- names(response_codes(wide$formula))
  frame$response_label <- deparse1(wide$formula[[2]])
  rename <- \(names) name_by_response(names, frame$responses)
  colnames(frame$design) <- rename(colnames(frame$design))
  frame$recipe$names <- rename(frame$recipe$names)
  if (!is.null(frame$recipe$aliases)) {
    dimnames(frame$recipe$aliases) <- lapply(dimnames(frame$recipe$aliases), rename)
  }
  frame
}

# The fit of one response alone, for the checks and plots that need one scale.
single_response_fit <- function(fit, label) {
  formula <- with_response(fit$wide$formula, response_codes(fit$wide$formula)[[label]])
  suppressMessages(repeat_call(fit, formula, list(fixed = quote_value(NULL))))
}

# A value for each of the long rows, as a matrix with a column for each response.
by_response_column <- function(fit, values) {
  labels <- fit$frame$responses
  if (is.null(labels)) values else `colnames<-`(matrix(values, ncol = length(labels)), labels)
}
