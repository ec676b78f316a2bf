# A visual predictive check under censoring: the data beside data simulated from the fit.

check_percentiles <- c("90th percentile" = 0.9, "median" = 0.5, "10th percentile" = 0.1)
check_statistics <- c(names(check_percentiles), "share below limit", "share above limit")

# A bin of time holds this many rows or more, unless that leaves a panel too few bins or too many.
rows_in_bin <- 12
check_bins <- c(fewest = 6, most = 16)

# Long data get fewer replicates, down to the fewest, and simulate them in batches of bounded size.
check_replicates <- c(fewest = 100, most = 500)
numbers_in_batch <- 4e6

# A function of `n` that gives as many uncensored replicates of the data, as columns.
# A curve's `mean` is found once for all of them.
replicate_sampler <- function(fit, mean = population_mean(fit)) {
  if (!inherits(fit, "limen_gp") || has_classes(fit)) {
    return(\(n) simulate_response(fit, n))
  }
  force(mean)
  \(n) mean + simulate_about_mean(fit, n)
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
  rows <- which(shown)
  table <- with_constant_seed(check_table(fit, sampler, axis$place, rows, view$level, axis$label))
  draw_check(check_in_view(table, view), axis, view)
}

# Evaluates `code` under one `seed` and generator, and leaves R's own as they were.
with_constant_seed <- function(code, seed = constant_seed) {
  global <- globalenv()
  saved <- global$.Random.seed
  kinds <- RNGkind()
  on.exit(
    if (is.null(saved)) {
      suppressWarnings(RNGkind(kinds[[1]], kinds[[2]], kinds[[3]]))
      rm(".Random.seed", envir = global)
    } else {
      global[[".Random.seed"]] <- saved
      # R learns its generator's kind from the seed only when it next reads it.
      RNGkind()
    }
  )
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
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
    visits <- axis_levels(time)
    return(list(place = match(time, visits), label = label, visits = as.character(visits)))
  }
  list(place = axis_time(time), label = label)
}

# The fit's groups; or else a covariate that sorts its subjects into a few, as an arm does.
check_panels <- function(fit, place, axis) {
  frame <- fit$frame
  if (!is.null(frame$group$name)) {
    return(panel_labels(frame$group$code, frame$group))
  }
  columns <- lapply(fit$data[intersect(frame$recipe$columns, names(fit$data))], strip_labels)
  ranked <- union(intersect(interacting_columns(frame, axis), names(columns)), names(columns))
  name <- Find(\(name) is_like_arm(columns[[name]], frame, place), ranked)
  if (is.null(name)) {
    return(factor(character(length(place))))
  }
  units <- read_units(lapply(columns[name], `[`, frame$present), name)
  panel_labels(match_units(columns[[name]], units), units)
}

# The columns that interact with the column `axis` in the mean, as an arm does with the visit.
interacting_columns <- function(frame, axis) {
  of_terms <- lapply(attr(frame$recipe$terms, "term.labels"), \(label) all.vars(str2lang(label)))
  setdiff(unlist(Filter(\(own) any(own %in% axis), of_terms)), axis)
}

is_like_arm <- function(column, frame, place, most_arms = 4) {
  if (!is.atomic(column) || !is.null(dim(column))) {
    return(FALSE)
  }
  known <- column[frame$present]
  is_fixed_by <- function(key) is_constant_within(known, key[frame$present])
  sorts_subjects <- is.null(frame$subject$name) || is_fixed_by(frame$subject$code)
  all(length(unique(known)) %in% 2:most_arms, !anyNA(known), sorts_subjects, !is_fixed_by(place))
}

is_constant_within <- function(values, key) all(values == values[match(key, key)], na.rm = TRUE)

# A row for each panel, bin and statistic: the data's `.value`, and the simulations' `.fitted`
# (their median), `.lower` and `.upper`.
check_table <- function(fit, sampler, place, rows, level, axis = NULL) {
  frame <- fit$frame
  panel <- check_panels(fit, place, axis)[rows]
  assay <- infer_assay(frame, frame$time$value %||% as.double(place), rows)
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

  middle_row <- function(own) own[order(place[own])][[(length(own) + 1) %/% 2]]
  middle <- rep(vapply(cells, middle_row, 1L), each = length(check_statistics))
  table <- tibble::tibble(
    .panel = panel[middle],
    .time = place[middle],
    .statistic = rep(check_statistics, length(cells)),
    .value = observed,
    .status = factor(observation_statuses[status], observation_statuses),
    .fitted = bands[1, ],
    .lower = bands[2, ],
    .upper = bands[3, ]
  )
  unused <- check_statistics[4:5][c(!any(is.finite(assay$left)), !any(is.finite(assay$right)))]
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
  outer_rank <- ceiling(min(check_percentiles) * length(rows))
  ranks <- c(length(rows) + 1 - outer_rank, ceiling(length(rows) / 2), outer_rank)
  rbind(sorted[ranks, , drop = FALSE], share("below"), share("above"))
}

# Numbers the bins of `time`. They part at wide gaps, so that visits stay whole, and otherwise in
# the middle.
bin_times <- function(time) {
  sorted <- sort(time)
  wanted <- min(rows_in_bin, length(time) %/% check_bins[["fewest"]])
  fewest <- max(wanted, length(time) %/% check_bins[["most"]], 3)
  cuts_within <- function(first, last) {
    if (last - first + 1 < 2 * fewest) {
      return(NULL)
    }
    ends <- seq(first + fewest - 1, last - fewest)
    merit <- (sorted[ends + 1] - sorted[ends]) * sqrt((ends - first + 1) * (last - ends))
    end <- ends[[which.max(merit)]]
    if (max(merit) > 0) c(cuts_within(first, end), sorted[[end]], cuts_within(end + 1, last))
  }
  findInterval(time, as.double(cuts_within(1, length(time))), left.open = TRUE) + 1
}

check_in_view <- function(table, view) {
  is_percentile <- table$.statistic %in% names(check_percentiles)
  is_outside <- table$.value < table$.lower | table$.value > table$.upper
  table$.verdict <- factor(is_outside, c(FALSE, TRUE), c("inside its band", "outside"))
  if (!is.null(view$units$transform)) {
    table[is_percentile, ] <- carry_columns(table[is_percentile, ], view)[names(table)]
  }
  named <- if (view$direction < 0) check_statistics[c(3, 2, 1, 5, 4)] else check_statistics
  table$.statistic <- factor(table$.statistic, named, check_statistics)
  table
}

draw_check <- function(table, axis, view) {
  blue <- plot_colours[["estimate"]]
  colours <- stats::setNames(c("grey15", plot_colours[["censored"]]), levels(table$.verdict))
  bins_in_panel <- tapply(as.double(table$.time), table$.panel, \(time) length(unique(time)))
  is_alone <- bins_in_panel[as.integer(table$.panel)] == 1
  band <- ggplot2::aes(ymin = .data$.lower, ymax = .data$.upper)
  percent <- format(100 * view$level)
  subtitle <- paste0("The data (points) beside ", percent, "% of simulations from the fit (bands)")
  limen_plot(NULL, NULL, subtitle, table) +
    ggplot2::aes(.data$.time) +
    ggplot2::labs(x = axis$label, y = view$label) +
    ggplot2::geom_ribbon(band, table[!is_alone, ], fill = blue, alpha = 0.22) +
    ggplot2::geom_linerange(band, table[is_alone, ], colour = blue, alpha = 0.22, linewidth = 6) +
    ggplot2::geom_line(ggplot2::aes(y = .data$.fitted), table[!is_alone, ], colour = blue) +
    ggplot2::geom_point(
      ggplot2::aes(y = .data$.value, shape = .data$.status, colour = .data$.verdict),
      size = 1.8
    ) +
    ggplot2::scale_colour_manual(NULL, values = colours) +
    ggplot2::scale_shape_manual(NULL, values = status_shapes) +
    (if (!is.null(axis$visits)) {
      ggplot2::scale_x_continuous(breaks = seq_along(axis$visits), labels = axis$visits)
    }) +
    ggplot2::facet_grid(
      ggplot2::vars(.data$.statistic),
      if (nlevels(table$.panel) > 1) ggplot2::vars(.data$.panel),
      scales = "free_y",
      labeller = ggplot2::labeller(.statistic = ggplot2::label_wrap_gen(12))
    )
}
