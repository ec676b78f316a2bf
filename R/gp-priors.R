#' Priors for a Gaussian process
#'
#' Pass these to [censored_gp()] in a list named by parameter, such as
#' `priors = list(sigma = prior_normal(0, 0.5))`. They need `inference = "bayes"`, and a printed
#' fit then shows the priors in use.
#'
#' A coefficient of the mean takes `prior_normal()`. The other parameters are positive and take any
#' of the three; a normal prior is then cut at zero.
#'
#' [censored_gp()] states the priors of its default model. Named kernels have those below, with `s`
#' the spread of the response around a least-squares fit of the formula. The default model has the
#' same for random effects; the sampler gives its mean's coefficients ten times these widths.
#'
#' | Parameter | Prior |
#' |---|---|
#' | a slope | normal, with mean 0 and sd `2.5 s` over the sd of its column |
#' | the intercept | normal around the mean response, with sd `2.5 s` plus what the slopes may add |
#' | a magnitude | half-normal with sd `2 s` |
#' | a random effect's sd | half-normal with sd `2 s`, over the root mean square of its column |
#' | their correlation | uniform |
#' | a smooth term's sd | log-normal, with 95% between `0.01 s` and `30 s` |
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

# The log-normal prior with 95% between these `ends`, and at least a factor of 7 wide.
prior_between <- function(ends) {
  new_prior("lognormal", c(mean(log(ends)), max(diff(log(ends)) / 3.92, 0.5)))
}

# The inverse gamma prior with 95% between these `ends`. It all but rules out lower values.
prior_above <- function(ends) {
  excess <- \(shape) diff(log(stats::qgamma(c(0.025, 0.975), shape))) - diff(log(ends))
  shape <- stats::uniroot(excess, c(0.05, 100), tol = 1e-10)$root
  new_prior("inverse_gamma", c(shape, ends[[1]] * stats::qgamma(0.975, shape)))
}

# The spread of the responses around a least-squares fit of the formula and the groups' levels.
response_spread <- function(frame, model = NULL, known = double()) {
  frame[c("design", "offset")] <- with_group_levels(frame, model, frame$group$code)
  residual_spread(c(latent_input(frame, which(frame$present), known), offset = 0))
}

# The prior of each of the model's parameters.
term_priors <- function(model, frame, known) {
  spread <- response_spread(frame, model, known)
  own <- model$roles[!model$roles %in% c("sd", "correlation", "smooth")]
  of_curves <- if (isTRUE(model$is_default)) default_priors else kernel_priors
  of_effects <- function(term) {
    sizes <- sqrt(colMeans(term$design[frame$present, , drop = FALSE]^2))
    priors <- lapply(term$links, \(link) new_prior("uniform", double()))
    replace(priors, seq_along(sizes), lapply(2 * spread / sizes, prior_normal, mean = 0))
  }
  of_random <- do.call(c, lapply(unname(model$random), of_effects))
  of_smooths <- lapply(smooth_links(frame), \(link) prior_between(c(0.01, 30) * spread))
  c(of_curves(own, model$scales, spread), of_random, of_smooths)[names(model$roles)]
}

kernel_priors <- function(roles, scales, spread) {
  by_role <- list(
    magnitude = prior_normal(0, 2 * spread),
    sigma = prior_normal(0, spread),
    lengthscale = prior_between(c(scales$gap / 3, scales$span)),
    periodic = prior_between(c(0.25, 4)),
    warped = prior_between(c(0.2, 10)),
    warp = prior_between(c(scales$gap / 10, 3 * scales$span)),
    growth = prior_between(c(1 / 7, 7)),
    alpha = prior_lognormal(0, 1.5)
  )
  stats::setNames(by_role[roles], names(roles))
}

prior_quantiles <- function(prior, chances) {
  own <- prior$values
  switch(
    prior$family,
    lognormal = stats::qlnorm(chances, own[[1]], own[[2]]),
    normal = own[[1]] - own[[2]] * stats::qnorm(stats::pnorm(own[[1]] / own[[2]]) * (1 - chances)),
    inverse_gamma = own[[2]] / stats::qgamma(1 - chances, own[[1]]),
    uniform = 2 * chances - 1
  )
}

# Under the default model, which may leave its mean far out of sight, the mean's priors are this
# many times wider.
default_mean_reach <- 10

# For the sampler, the prior of each parameter that is not fixed: the user's, or else the default.
gp_priors <- function(priors, frame, model, fixed, call = caller_env()) {
  reach <- if (isTRUE(model$is_default)) default_mean_reach else 1
  of_mean <- default_mean_priors(frame, fixed, reach * response_spread(frame, model, fixed))
  defaults <- c(of_mean, model$priors)
  defaults <- defaults[!names(defaults) %in% names(fixed)]
  if (length(defaults) == 0) {
    stop_limen("Every parameter is fixed, so use {.code inference = \"empirical\"}.", call = call)
  }
  open <- setdiff(names(defaults), names(which(model$roles == "correlation")))
  check_priors(priors, open, colnames(frame$design), call)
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
