# Predictions that are mixtures. They may have several humps, between which quantiles say too
# little.

# The draws behind a band: as many as keep the numbers for `size` points within bounds. A plot needs
# only the fewest.
n_mixture_draws <- function(size, for_plot = FALSE, most_numbers = 1e7, fewest = 960) {
  if (for_plot) fewest else min(n_band_draws, max(most_numbers %/% max(size, 1), fewest))
}

# The columns of `in_user_units()`, from a matrix of `draws` with a row for each target.
units_of_draws <- function(draws, level, units) {
  carried <- transform_draws(draws, units$transform, units$call)
  found <- bands_of_draws(carried, level, if (!is.null(units$transform)) 0)
  limits <- if (length(c(units$below, units$above)) > 0) probability_limits(units, nrow(draws))
  c(
    if (is.null(units$transform)) {
      found$bands
    } else {
      c(list(.fitted = c(found$quantiles), .mean = found$bands$.fitted), found$bands[-1])
    },
    if (!is.null(limits)) {
      list(.probability = rowMeans(carried <= limits[, "below"] & carried >= limits[, "above"]))
    }
  )
}

# The same for mixtures of t distributions. Each of the `parts` has its `bands` and `df`, and a
# column of the `weights`.
mix_t_bands <- function(parts, weights, level, units, halvings = 45) {
  tables <- lapply(parts, \(own) in_user_units(own$bands, units, df = own$df))
  if (length(parts) == 1) {
    return(tables[[1]])
  }
  across <- \(each, find) matrix(unlist(lapply(each, find)), ncol = length(parts))
  quantile <- function(chance) {
    ends <- across(parts, \(own) own$bands$.fitted + own$bands$.sd * stats::qt(chance, own$df))
    point <- (apply(ends, 1, min) + apply(ends, 1, max)) / 2
    reach <- point - apply(ends, 1, min)
    for (step in seq_len(halvings)) {
      below <- across(parts, \(own) stats::pt((point - own$bands$.fitted) / own$bands$.sd, own$df))
      point <- point + reach / 2^step * sign(chance - rowSums(weights * below))
    }
    apply_transform(point, units$transform, units$call)
  }
  found <- tables[[1]]
  name <- if (is.null(units$transform)) ".fitted" else ".mean"
  means <- across(tables, \(own) own[[name]])
  found$.fitted <- quantile(1 / 2)
  found[[name]] <- rowSums(weights * means)
  found$.sd <- sqrt(rowSums(
    weights * (across(tables, \(own) own$.sd)^2 + (means - found[[name]])^2)
  ))
  ends <- lapply(c(1 - level, 1 + level) / 2, quantile)
  found[c(".lower", ".upper")] <- list(do.call(pmin, ends), do.call(pmax, ends))
  if (!is.null(found[[".probability"]])) {
    found$.probability <- rowSums(weights * across(tables, \(own) own$.probability))
  }
  found
}
