# A mixture as the core searches it: the rows once for each class or component, and where to start.

# The core's input for `fit`. `single(fit, held, component)` gives that of one copy.
mixture_search_input <- function(fit, held, single) {
  model <- fit$model
  count <- c(model$classes$count, model$components$count, 1)[[1]]
  input <- if (has_classes(fit)) {
    join_classes(lapply(seq_len(count), \(k) single(class_view(fit, k), class_part(held, k), 1)))
  } else {
    join_components(lapply(seq_len(count), single, fit = fit, held = held))
  }
  stack <- input$stack
  # The components' odds have no covariates, and their points may lie past the fitted rows.
  data <- vctrs::vec_slice(fit$data, if (has_predictors(fit)) stack$points^0 else stack$points)
  names <- odds_parameters(model)
  free <- setdiff(names, names(held))
  # A block's design for each copy, in which the `sets` of its coefficients apply.
  of_block <- function(block, sets) {
    parts <- odds_parts(block, data, NULL)
    of_set <- function(set) {
      own <- if (set > 0) block$names[, set] else character()
      design <- spread_columns(parts$design[, seq_along(own), drop = FALSE], own, names)
      list(design = design, offset = parts$offset * (set > 0))
    }
    absorb_coefficients(bind_parts(lapply(sets, of_set)), held)
  }
  mixed <- model$classes %||% model$components
  classes <- of_block(mixed %||% model$zeros, seq_len(count) - 1)
  zeros <- if (has_zeros(fit)) {
    marks <- may_be_zero(fit$frame, model$zeros)[stack$points]
    c(of_block(model$zeros, rep(1, count)), list(may_be_zero = rep(marks, count)))
  }
  input$stack$units <- (stack$groups %||% mixture_units(fit))[stack$points]
  input$own <- c(input$own, free)
  input$reml <- FALSE
  input$mixture <- mixture_input(
    count,
    input$stack$units,
    classes,
    zeros,
    odds_basis(rbind(classes$design, zeros$design))
  )
  input
}

# The inputs of several classes, side by side. Each has its own coefficients and terms.
join_classes <- function(copies) {
  input <- join_rows(copies)
  size <- copies[[1]]$n_rows
  each <- seq_along(copies)
  input$design <- block_diagonal(lapply(copies, `[[`, "design"))
  colnames(input$design) <- unlist(Map(
    class_names,
    each,
    lapply(copies, \(own) colnames(own$design))
  ))
  input$own <- unlist(Map(class_names, each, lapply(copies, `[[`, "own")))
  input$fixed <- unlist(lapply(copies, `[[`, "fixed"))
  pad <- function(term, class) {
    absent <- if (term$kind == "noise") length(term$units) + 1 else NA
    term$level <- ifelse(rep(each, each = size) == class, term$level, absent)
    term$design <- term[["design"]][rep(seq_len(size), length(each)), , drop = FALSE]
    term
  }
  input$terms <- do.call(c, lapply(each, \(class) lapply(copies[[class]]$terms, pad, class)))
  input
}

# The inputs of several components, end to end. They have their coefficients and terms in common.
join_components <- function(copies) {
  input <- join_rows(copies)
  before <- seq_along(copies) - 1
  input$design <- do.call(rbind, lapply(copies, `[[`, "design"))
  of_term <- function(...) {
    terms <- list(...)
    step <- if (..1$kind == "noise") 0 else max(..1$level, na.rm = TRUE)
    own <- Map(
      \(term, shift) list(level = term$level + shift, design = term[["design"]]),
      terms,
      before * step
    )
    utils::modifyList(..1, bind_parts(own))
  }
  input$terms <- do.call(Map, c(of_term, lapply(copies, `[[`, "terms")))
  move <- \(links, shift) {
    replace(links, c("rows", "sources"), lapply(links[c("rows", "sources")], `+`, shift))
  }
  if (!is.null(input$links)) {
    input$links <- bind_parts(Map(move, lapply(copies, `[[`, "links"), before * copies[[1]]$n_rows))
  }
  input
}

join_rows <- function(copies) {
  input <- copies[[1]]
  for (name in c("lower", "upper", "weights")) {
    input[[name]] <- unlist(lapply(copies, `[[`, name))
  }
  replace(input, "n_rows", length(input$lower))
}

# The coefficients of some log odds are this matrix times the log odds at the most unlike rows of
# their `design`. Those are the cells of a factor, so a share of none or all puts one at its bound.
odds_basis <- function(design) {
  if (ncol(design) == 0) {
    return(matrix(0, 0, 0))
  }
  rows <- vctrs::vec_sort(vctrs::vec_unique(design))
  chosen <- rows[qr(t(qr.Q(qr(rows))), LAPACK = TRUE)$pivot[seq_len(ncol(design))], , drop = FALSE]
  solve(chosen[order(max.col(chosen != 0, "last")), , drop = FALSE])
}

# A subject starts with this membership of each class but its own, so that every class has every
# row.
least_membership <- 0.02
# The searches for zeros start with these shares of the non-detects as zeros.
zero_starts <- c(0.9, 0.1)

# `input` with the places to search from, and what a class needs.
with_guesses <- function(input, chosen, held) {
  mixture <- input$mixture
  count <- mixture$count
  units <- match(input$stack$units, unique(input$stack$units))
  of_split <- function(split) {
    pmax(rep(split[units], count) == rep(seq_len(count), each = length(units)), least_membership)
  }
  splits <- if (count > 1) row_splits(input, chosen, units) else list(units^0)
  is_ranked <- !any(class_of_names(names(held)) > 0)
  # Held parameters name the classes, and any of them may be the largest.
  if (!is_ranked) {
    splits <- c(splits, lapply(splits, \(split) count + 1 - split))
  }
  is_zero <- utils::tail(input$own, ncol(mixture$basis)) %in% chosen$model$zeros$names
  odds <- lapply(zero_starts * mean(c(mixture$zeros$may_be_zero, 0.5)), \(share) {
    is_zero * stats::qlogis(share)
  })
  pairs <- expand.grid(split = seq_along(splits), odds = seq_along(unique(odds)))
  guess <- \(split, start) list(memberships = of_split(splits[[split]]), odds = odds[[start]])
  input$mixture$guesses <- Map(guess, pairs$split, pairs$odds)
  input$mixture$is_ranked <- is_ranked
  if (has_classes(chosen)) {
    input$mixture$fewest_rows <- 2 * (ncol(input$design) + sum(is.na(input$fixed))) / count
  }
  input
}

# The splits of the `units` by their least-squares residuals: in the response for classes, and in a
# predictor for components. Their sizes split them by spread, and their products with time by slope.
row_splits <- function(input, chosen, units) {
  stack <- input$stack
  time <- as.double(lmm_axis(chosen, NULL)$place)[stack$points] %|% 0
  rows <- which(stack$equation == (chosen$model$components$equation %||% 1))
  rows <- rows[order(units[rows], time[rows])]
  values <- representative_values(input$lower[rows], input$upper[rows])
  residuals <- stats::.lm.fit(input$design[rows, , drop = FALSE], values)$residuals
  split <- \(x) split_subjects(x, units[rows], time[rows], input$mixture$count)
  others <- c(
    list(abs(residuals)),
    if (has_classes(chosen)) list(residuals * (time[rows] - mean(time)))
  )
  unique(c(split(residuals), do.call(c, lapply(others, \(x) utils::head(split(x), 1)))))
}

# The core's maximum likelihood result for `chosen`, with its `score`: Schwarz's (1978) criterion,
# halved, so that higher is better. It counts the subjects, and is `-Inf` if no maximum is sound.
scored_result <- function(chosen, held, result = NULL) {
  parameters <- parameter_names(chosen$frame, names(lmm_links(chosen)))
  held <- held[names(held) %in% parameters]
  result <- result %||%
    tryCatch(fit_lmm_core(chosen, parameters, held, FALSE), limen_error = \(cause) list())
  rows <- chosen$model$rows
  n_units <- sum((chosen$model$counts[rows] %||% rows^0)[!duplicated(mixture_units(chosen)[rows])])
  penalty <- (length(parameters) - length(held)) / 2 * log(n_units)
  c(result, score = (result$fit$log_likelihood %||% -Inf) - penalty)
}

# Warns if fewer classes score higher than the `result` does, or if a class has no finite mean.
check_lmm_classes <- function(fit, chosen, result, call = caller_env()) {
  count <- n_classes(fit)
  with_fewer <- function(size) {
    own <- class_view(chosen, 1)
    own$model$zeros <- chosen$model$zeros
    if (size > 1) with_classes(own, size, fit$arguments$class_by, call) else own
  }
  held <- fixed_values(fit)
  if (!any(class_of_names(names(held)) > 0)) {
    fewer <- vapply(seq_len(count - 1), \(size) scored_result(with_fewer(size), held)$score, 1)
    if (max(fewer) > scored_result(chosen, held, result)$score) {
      warn_spare_classes(count, "BIC")
    }
  }
  likeliest <- max.col(class_chances(fit), "first")
  for (class in seq_len(count)) {
    own <- class_view(fit, class)
    open <- tryCatch(
      find_unbounded(without_rows(own$frame, which(likeliest != class)), own$fixed)$rows,
      limen_error = \(all) which(likeliest == class)
    )
    if (length(open) > 0) {
      warn_limen(
        c(
          "Class {class} has no detected value where {describe_cells(own, open)}.",
          "!" = "Its mean there has no finite estimate, and so neither has the population's.",
          i = "Give the mean fewer terms, or use {.fn censored_gp}."
        ),
        "boundary"
      )
    }
  }
}
