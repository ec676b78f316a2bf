#' Kernels
#'
#' A kernel gives the covariance of a curve at two times `d` apart, with magnitude `m` (a standard
#' deviation) and length scale `l`.
#'
#' * `kernel_se()`, for very smooth curves: \eqn{m^2 \exp(-d^2 / 2 l^2)}.
#' * `kernel_matern()`, for rougher ones. With \eqn{x = \sqrt{2 \nu} d / l}, it is
#'   \eqn{m^2 e^{-x}} times 1, \eqn{1 + x} or \eqn{1 + x + x^2 / 3} for the three values of `nu`.
#' * `kernel_periodic()`, for a repeating shape: \eqn{m^2 \exp(-2 \sin^2(\pi d / period) / l^2)}.
#'   Its length scale has no unit: below 1, the shape has finer detail than a sine wave.
#' * `kernel_rational_quadratic()`, for a smooth curve that changes on many scales at once:
#'   \eqn{m^2 (1 + d^2 / 2 \alpha l^2)^{-\alpha}}, with the parameter `alpha`. It has no
#'   state-space form, so a curve or a subject may have up to 4,000 rows.
#'
#' Those are stationary: they behave alike at all times. Two others change any kernel over time.
#'
#' * `kernel_warped()` is for a curve that moves fast at first and slowly later, as after a dose. It
#'   is `kernel` on the clock `log(1 + (t - first time) / warp)`. The parameter `warp` is in units
#'   of time, and the length scale has none. A `warp` near zero is plain log time, and a huge one is
#'   no warp; both are good fits. With `events`, the clock starts in that way at each of them, and
#'   runs slowly before the first. Without, it runs before the first time as its mirror image.
#' * `kernel_growing()` is for subjects that fan out or converge. Its standard deviation is
#'   `magnitude * growth^w`, where `w` goes from 0 at the first time to 1 at the last, and stays
#'   there outside them. If `kernel` is warped, `w` follows the warped clock.
#'
#' Kernels add with `+` and multiply with `*`. The result is multiplied out into a sum of products.
#' Each product has one magnitude, and each kernel as written has one length scale. Where there are
#' several they are numbered from the left, so `kernel_se() * kernel_periodic(24) + kernel_matern()`
#' has `magnitude_1`, `magnitude_2`, and `lengthscale_1` to `lengthscale_3`. A kernel may
#' multiply out to 64 products, of 64 kernels as written.
#'
#' @param nu The smoothness: one of the numbers 1/2, 3/2 and 5/2.
#' @param period A positive number in the time column's unit (days for a `Date`, hours for a
#'   `POSIXct`), a `difftime` or a lubridate duration.
#' @param kernel A kernel.
#' @param events `NULL`, or a vector of times of the time column's kind, such as those of the doses.
#'   `NULL` takes the `events` that are given to [censored_gp()], if any are.
#' @return A kernel, for [censored_gp()].
#' @examples
#' kernel_matern(3 / 2)
#' kernel_se() + kernel_periodic(24) * kernel_matern(1 / 2)
#' kernel_growing(kernel_warped())
#' @name kernels
NULL

most_kernel_parts <- 64

# * `shapes`: each a list of its `shape` (the core's name for it), its settings, and optionally its
#   `warp` and its `growths`, as numbers from 1, and the `events` of that warp.
# * `terms`: the shapes that each product multiplies.
# * `growth_clocks`: for each growth, the warp that it follows, or 0.
# limen's own kernels may have more:
# * `keeps_units`: whether its warped clocks are scaled to the span, and so are in units of time.
# * `paths`, in place of shapes: see `kernel_paths()`.
# * `bend`: the growth that peaks half way along its clock, and is gone again at the end.
new_kernel <- function(shapes, terms = list(1L), growth_clocks = NULL) {
  parts <- list(shapes = shapes, terms = terms)
  parts$growth_clocks <- growth_clocks
  structure(parts, class = "limen_kernel")
}

check_kernel <- function(x, arg = caller_arg(x), call = caller_env()) {
  check_class(x, "limen_kernel", "a kernel such as `kernel_se()`", arg, call)
  check_kernel_size(length(x$terms), length(x$shapes), call)
  x
}

check_kernel_size <- function(n_terms, n_shapes, call) {
  if (max(n_terms, n_shapes) > most_kernel_parts) {
    stop_limen(
      c(
        "The kernel multiplies out to {n_terms} product{?s} of {n_shapes} kernels.",
        i = "The limit is {most_kernel_parts} of each. Multiply fewer sums together."
      ),
      "size",
      call = call
    )
  }
}

shape_warps <- function(kernel) vapply(kernel$shapes, \(shape) shape$warp %||% 0L, integer(1))

is_stationary <- function(kernel) all(shape_warps(kernel) == 0) && is.null(kernel$growth_clocks)

#' @rdname kernels
#' @export
kernel_se <- function() new_kernel(list(list(shape = "se")))

#' @rdname kernels
#' @export
kernel_matern <- function(nu = 3 / 2) {
  if (!is_number(nu) || !nu %in% c(0.5, 1.5, 2.5)) {
    stop_argument(nu, "1/2, 3/2 or 5/2", "nu", current_env())
  }
  new_kernel(list(list(shape = "matern", nu = nu)))
}

#' @rdname kernels
#' @export
kernel_periodic <- function(period) {
  if (missing(period)) {
    stop_limen("{.arg period} is required.")
  }
  period <- if (is_duration(period)) as_difftime(period) else period
  check_number(if (is_duration(period)) as.double(period) else period, TRUE, "period")
  new_kernel(list(list(shape = "periodic", period = period)))
}

#' @rdname kernels
#' @export
kernel_rational_quadratic <- function() new_kernel(list(list(shape = "rational_quadratic")))

#' @rdname kernels
#' @export
kernel_warped <- function(kernel = kernel_matern(5 / 2), events = NULL) {
  check_kernel(kernel)
  check_events(events)
  if (any(shape_warps(kernel) > 0)) {
    stop_limen("{.arg kernel} is warped already.")
  }
  if (any(vapply(kernel$shapes, \(shape) is_duration(shape$period), logical(1)))) {
    stop_limen("A warped clock has no unit, so a period on it must be a plain number.")
  }
  clocks <- if (!is.null(kernel$growth_clocks)) rep(1L, length(kernel$growth_clocks))
  with_events(new_kernel(lapply(kernel$shapes, c, list(warp = 1L)), kernel$terms, clocks), events)
}

#' @rdname kernels
#' @export
kernel_growing <- function(kernel) {
  check_kernel(kernel)
  warps <- unique(shape_warps(kernel))
  clocks <- c(kernel$growth_clocks, if (length(warps) == 1) warps else 0L)
  grow <- \(shape) utils::modifyList(shape, list(growths = c(shape$growths, length(clocks))))
  new_kernel(lapply(kernel$shapes, grow), kernel$terms, clocks)
}

#' @export
Ops.limen_kernel <- function(e1, e2) {
  operator <- get(".Generic")
  both <- !missing(e2) && inherits(e1, "limen_kernel") && inherits(e2, "limen_kernel")
  if (!both || !operator %in% c("+", "*")) {
    stop_limen("A kernel can only be added to or multiplied by another kernel.", call = NULL)
  }
  n_terms <- match.fun(operator)(length(e1$terms), length(e2$terms))
  check_kernel_size(n_terms, length(e1$shapes) + length(e2$shapes), NULL)
  e2 <- number_after(e2, e1)
  multiply <- function(left) lapply(e2$terms, function(factors) c(left, factors))
  terms <- if (operator == "+") c(e1$terms, e2$terms) else do.call(c, lapply(e1$terms, multiply))
  new_kernel(c(e1$shapes, e2$shapes), terms, c(e1$growth_clocks, e2$growth_clocks))
}

# A sum of fixed `paths`, each times a random number of its own. A "level" is constant. From zero at
# the first time to one at the last, a "line" goes straight, and a "rise" as `t / (t + warp)` does
# for the time `t` since the first of the `events`. A "fall" is one less that rise.
kernel_paths <- function(paths, events = NULL) {
  kernel <- new_kernel(list(), lapply(paths, \(path) integer()))
  kernel[c("paths", "events")] <- list(paths, events)
  kernel
}

# `kernel` with its shapes, warps and growths numbered on from those of `earlier`.
number_after <- function(kernel, earlier) {
  next_warp <- \(warp) if (length(warp) > 0) warp + (warp > 0) * max(shape_warps(earlier))
  renumber <- function(shape) {
    shape$warp <- next_warp(shape$warp)
    shape$growths <- if (!is.null(shape$growths)) shape$growths + length(earlier$growth_clocks)
    shape
  }
  terms <- lapply(kernel$terms, function(factors) factors + length(earlier$shapes))
  new_kernel(lapply(kernel$shapes, renumber), terms, next_warp(kernel$growth_clocks))
}

term_growths <- function(kernel, factors) {
  unique(unlist(lapply(kernel$shapes[factors], `[[`, "growths")))
}

#' @export
format.limen_kernel <- function(x, ...) {
  describe <- function(shape) {
    name <- switch(
      shape$shape,
      se = "squared exponential",
      matern = paste0("Matern ", 2 * shape$nu, "/2"),
      periodic = paste0("periodic(", format(shape$period), ")"),
      gsub("_", " ", shape$shape)
    )
    paste0(if (!is.null(shape$warp)) "warped ", name)
  }
  words <- vapply(x$shapes, describe, character(1))
  describe_product <- function(factors) {
    prefix <- if (length(term_growths(x, factors)) > 0) "growing "
    paste0(prefix, paste(words[factors], collapse = " * "))
  }
  paste(vapply(x$terms, describe_product, ""), collapse = " + ")
}

#' @export
print.limen_kernel <- function(x, ...) {
  cat("Kernel: ", format(x), "\nParameters: ", toString(names(kernel_roles(x))), "\n", sep = "")
  invisible(x)
}

# What each parameter is, named by the parameter: "magnitude", "lengthscale" (in units of time),
# "periodic" or "warped" (length scales without a unit), "warp", "growth", or a kernel's own word.
kernel_roles <- function(kernel, prefix = "") {
  # A default fit asks of the same few kernels a hundred times.
  declared <- rlang::env_cache(session, rlang::hash(kernel), {
    call_core(\(x) .Call(wrap__kernel_parameters, x), kernel_input(kernel, list(unit = "days")))
  })
  words <- declared$words
  number <- vapply(seq_along(words), \(i) sum(words[seq_len(i)] == words[[i]]), integer(1))
  suffix <- ifelse(words %in% words[number > 1], paste0("_", number), "")
  stats::setNames(declared$roles, paste0(prefix, words, suffix))
}

kernel_input <- function(kernel, time, origin = 0, call = caller_env()) {
  in_time_units <- function(shape) {
    if (is_duration(shape$period)) {
      shape$period <- duration_in_units(shape$period, time, "period", call)
    }
    shape
  }
  warps <- shape_warps(kernel)
  rising <- if (any(c("rise", "fall") %in% kernel$paths)) list(kernel)
  warped <- c(kernel$shapes[match(seq_len(max(warps, 0)), warps)], rising)
  clock <- function(own) {
    list(events = if (!is.null(time$name)) event_numbers(own$events, time, call) - origin)
  }
  describe_term <- function(factors, path) {
    list(factors = factors, growths = term_growths(kernel, factors), path = path)
  }
  list(
    shapes = lapply(kernel$shapes, in_time_units),
    terms = Map(describe_term, kernel$terms, kernel$paths %||% "level"),
    growth_clocks = kernel$growth_clocks,
    bend = kernel$bend,
    keeps_units = isTRUE(kernel$keeps_units),
    clocks = lapply(warped, clock)
  )
}
