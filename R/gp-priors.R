#' Priors for a Bayesian Gaussian process
#'
#' Pass these to [censored_gp()] in a list named by parameter, such as
#' `priors = list(sigma = prior_normal(0, 0.5))`. A printed fit shows the priors in use.
#'
#' A coefficient of the mean takes `prior_normal()`. The other parameters are positive and take any
#' of the three; a normal prior is then cut at zero.
#'
#' The defaults are weakly informative. With `s` the spread of the response around a least-squares
#' fit of the formula, they are:
#'
#' | Parameter | Prior |
#' |---|---|
#' | a slope | normal, with mean 0 and sd `2.5 s` over the sd of its column |
#' | the intercept | normal around the mean response, with sd `2.5 s` plus what the slopes may add |
#' | a magnitude | half-normal with sd `2 s` |
#' | a random effect's sd | half-normal with sd `2 s`, over the root mean square of its column |
#' | `sigma` | half-normal with sd `s` |
#' | a length scale | log-normal, with 95% between a third of the short gap and the span of times |
#' | a periodic length scale | log-normal, with 95% between 0.25 and 4 |
#' | a warped length scale | log-normal, with 95% between 0.2 and 10 |
#' | a warp | log-normal, with 95% between a tenth of the short gap and three times the span |
#' | a growth | log-normal, with 95% between 1/7 and 7 |
#' | `alpha` | log-normal around 1, with sd 1.5 |
#' | a group's own level | normal, with mean 0 and sd `10 s` |
#'
#' The short gap is the lower quartile of the gaps between a subject's times.
#' Every prior is also cut to the range that the search allows: standard deviations from `1e-4 s`
#' to `100 s`, and length scales from a few hundredths of the short gap to 100 times the span.
#'
#' @param mean,meanlog A number: the mean of the parameter, or of its log.
#' @param sd,sdlog A positive number: the standard deviation of the parameter, or of its log.
#' @param shape,scale Positive numbers: the density is proportional to
#'   `x^(-shape - 1) * exp(-scale / x)`.
#' @return A prior.
#' @examples
#' set.seed(1)
#' one <- viral_load[viral_load$subject == viral_load$subject[1], ]
#' censored_gp(log10(rna) ~ 1, one,
#'   time = day, inference = "bayes",
#'   priors = list(lengthscale = prior_lognormal(log(40), 0.5), sigma = prior_lognormal(-1, 0.3))
#' )
#' @name priors
NULL

new_prior <- function(family, values) {
  structure(list(family = family, values = values), class = "limen_prior")
}

#' @rdname priors
#' @export
prior_normal <- function(mean, sd) {
  new_prior("normal", c(check_number(mean), check_number(sd, positive = TRUE)))
}

#' @rdname priors
#' @export
prior_lognormal <- function(meanlog, sdlog) {
  new_prior("lognormal", c(check_number(meanlog), check_number(sdlog, positive = TRUE)))
}

#' @rdname priors
#' @export
prior_inverse_gamma <- function(shape, scale) {
  new_prior("inverse_gamma", c(check_number(shape, TRUE), check_number(scale, TRUE)))
}

#' @export
format.limen_prior <- function(x, ...) paste0(x$family, "(", toString(signif(x$values, 3)), ")")

#' @export
print.limen_prior <- function(x, ...) {
  cat("Prior: ", format(x), "\n", sep = "")
  invisible(x)
}

# The prior of each parameter that is not fixed: the user's, or else the default.
gp_priors <- function(priors, frame, model, fixed, plan, call = caller_env()) {
  roles <- gp_roles(model)
  of_kernels <- lapply(plan$priors, \(prior) new_prior(prior$family, prior$values))
  spreads <- lapply(model$random, \(term) {
    sqrt(colMeans(term$design[frame$present, , drop = FALSE]^2))
  })
  of_effects <- lapply(unlist(spreads), \(spread) prior_normal(0, 2 * plan$scale / spread))
  defaults <- c(
    default_mean_priors(frame, fixed, plan$scale),
    stats::setNames(c(of_kernels, of_effects, list(prior_normal(0, plan$scale))), names(roles))
  )
  defaults <- defaults[!names(defaults) %in% names(fixed)]
  if (length(defaults) == 0) {
    stop_limen("Every parameter is fixed, so use {.code inference = \"empirical\"}.", call = call)
  }
  check_priors(priors, names(defaults), colnames(frame$design), call)
  defaults[names(priors)] <- priors
  defaults
}

default_mean_priors <- function(frame, fixed, scale) {
  input <- latent_input(frame, which(frame$present), fixed)
  level <- mean(representative_values(input$lower, input$upper))
  centres <- colMeans(input$design)
  spreads <- sqrt(colMeans(sweep(input$design, 2, centres)^2))
  is_constant <- spreads <= 1e-12 * abs(centres)
  # Without an intercept, the other columns must carry the response's level too.
  reach <- 2.5 * if (any(is_constant)) scale else max(scale, abs(level))
  sds <- reach / spreads
  sds[is_constant] <- reach *
    sqrt(1 + sum((centres / spreads)[!is_constant]^2)) /
    abs(centres[is_constant])
  stats::setNames(
    Map(prior_normal, ifelse(is_constant, level / centres, 0), sds),
    colnames(input$design)
  )
}

check_priors <- function(priors, free, of_mean, call) {
  is_list <- rlang::is_bare_list(priors) &&
    rlang::is_named2(priors) &&
    !anyDuplicated(names(priors))
  if (!is.null(priors) && !(is_list && all(vapply(priors, inherits, logical(1), "limen_prior")))) {
    stop_argument(priors, "a named list of priors such as `prior_normal()`", "priors", call)
  }
  unknown <- setdiff(names(priors), free)
  if (length(unknown) > 0) {
    stop_limen(
      c(
        "{.arg priors} names {.val {unknown}}.",
        i = "The parameters to estimate are {.val {free}}."
      ),
      call = call
    )
  }
  for (name in intersect(names(priors), of_mean)) {
    if (priors[[name]]$family != "normal") {
      stop_limen("The prior of {.val {name}} must be {.fn prior_normal}.", call = call)
    }
  }
}
