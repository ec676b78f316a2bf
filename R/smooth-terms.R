# mgcv's smooth terms, as columns of the mean and a penalised basis.
#
# mgcv builds each term's basis and penalties. What no penalty touches, such as a straight line,
# joins the design. The rest is the frame's `basis`, whose coefficients the core integrates out.
#
# `recipe$smooths` has a `recipe` for the terms' variables, and mgcv's objects as `terms`. Each of
# those also has its `variables`, and the maps from its columns to its `free` and `penalised` ones.
# Each of the `blocks` has the `columns` of the basis that share some `penalties`, and their
# `links`.

is_smooth_term <- \(code) rlang::is_call(code, c("s", "te", "ti", "t2"), ns = c("", "mgcv"))

has_smooths <- \(fit) !is.null(fit$frame$recipe[["smooths"]])

smooth_links <- \(frame) random_links(frame$recipe[["smooths"]]$blocks)

# The names of the design's columns that belong to smooth terms.
smooth_columns <- function(frame) {
  as.character(unlist(lapply(frame$recipe[["smooths"]]$terms, \(term) colnames(term$free))))
}

# Those, and the terms' sds.
smooth_parameters <- \(frame) c(smooth_columns(frame), names(smooth_links(frame)))

smooth_arguments <- function(code) {
  arguments <- as.list(code)[-1]
  arguments[rlang::names2(arguments) %in% c("", "by")]
}

# The model frame of the variables of the smooth `calls`, as from `read_variables()`.
read_smooth_variables <- function(calls, formula, data, time, call) {
  held <- Find(\(code) "sp" %in% names(code), calls)
  if (!is.null(held)) {
    stop_limen(
      c(
        "{.code {deparse1(held)}} can't take {.arg sp}.",
        i = "Hold the term's sd in {.arg fixed}."
      ),
      call = call
    )
  }
  codes <- unique(unlist(lapply(calls, smooth_arguments), use.names = FALSE))
  # Within a term, these are arithmetic and not a formula's operators.
  is_arithmetic <- \(code) rlang::is_call(code, c("+", "-", "*", "/", "^", ":", "(", "%in%"))
  guarded <- lapply(codes, \(code) if (is_arithmetic(code)) call("identity", code) else code)
  formula <- rlang::new_formula(NULL, join_code(guarded, "+"), environment(formula))
  read <- read_variables(formula, data, FALSE, call, time)
  names(read$variables) <- vapply(codes, deparse1, "")
  c(read, list(codes = codes))
}

# The `variables` under the plain names that mgcv is given, with times as numbers.
mgcv_data <- function(variables) {
  plain <- lapply(variables, \(x) if (is.factor(x) || is.matrix(x)) x else as.double(x))
  vctrs::new_data_frame(rlang::set_names(plain, sprintf("v%d_", seq_along(plain))))
}

# The `smooths` of a recipe, with the terms' `columns` at every row.
build_smooths <- function(calls, read, knots, present, call) {
  data <- mgcv_data(read$variables)
  labels <- names(read$variables)
  rename <- function(code) {
    is_variable <- c(FALSE, rlang::names2(as.list(code)[-1]) %in% c("", "by"))
    code[is_variable] <- rlang::syms(names(data)[match(as.list(code)[is_variable], read$codes)])
    replace(code, 1, list(as.symbol(rlang::call_name(code))))
  }
  if (!is.null(knots) && !(is.list(knots) && all(rlang::names2(knots) %in% labels))) {
    stop_limen("{.arg knots} must be a list with names among {.val {labels}}.", call = call)
  }
  knots <- if (!is.null(knots)) {
    rlang::set_names(lapply(knots, as.double), names(data)[match(names(knots), labels)])
  }
  set_up <- function(calls) {
    formula <- rlang::new_formula(
      quote(zero),
      join_code(lapply(calls, rename), "+"),
      environment(read$recipe$terms)
    )
    rows <- add_columns(vctrs::vec_slice(data, present), list(zero = double(sum(present))))
    with_constant_seed(mgcv::gam(formula, data = rows, knots = knots, fit = FALSE))
  }
  setup <- tryCatch(set_up(calls), error = function(cause) {
    fails <- \(code) inherits(try(set_up(list(code)), silent = TRUE), "try-error")
    stop_smooth(Find(fails, calls) %||% join_code(calls, "+"), read, present, cause, call)
  })
  terms <- lapply(setup$smooth, name_smooth, rlang::set_names(labels, names(data)))
  columns_of <- function(term) {
    fitted <- setup$X[, term$first.para:term$last.para, drop = FALSE]
    # mgcv predicts a `t2()` in other coordinates than it fits it in.
    if (!is.null(setup$P)) {
      predicted <- cbind(1, mgcv::PredictMat(term, vctrs::vec_slice(data, present)))
      term$to_fitted <- qr.coef(qr(predicted), fitted)
      term$to_fitted[is.na(term$to_fitted)] <- 0
    }
    columns <- predict_smooth(term, data, !present)
    columns[present, ] <- fitted
    list(term = split_penalties(term), columns = columns)
  }
  built <- lapply(terms, columns_of)
  columns <- lapply(built, `[[`, "columns")
  c(
    link_smooths(lapply(built, `[[`, "term"), columns, present),
    list(recipe = read$recipe, columns = columns)
  )
}

stop_smooth <- function(code, read, present, cause, call) {
  own <- match(smooth_arguments(code), read$codes)
  own <- own[!is.na(own) & rlang::names2(smooth_arguments(code)) == ""]
  count <- vctrs::vec_unique_count(read$variables[present, own, drop = FALSE]) # nolint
  is_few <- grepl("unique|knots|insufficient", conditionMessage(cause))
  stop_limen(
    c(
      "Can't build the basis of {.code {deparse1(code)}}.",
      i = if (is_few) "It has {count} distinct value{?s}. Lower its {.arg k}, or use a factor."
    ),
    if (is_few) "data" else "input",
    parent = cause,
    call = call
  )
}

# `term` with its `title` and `variables` in the user's words.
name_smooth <- function(term, labels) {
  term$title <- term$label
  for (name in names(labels)) {
    term$title <- gsub(name, labels[[name]], term$title, fixed = TRUE)
  }
  term$variables <- unname(labels[term$term])
  term$X <- NULL
  term
}

# A term's columns at the `wanted` rows that have its variables, and otherwise `NA`.
predict_smooth <- function(term, data, wanted = TRUE) {
  rows <- which(wanted & vctrs::vec_detect_complete(data[setdiff(c(term$term, term$by), "NA")]))
  columns <- matrix(NA_real_, nrow(data), term$last.para - term$first.para + 1)
  if (length(rows) > 0) {
    own <- mgcv::PredictMat(term, vctrs::vec_slice(data, rows))
    columns[rows, ] <- if (is.null(term$to_fitted)) own else cbind(1, own) %*% term$to_fitted
  }
  columns
}

# `term` with its two maps. On the penalised columns, its penalties sum to the identity.
split_penalties <- function(term) {
  size <- term$last.para - term$first.para + 1
  penalties <- lapply(term$S, \(own) own / norm(own, "F"))
  spectrum <- eigen(Reduce(`+`, penalties, matrix(0, size, size)), symmetric = TRUE)
  is_penalised <- spectrum$values > spectrum$values[[1]] * .Machine$double.eps^0.8
  term$free <- spectrum$vectors[, !is_penalised, drop = FALSE]
  colnames(term$free) <- sprintf("%sFx%d", term$title, seq_len(ncol(term$free)))
  term$penalised <- t(
    t(spectrum$vectors[, is_penalised, drop = FALSE]) / sqrt(spectrum$values[is_penalised])
  )
  colnames(term$penalised) <- sprintf("%s.%d", term$title, seq_len(ncol(term$penalised)))
  term$S <- lapply(penalties, \(own) unname(crossprod(term$penalised, own %*% term$penalised)))
  term
}

# The `terms` and their `blocks`. Terms with the same `id` form one block. It is scaled so that with
# every sd at one, its wiggles have a mean square of one before any data.
link_smooths <- function(terms, columns, present) {
  ids <- vapply(seq_along(terms), \(index) paste(terms[[index]]$id %||% -index), "")
  is_penalised <- lengths(lapply(terms, `[[`, "S")) > 0
  blocks <- list()
  for (own in unname(split(
    which(is_penalised),
    factor(ids, unique(ids))[is_penalised],
    drop = TRUE
  ))) {
    square <- \(index) {
      sum((columns[[index]][present, , drop = FALSE] %*% terms[[index]]$penalised)^2)
    }
    size <- sqrt(sum(vapply(own, square, 1)) / sum(present))
    terms[own] <- lapply(terms[own], \(term) {
      replace(term, "penalised", list(term$penalised / size))
    })
    penalties <- do.call(Map, c(\(...) block_diagonal(list(...)), lapply(terms[own], `[[`, "S")))
    suffixes <- if (length(penalties) > 1) seq_along(penalties) else ""
    blocks <- c(blocks, list(list(
      columns = unlist(lapply(terms[own], \(term) colnames(term$penalised))),
      penalties = penalties,
      links = named_links("log", "sd_", terms[[own[[1]]]]$title, suffixes)
    )))
  }
  list(terms = terms, blocks = blocks)
}

# `parts` with the free columns of the `smooths` in their design, and with their `basis`.
with_smooth_parts <- function(parts, smooths, columns) {
  mapped <- \(map) do.call(cbind, Map(\(own, term) own %*% term[[map]], columns, smooths$terms))
  parts$design <- cbind(parts$design, mapped("free"))
  parts$basis <- mapped("penalised")
  parts
}

# The terms' columns at `newdata`.
new_smooth_columns <- function(smooths, newdata, needed, call) {
  data <- mgcv_data(new_variables(smooths$recipe, newdata, needed, call))
  lapply(smooths$terms, predict_smooth, data)
}

# The core's terms at the fitted `rows` and then at `n_targets` others, whose `basis` may be given.
# Smooths whose coefficients are `known` are in the offset instead.
smooth_input <- function(frame, rows, known, n_targets = 0, basis = NULL) {
  of_block <- function(block) {
    columns <- block$columns
    own <- basis[, columns, drop = FALSE] %||% matrix(0, n_targets, length(columns))
    design <- rbind(frame$basis[rows, columns, drop = FALSE], own) * !columns[[1]] %in% names(known)
    list(
      kind = "smooth",
      level = rep(1, nrow(design)),
      design = design,
      penalties = do.call(cbind, block$penalties)
    )
  }
  lapply(frame$recipe[["smooths"]]$blocks, of_block)
}

# A smooth of time alone, or for each group, is what a curve is already.
check_smooths_beside_curve <- function(frame, call = caller_env()) {
  smooths <- frame$recipe[["smooths"]]
  by_names <- c(
    "NA",
    sprintf("v%d_", match(frame$group$name, names(attr(smooths$recipe$terms, "dataClasses"))))
  )
  is_covered <- function(term) {
    is_cyclic <- inherits(term, c("cyclic.smooth", "cpspline.smooth"))
    identical(term$variables, frame$time$name) && term$by %in% by_names && !is_cyclic
  }
  covered <- Find(is_covered, smooths$terms)
  if (!is.null(covered)) {
    stop_limen(
      c(
        "The curve over {.field {frame$time$name}} already covers {.code {covered$title}}.",
        i = "Leave the term out, or fit it with {.fn censored_lmm}."
      ),
      call = call
    )
  }
}
