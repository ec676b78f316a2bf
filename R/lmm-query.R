# Asking the core about the targets of a mixed model, given its data.
#
# The core's posterior is that of a normal model with unit weights. Weighted subjects are therefore
# repeated, under t errors each subject is rescaled by a draw of its precision, and censored
# predictors take drawn values.

# The draws of the precisions, or of the predictors, that a set of draws is spread over.
most_outer_draws <- 100

# The targets at `newdata`, or at the fitted rows. `rows` are those that can be predicted, and the
# other elements are cut to them. With censored `predictors`, `points` are their places in those.
lmm_targets <- function(fit, newdata, type, call = caller_env()) {
  type <- check_choice(
    type %||% "effects",
    c("effects", "mean", "subject", "response"),
    "type",
    call
  )
  newdata <- if (!is.null(newdata)) lengthen_newdata(fit, check_data(newdata, "newdata", call))
  frame <- fit$frame
  parts <- if (is.null(newdata)) frame else new_design(frame$recipe, newdata, call = call)
  parts <- mean_parts(parts)
  is_whole <- type %in% c("subject", "response")
  random <- random_targets(
    fit$random,
    newdata,
    environment(frame$formula),
    used = is_whole | (type == "effects" & vapply(fit$random, is_lasting, NA)),
    unnamed = if (is_whole) "new" else "omit",
    call = call
  )
  is_known <- is_predictable(parts) & has_random_design(random)
  targets <- list(
    data = newdata %||% fit$data,
    rows = seq_along(is_known),
    parts = parts,
    random = random,
    with_noise = type == "response" && fit$model$has_noise
  )
  if (!is.null(fit[["wide"]])) {
    targets$data$.row <- NULL
  }
  if (targets$with_noise) {
    groups_of <- if (is.null(newdata)) noise_groups else new_noise_groups
    targets$noise <- groups_of(fit$model, targets$data, call)
    is_known <- is_known & !is.na(targets$noise)
  }
  if (has_predictors(fit)) {
    targets$predictors <- predictor_parts(fit, newdata, call)
    targets$points <- targets$rows + if (is.null(newdata)) 0L else nrow(fit$data)
  }
  subset_targets(targets, which(is_known & is_estimable(fit$inference, parts$design)))
}

subset_targets <- function(targets, kept) {
  own <- intersect(c("rows", "noise", "points"), names(targets))
  targets[own] <- subset_parts(targets[own], kept)
  targets$parts <- subset_parts(targets$parts, kept)
  targets$random <- lapply(targets$random, subset_parts, kept)
  targets
}

# The core's input for the fitted rows, with the `known` coefficients in the offset. Copies of
# weighted subjects follow the originals. `source` is the fitted row behind each.
lmm_input <- function(fit, targets = NULL, known = held_coefficients(fit), call = caller_env()) {
  rows <- fit$model$rows
  copy <- rep(0L, length(rows))
  if (!is.null(fit$model$counts)) {
    counts <- fit$model$counts[rows]
    check_memory(400 * sum(counts), "Predict with {.code type = \"mean\"}.", call)
    copy <- sequence(counts) - 1L
    rows <- rep(rows, counts)[order(copy)]
    copy <- sort(copy)
  }
  random <- random_input(fit$random, rows, targets$random)
  for (index in if (any(copy > 0)) seq_along(random)) {
    level <- random[[index]]$level
    shifted <- level + max(level, na.rm = TRUE) * c(as.double(copy), double(length(targets$rows)))
    random[[index]]$level <- match(shifted, unique(shifted), incomparables = NA)
  }
  groups <- c(noise_groups(fit$model, fit$data)[rows], targets[["noise"]])
  n_plain <- if (isTRUE(targets$with_noise)) 0 else length(targets$rows)
  noise <- lmm_noise_terms(groups, rep(1, length(noise_names(fit$model))), n_plain)
  smooths <- smooth_input(fit$frame, rows, known, length(targets$rows), targets$parts$basis)
  c(
    latent_input(fit$frame, rows, known),
    list(
      source = rows,
      terms = c(list(), random, smooths, noise),
      n_rows = length(rows),
      n_targets = length(targets$rows),
      parameters = t(fit$coefficients[covariance_names(fit)])
    )
  )
}

query_lmm <- function(fit, input, parts, request, call) {
  input[names(request)] <- request
  check_query_memory(input, call)
  routine <- \(x) .Call(wrap__lmm_query, x)
  query_core(routine, input, parts, held_coefficients(fit), "Predicting", call)
}

# For each of the rows and then the targets of `input`, a number that its subject shares.
subject_of_points <- function(input) {
  size <- input$n_rows + input$n_targets
  levels <- lapply(Filter(\(term) term$kind != "noise", input$terms), `[[`, "level")
  if (length(levels) == 0) {
    return(seq_len(size))
  }
  # Each term numbers the subjects in its own way, and a point may have only some of the terms.
  subject <- seq_len(size)
  for (level in c(levels, levels)) {
    has <- !is.na(level)
    subject[has] <- stats::ave(subject[has], level[has], FUN = min)
  }
  subject
}

# `n` draws, as columns, of the root of each point's precision under t errors.
draw_scales <- function(fit, input, parameters, n, call) {
  estimate <- fit$inference$estimate
  centred <- input
  centred[c("lower", "upper", "design")] <- latent_input(fit$frame, input$source, estimate)
  centred[c("parameters", "n", "seed")] <- list(parameters, n, draw_seed())
  of_rows <- call_core(\(x) .Call(wrap__lmm_precisions, x), centred, "Predicting", call)$precisions
  subject <- subject_of_points(input)
  unseen <- unique(subject[subject > input$n_rows])
  strata <- vapply(unseen, \(one) sample.int(n) - stats::runif(n), double(n))
  half <- parameters[[length(parameters)]] / 2
  of_unseen <- t(matrix(stats::qgamma(strata / n, half, half), n))
  sqrt(rbind(of_rows, of_unseen)[match(subject, c(seq_len(input$n_rows), unseen)), , drop = FALSE])
}

scale_rows <- function(input, scale) {
  for (name in c("lower", "upper", "design")) {
    input[[name]] <- input[[name]] * scale
  }
  input
}

# `n` joint `draws` of the targets, spread over the rows of `values` of the parameters; the
# `completions` of the censored rows behind the first; and the `sampler`. Any predictors and
# precisions are drawn `count` times in all.
draw_lmm <- function(fit, targets, n, values, call, count = min(n, most_outer_draws)) {
  m <- nrow(values)
  if (m > 1 && (has_predictors(fit) || fit$model$has_tails)) {
    return(spread_draws(n, m, function(row, each) {
      draw_lmm(fit, targets, each, values[row, , drop = FALSE], call, ceiling(count / m))
    }))
  }
  if (has_predictors(fit)) {
    drawn <- draw_predictors(fit, count, targets, values[1, ], call)
    return(spread_draws(n, count, function(index, each) {
      own <- given_predictors(fit, drawn, index, targets)
      draw_lmm(own$fit, own$targets, each, values, call)
    }))
  }
  input <- lmm_input(fit, targets, call = call)
  parameters <- values[, covariance_names(fit), drop = FALSE]
  request <- function(n) {
    list(
      want = "draws",
      n = n,
      seed = draw_seed(),
      parameters = parameters,
      completes_all = targets$completes_all
    )
  }
  if (!fit$model$has_tails) {
    answer <- query_lmm(fit, input, targets$parts, request(ceiling(n / m)), call)
    return(replace(answer, "draws", list(draws_in_turn(answer$draws, n, m))))
  }
  scales <- draw_scales(fit, input, parameters, count, call)
  spread_draws(n, count, function(index, each) {
    of_rows <- scales[seq_len(input$n_rows), index]
    own <- scales[-seq_len(input$n_rows), index]
    parts <- lapply(targets$parts, `*`, own)
    answer <- query_lmm(fit, scale_rows(input, of_rows), parts, request(each), call)
    answer$draws <- answer$draws / own
    answer$completions <- answer$completions / of_rows[input$lower < input$upper]
    answer
  })
}
