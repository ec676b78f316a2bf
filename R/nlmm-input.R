# A nonlinear model's rows and targets, as the core takes them: in blocks, each of one subject.

# Rows that belong to no subject are dealt into blocks of about this many.
rows_in_free_block <- 64

# The core's model and fitted `rows`, with the coefficients `known`.
nlmm_input <- function(fit, known, call = caller_env()) {
  frame <- fit$frame
  model <- fit$model
  labels <- frame$subject$levels[frame$subject$code]
  # By their labels, so that the order of the levels changes nothing.
  keys <- c(list(as.character(labels %||% frame$present)), asplit(frame$covariates, 2))
  rows <- sorted_rows(frame, lapply(keys, as.vector))
  c(
    nlmm_blocks(frame, rows, labels, model, known, call),
    list(
      expression = model$expression,
      is_linked = model$links != "identity",
      owners = model$owners[!colnames(frame$design) %in% names(known)],
      random = match(model$effects, names(model$links)),
      is_correlated = fit$arguments$correlated,
      fixed = unname(c(known, double())[c(names(random_links(fit$random)), "sigma")])
    )
  )
}

# The `rows` of `parts`, which are like a frame's, and the `labels` of their blocks.
nlmm_blocks <- function(parts, rows, labels, model, known, call) {
  block <- if (is.null(labels)) {
    seq_along(rows) %% ceiling(length(rows) / rows_in_free_block)
  } else {
    vctrs::vec_group_id(labels[rows])
  }
  rows <- rows[order(block)]
  sizes <- rle(sort(block))$lengths
  labels <- labels[rows[cumsum(sizes)]] %||% rep(NA, length(sizes))
  own <- subset_parts(parts[c("lower", "upper", "design", "offsets", "covariates")], rows)
  is_known <- colnames(own$design) %in% names(known)
  held <- known[colnames(own$design)[is_known]] *
    outer(model$owners[is_known], seq_along(model$links), "==")
  own$offsets <- own$offsets + own$design[, is_known, drop = FALSE] %*% held
  own$design <- own$design[, !is_known, drop = FALSE]
  doses <- model$doses %||% list(time = 0, amount = 1, subject = list(code = 1))
  given <- dose_rows(doses, labels, call)
  c(own, list(
    rows = rows,
    labels = labels,
    sizes = sizes,
    n_doses = lengths(given),
    dose_times = doses$time[unlist(given)],
    dose_amounts = doses$amount[unlist(given)]
  ))
}

# The targets at `newdata`, or at the fitted rows: their `data`, `type`, and the `rows` that can be
# predicted, in the order of their `blocks`. Measurements are drawn within the `bounds`, if any.
nlmm_targets <- function(fit, newdata, type, call = caller_env(), bounds = NULL) {
  frame <- fit$frame
  data <- if (is.null(newdata)) fit$data else check_data(newdata, "newdata", call)
  name <- frame$subject$name
  labels <- if (isTRUE(name %in% names(data))) read_column(data, name, call)
  has_effects <- length(fit$random) > 0
  default <- if (has_effects && !is.null(labels)) "subject" else "mean"
  type <- check_choice(type %||% default, c("subject", "mean", "typical", "response"), "type", call)
  type <- if (type == "subject" && !has_effects) "mean" else type
  parts <- if (is.null(newdata)) frame else new_design(frame$recipe, data, call = call)
  parts[c("lower", "upper")] <- bounds %||% list(rep(-Inf, nrow(data)), rep(Inf, nrow(data)))
  rows <- which(!is.na(rowSums(cbind(parts$design, parts$offsets, parts$covariates))))
  # Rows with no subject belong to one new subject.
  labels <- labels %||% if (has_effects && type %in% c("subject", "response")) rep(NA, nrow(data))
  blocks <- nlmm_blocks(parts, rows, labels, fit$model, fixed_values(fit), call)
  list(data = data, type = type, rows = blocks$rows, blocks = blocks)
}

# The core's answer to a `request` about the `targets`, under each row of `values`. Subjects are new
# unless `is_given` their rows.
query_nlmm <- function(fit, targets, values, request = NULL, is_given = TRUE, call = caller_env()) {
  input <- nlmm_input(fit, fixed_values(fit), call)
  is_given <- is_given && length(fit$random) > 0 && targets$type %in% c("subject", "response")
  sources <- match_units(targets$blocks$labels, list(levels = input$labels))
  input <- c(input, request, list(
    targets = targets$blocks,
    is_typical = targets$type == "typical",
    sources = if (is_given) sources else NA * sources,
    estimates = values[, c(free_mean_names(fit), covariance_names(fit)), drop = FALSE]
  ))
  call_core(\(x) .Call(wrap__nlmm_query, x), input, "Predicting", call)
}

# A fit of one parameter's regression, for what needs only its terms.
parameter_fit <- function(fit, name) {
  own <- fit$model$owners == match(name, names(fit$model$links))
  recipe <- fit$frame$recipe$parts[[name]]
  formula <- fit$arguments$parameters[[match(name, names(fit$model$links))]]
  fit$frame$design <- `colnames<-`(fit$frame$design[, own, drop = FALSE], recipe$names)
  fit$frame[c("formula", "recipe")] <- list(formula, recipe)
  fit$spread <- \(rows) `colnames<-`(rows %*% diag(length(own))[own, , drop = FALSE], NULL)
  structure(fit, class = "limen_fit")
}

# The list of matrices over the mean's coefficients that `find()` gives for a fit. For a nonlinear
# fit, those of each parameter's regression.
by_regression <- function(fit, find) {
  if (has_lmm_classes(fit)) {
    return(lapply(find(class_view(fit, 1)), \(rows) diag(n_classes(fit)) %x% rows))
  }
  if (!is_nonlinear(fit)) {
    return(find(fit))
  }
  of_parameter <- function(name) {
    own <- parameter_fit(fit, name)
    found <- find(own)
    stats::setNames(lapply(found, own$spread), sprintf("%s~%s", name, names(found)))
  }
  do.call(c, lapply(names(fit$model$links), of_parameter))
}

#' @export
model.matrix.limen_nlmm <- function(object, data = NULL, ...) {
  warn_unused_dots(...)
  if (is.null(data)) object$frame$design else mean_design(object, check_data(data))$design
}

#' @export
model.frame.limen_nlmm <- function(formula, ...) {
  warn_unused_dots(...)
  frame <- formula$frame
  columns <- join_code(rlang::syms(c(frame$recipe$columns, frame$subject$name)), "+") %||% 1
  whole <- rlang::new_formula(frame$formula[[2]], columns, environment(frame$formula))
  stats::model.frame(whole, formula$data, na.action = stats::na.pass)
}

#' @export
terms.limen_nlmm <- function(x, ...) stats::terms(stats::model.frame(x, ...))

#' @exportS3Method emmeans::recover_data
recover_data.limen_nlmm <- function(object, param = NULL, ...) { # nolint: object_name_linter.
  param <- check_choice(param, names(object$model$links), call = NULL)
  recover_data.limen_fit(parameter_fit(object, param), ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.limen_nlmm <- function(object, trms, xlev, grid, param, vcov. = NULL, ...) { # nolint
  own <- parameter_fit(object, param)
  new_basis(own$spread(mean_design(own, grid)$design), with_given_vcov(object, vcov.)$inference)
}
