# A visual predictive check under censoring: the data beside data simulated from the fit.

check_percentiles <- c("10th percentile" = 0.1, "median" = 0.5, "90th percentile" = 0.9)

# A panel has at most this many bins of time, with about this many rows in each or more.
most_check_bins <- 15
fewest_in_bin <- 8

# Long data get fewer replicates, down to the fewest, and simulate them in batches of bounded size.
check_replicates <- c(fewest = 100, most = 500)
numbers_in_batch <- 4e6

# A function of `n` that gives as many uncensored replicates of the data, as columns.
replicate_sampler <- function(fit) UseMethod("replicate_sampler")

#' @export
replicate_sampler.limen_fit <- function(fit) function(n) simulate_response(fit, n) # nolint

# A new mean curve would make the bands so wide that no fit could fail.
#' @export
replicate_sampler.limen_gp <- function(fit) { # nolint: object_name_linter.
  mean <- stats::predict(fit, type = "mean")$.fitted
  function(n) mean + simulate_deviations(fit, n)
}

simulate_deviations <- function(fit, n) {
  draws <- matrix(stats::rnorm(nrow(fit$data) * n, sd = stats::sigma(fit)), ncol = n)
  if (!is.null(fit$frame$subject$name)) {
    targets <- gp_targets(fit, NULL, "deviation")
    request <- c(list(want = "prior", n = n, seed = draw_seed()), posterior_input.limen_gp(fit))
    draws[targets$rows, ] <- draws[targets$rows, ] + query_gp(fit, targets, request)$draws
  }
  draws
}

# `time` has a number, a time or a visit for each row of the data.
plot_check <- function(
  fit,
  view,
  subjects = NULL,
  time = NULL,
  time_label = NULL,
  call = caller_env()
) {
  sampler <- replicate_sampler(fit)
  axis <- check_axis(fit, sampler, time, time_label)
  shown <- fit$frame$present & !is.na(axis$place) & in_window(axis$place, view)
  if (!is.null(subjects)) {
    shown <- shown & fit$frame$subject$code %in% choose_subjects(subjects, fit$frame$subject, call)
  }
  if (!any(shown)) {
    stop_limen("No response lies between {.arg from} and {.arg to}.", call = call)
  }
  table <- with_constant_seed(check_table(fit, sampler, axis$place, which(shown), view$level))
  draw_check(check_in_view(table, view), axis, view)
}

# Evaluates `code` under one seed and generator, and leaves R's own as they were.
with_constant_seed <- function(code) {
  global <- globalenv()
  saved <- global$.Random.seed
  kinds <- RNGkind()
  on.exit(
    if (is.null(saved)) {
      suppressWarnings(RNGkind(kinds[[1]], kinds[[2]], kinds[[3]]))
      rm(".Random.seed", envir = global)
    } else {
      global[[".Random.seed"]] <- saved
    }
  )
  set.seed(constant_seed, "Mersenne-Twister", "Inversion", "Rejection")
  code
}

# Each row's `place` on the horizontal axis, the axis's `label`, and the names of any `visits`.
check_axis <- function(fit, sampler, time, label) {
  fitted <- fit$frame$time
  if (is.null(time) && !is.null(fitted$name)) {
    time <- number_to_time(fitted$value, fitted)
  }
  if (is.null(time)) {
    mean <- with_constant_seed(rowMeans(sampler(check_replicates[["fewest"]])))
    # Rows with the same covariates share a place, whatever the noise of their simulations.
    alike <- vctrs::vec_group_id(cbind(fit$frame$design, fit$frame$offset))
    return(list(place = stats::ave(mean, alike), label = "fitted mean"))
  }
  label <- label %||% fitted$name %||% "time"
  if (is.character(time) || is.factor(time) || is.logical(time)) {
    visits <- read_units(list(visit = time[!is.na(time)]), "visit")$levels
    return(list(place = match(time, visits), label = label, visits = as.character(visits)))
  }
  list(place = axis_time(time), label = label)
}

# The fit's groups; or else a covariate that sorts its subjects into a few, as an arm does.
check_panels <- function(fit, place, most = 4) {
  frame <- fit$frame
  if (!is.null(frame$group$name)) {
    return(panel_labels(frame$group$code, frame$group))
  }
  for (name in intersect(frame$recipe$columns, names(fit$data))) {
    column <- strip_labels(fit$data[[name]])
    if (!is.atomic(column) || !is.null(dim(column))) {
      next
    }
    known <- column[frame$present]
    count <- length(unique(known))
    is_fixed_by <- function(key) is_constant_within(known, key[frame$present])
    sorts_subjects <- is.null(frame$subject$name) || is_fixed_by(frame$subject$code)
    if (count %in% 2:most && !anyNA(known) && sorts_subjects && !is_fixed_by(place)) {
      units <- read_units(stats::setNames(list(known), name), name)
      return(panel_labels(match_units(column, units), units))
    }
  }
  factor(character(length(place)))
}

is_constant_within <- function(values, key) all(values == values[match(key, key)], na.rm = TRUE)

# A row for each panel, bin and statistic: the data's `.value`, and the simulations' `.fitted`
# (their median), `.lower` and `.upper`.
check_table <- function(fit, sampler, place, rows, level) {
  frame <- fit$frame
  panel <- check_panels(fit, place)[rows]
  assay <- infer_assay(frame, as.double(place), rows)
  place <- place[rows]
  bin <- stats::ave(as.double(place), panel, FUN = bin_times)
  cells <- vctrs::vec_group_loc(data.frame(panel, bin))$loc
  summarise <- function(measured) {
    do.call(rbind, lapply(cells, \(own) cell_statistics(measured, own)))
  }

  lower <- frame$lower[rows]
  upper <- frame$upper[rows]
  values <- representative_values(lower, upper)
  measured <- lapply(list(values = values, below = lower == -Inf, above = upper == Inf), as.matrix)
  observed <- drop(summarise(measured))
  # A percentile is seen if it stays put when the censored values move far past their limits.
  moves <- function(side, far) {
    measured$values[measured[[side]]] <- far
    drop(summarise(measured)) != observed
  }
  status <- ifelse(moves("below", -Inf), 2, ifelse(moves("above", Inf), 3, 1))

  simulate <- function(n) summarise(measure(sampler(n)[rows, , drop = FALSE], assay))
  simulated <- do.call(cbind, lapply(replicate_batches(nrow(fit$data)), simulate))
  tails <- c(0.5, (1 - level) / 2, (1 + level) / 2)
  bands <- apply(simulated, 1, stats::quantile, tails, names = FALSE, type = 1, na.rm = TRUE)

  statistics <- c(names(check_percentiles), "below limit", "above limit")
  middle_row <- function(own) own[order(place[own])][[(length(own) + 1) %/% 2]]
  middle <- rep(vapply(cells, middle_row, 1L), each = length(statistics))
  table <- tibble::tibble(
    .panel = panel[middle],
    .time = place[middle],
    .statistic = rep(statistics, length(cells)),
    .value = observed,
    .status = factor(observation_statuses[status], observation_statuses),
    .fitted = bands[1, ],
    .lower = bands[2, ],
    .upper = bands[3, ]
  )
  unused <- statistics[4:5][c(!any(is.finite(assay$left)), !any(is.finite(assay$right)))]
  table[!table$.statistic %in% unused, ]
}

# The sizes of the batches in which to simulate.
replicate_batches <- function(n_rows) {
  affordable <- numbers_in_batch %/% n_rows
  total <- min(max(affordable, check_replicates[["fewest"]]), check_replicates[["most"]])
  batch_sizes(total, affordable)
}

# The percentiles and the two censored shares of some `rows`, with a column for each replicate.
cell_statistics <- function(measured, rows) {
  values <- measured$values[rows, , drop = FALSE]
  sorted <- matrix(values[order(col(values), values, method = "radix")], length(rows))
  share <- function(side) colMeans(measured[[side]][rows, , drop = FALSE])
  # The outer ranks mirror each other, so that a decreasing transform only swaps them.
  outer_rank <- ceiling(check_percentiles[[1]] * length(rows))
  ranks <- c(outer_rank, ceiling(length(rows) / 2), length(rows) + 1 - outer_rank)
  rbind(sorted[ranks, , drop = FALSE], share("below"), share("above"))
}

# Numbers the bins of `time`. They hold about equally many rows, and part at the widest gap near
# each cut, so that visits stay whole.
bin_times <- function(time) {
  distinct <- sort(unique(time))
  place <- match(time, distinct)
  n_bins <- max(min(length(time) %/% fewest_in_bin, most_check_bins), 1)
  if (length(distinct) <= n_bins) {
    return(place)
  }
  bins_before <- cumsum(tabulate(place))[-length(distinct)] / length(time) * n_bins
  nearest <- round(bins_before)
  # On an even schedule the gaps tie, and the one nearest to an equal share wins.
  merit <- diff(distinct) * (1 - abs(bins_before - nearest))
  best <- order(nearest, -merit)
  cuts <- best[!duplicated(nearest[best]) & nearest[best] %in% seq_len(n_bins - 1)]
  findInterval(place, cuts, left.open = TRUE) + 1
}

check_in_view <- function(table, view) {
  is_percentile <- table$.statistic %in% names(check_percentiles)
  table$.is_outside <- table$.value < table$.lower | table$.value > table$.upper
  if (!is.null(view$units$transform)) {
    table[is_percentile, ] <- carry_columns(table[is_percentile, ], view)[names(table)]
  }
  statistics <- c(names(check_percentiles), "below limit", "above limit")
  if (view$direction < 0) {
    table$.statistic <- statistics[c(3, 2, 1, 5, 4)][match(table$.statistic, statistics)]
  }
  measures <- c(view$label, paste("share", statistics[4:5]))
  table$.measure <- factor(
    ifelse(is_percentile, view$label, paste("share", table$.statistic)),
    measures
  )
  table$.statistic <- factor(table$.statistic, statistics)
  table
}

draw_check <- function(table, axis, view) {
  fills <- c("#56B4E9", plot_colours[["estimate"]], "#56B4E9", rep(plot_colours[["estimate"]], 2))
  names(fills) <- levels(table$.statistic)
  colours <- c("inside its band" = "grey15", "outside" = plot_colours[["censored"]])
  table$.verdict <- factor(names(colours)[table$.is_outside + 1], names(colours))
  bins_in_panel <- tapply(as.double(table$.time), table$.panel, \(time) length(unique(time)))
  is_alone <- bins_in_panel[as.integer(table$.panel)] == 1
  band <- ggplot2::aes(ymin = .data$.lower, ymax = .data$.upper)
  subtitle <- paste0(
    "Data (points) and ",
    format(100 * view$level),
    "% of simulations (bands): 10th, 50th and 90th percentiles"
  )
  has_panels <- nlevels(table$.panel) > 1
  limen_plot(axis$label, NULL, subtitle, table) +
    ggplot2::aes(.data$.time, group = .data$.statistic) +
    ggplot2::labs(x = axis$label, y = NULL) +
    ggplot2::geom_ribbon(
      ggplot2::aes(!!!band, fill = .data$.statistic),
      table[!is_alone, ],
      alpha = 0.3,
      show.legend = FALSE
    ) +
    ggplot2::geom_linerange(
      band,
      table[is_alone, ],
      colour = plot_colours[["estimate"]],
      alpha = 0.3,
      linewidth = 6
    ) +
    ggplot2::geom_line(ggplot2::aes(y = .data$.value), table[!is_alone, ], linewidth = 0.3) +
    ggplot2::geom_point(
      ggplot2::aes(y = .data$.value, shape = .data$.status, colour = .data$.verdict),
      size = 1.8
    ) +
    ggplot2::scale_fill_manual(values = fills) +
    ggplot2::scale_colour_manual(NULL, values = colours) +
    ggplot2::scale_shape_manual(NULL, values = status_shapes) +
    (if (!is.null(axis$visits)) {
      ggplot2::scale_x_continuous(breaks = seq_along(axis$visits), labels = axis$visits)
    }) +
    ggplot2::facet_grid(
      ggplot2::vars(.data$.measure),
      if (has_panels) ggplot2::vars(.data$.panel),
      scales = "free_y",
      switch = "y"
    ) +
    ggplot2::theme(strip.placement = "outside")
}
