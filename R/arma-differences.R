# What differencing removes from a series: its levels, which only its own rows can determine.

# A column for each level at these periods: the series whose differences are zero. Each season has
# its own polynomial in time for the seasonal differences, and the others raise a common one.
level_basis <- function(period, orders) {
  time <- period / orders$season
  seasonal <- orders$seasonal[[2]]
  seasons <- if (seasonal > 0) outer(period %% orders$season, seq_len(orders$season) - 1, "==")
  common <- outer(time, seasonal + seq_len(orders$order[[2]]) - 1, "^")
  do.call(cbind, c(lapply(seq_len(seasonal) - 1, \(power) seasons * time^power), list(common)))
}

level_season <- function(period, orders) {
  period %% if (orders$seasonal[[2]] > 0) orders$season else 1
}

n_differences <- function(orders) orders$order[[2]] + orders$seasonal[[2]]

# The places of the first few distinct periods in each season, which determine whatever all do.
leading_periods <- function(period, orders) {
  places <- order(period)
  places <- places[!duplicated(period[places])]
  turn <- stats::ave(places, level_season(period[places], orders), FUN = seq_along)
  places[turn <= n_differences(orders)]
}

# Whether rows at the periods `seen` determine the level at each of the periods `wanted`.
is_level_known <- function(wanted, seen, orders) {
  seen <- seen[leading_periods(seen, orders)]
  n_seasons <- if (orders$seasonal[[2]] > 0) orders$season else 1
  if (length(seen) %in% c(0, n_seasons * n_differences(orders))) {
    return(rep(length(seen) > 0, length(wanted)))
  }
  basis <- t(level_basis(wanted - min(seen), orders))
  unseen <- qr.resid(qr(t(level_basis(seen - min(seen), orders))), basis)
  colSums(abs(unseen)) < 1e-6 + 1e-12 * colSums(abs(basis))
}

# For each of the `points`, whether the fit's rows determine its level.
has_known_level <- function(fit, points) {
  known <- rep(TRUE, length(points$period))
  if (is_integrated(fit$model)) {
    present <- fit$frame$present
    code <- factor(fit$frame$subject$code, seq_len(n_units(fit$frame$subject)))
    seen <- split(fit$model$grid$period[present], code[present])
    for (own in split(seq_along(known), points$series)) {
      series <- points$series[[own[[1]]]]
      known[own] <- is_level_known(points$period[own], seen[[series]], arma_orders(fit$model))
    }
  }
  known
}

# An integrated model has no intercept. Its `centre` joins the offset, which changes no result but
# keeps the responses near zero.
without_intercept <- function(parts, centre) {
  if (!is.null(centre)) {
    parts$design <- parts$design[, colnames(parts$design) != "(Intercept)", drop = FALSE]
    parts$offset <- parts$offset + centre
  }
  parts
}

response_centre <- function(frame) {
  mean((representative_values(frame$lower, frame$upper) - frame$offset)[frame$present])
}

# The number of rows that go to determine levels. Stops unless the likelihood is finite, and says
# something of each of the mean's terms. `input` is the core's, for the fitted `rows`.
check_differences <- function(input, rows, n_free, call = caller_env()) {
  series <- input$terms[[1]]
  orders <- series[c("order", "seasonal", "season")]
  left <- input$design
  n_levels <- 0
  for (own in split(seq_along(rows), series$level)) {
    period <- series$period[own] - series$period[[own[[1]]]]
    check_levels_bounded(period, input$lower[own], input$upper[own], rows[own], orders, call)
    n_levels <- n_levels + qr(level_basis(period[leading_periods(period, orders)], orders))$rank
    if (ncol(left) > 0) {
      left[own, ] <- qr.resid(qr(level_basis(period, orders)), left[own, , drop = FALSE])
    }
  }
  if (n_free > 0 && length(rows) - n_levels <= n_free) {
    stop_limen(
      "Differencing leaves {length(rows) - n_levels} row{?s} for {n_free} parameter{?s}.",
      "data",
      call = call
    )
  }
  check_terms_remain(input$design, left, call)
  n_levels
}

# A level that only one censored row sees, or only rows censored on one side, can be anywhere.
check_levels_bounded <- function(period, lower, upper, rows, orders, call) {
  loose <- which(!is_level_known(period, period[lower == upper], orders))
  for (own in split(loose, level_season(period[loose], orders))) {
    if (length(own) == 1 || all(lower[own] == -Inf) || all(upper[own] == Inf)) {
      what <- if (orders$seasonal[[2]] > 0) "season" else "series" # nolint: object_usage_linter.
      stop_limen(
        c(
          "Differencing gives each {what} a level of its own, and one has too few exact values.",
          x = "It is censored in {describe_rows(sort(rows[own]))}, so the likelihood has no bound.",
          i = "Model the {what} without that difference, by ARMA terms or in the formula."
        ),
        "data",
        call = call
      )
    }
  }
}

# `left` is the `design` less its levels.
check_terms_remain <- function(design, left, call) {
  is_gone <- colSums(left^2) <= 1e-18 * colSums(design^2)
  decomposition <- qr(left[, !is_gone, drop = FALSE])
  redundant <- decomposition$pivot[seq_len(sum(!is_gone)) > decomposition$rank]
  removed <- c(colnames(design)[is_gone], colnames(design)[!is_gone][redundant])
  if (length(removed) > 0) {
    stop_limen(
      c(
        "Differencing removes {.val {removed}}, so the data cannot estimate {?it/them}.",
        i = "Remove {cli::qty(removed)}{?that term/those terms}, or take fewer differences."
      ),
      "data",
      call = call
    )
  }
}

# Prior `draws` at the fitted `targets`, moved to the levels that each series' first rows have.
start_from_data <- function(draws, fit, targets) {
  frame <- fit$frame
  orders <- arma_orders(fit$model)
  rows <- targets$rows
  values <- frame$lower[rows]
  if (any(is_censored_row(frame))) {
    values <- arma_bands(fit, targets, 0.95)$bands$.fitted
    values <- ifelse(is_censored_row(frame)[rows], values, frame$lower[rows])
  }
  for (own in split(seq_along(rows), targets$points$series)) {
    period <- targets$points$period[own]
    seen <- which(frame$present[rows[own]])
    leading <- seen[leading_periods(period[seen], orders)]
    basis <- level_basis(period - min(period), orders)
    earliest <- qr(t(basis[leading, , drop = FALSE]))
    leading <- leading[earliest$pivot[seq_len(earliest$rank)]]
    gaps <- values[own[leading]] - draws[own[leading], , drop = FALSE]
    levels <- qr.coef(qr(basis[leading, , drop = FALSE]), gaps)
    draws[own, ] <- draws[own, ] + basis %*% replace(levels, is.na(levels), 0)
  }
  draws
}
