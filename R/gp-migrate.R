# Curves saved before format 4, which had a slot for each kernel, as lists of terms.
#
# The bands of such a fit may average over more parameters than `coef()` has: each group's spread of
# deviations, and responses. Those become terms too. `model$held` has the values at which they
# vanish, as they do in the fit's likelihood, and `model$typical` the middle of what bands use.

# A standard deviation this small a share of the noise's leaves a term out, yet has slopes.
vanishing_share <- 1e-9

migrate_curve <- function(fit) {
  old <- fit$model
  frame <- fit$frame
  slots <- c("kernel", "subject_kernel", "shared_kernel", "spreads", "ensemble", "pivots")
  unused <- c("is_averaged", "has_smooth_mean", "choice", "gaps")
  model <- c(old[!names(old) %in% c(slots, unused)], list(scales = time_scales(frame)))
  model$pivots <- old$pivots %||% pivot_limits[["most"]]
  posterior <- fit$posterior
  draws <- if (is.null(posterior)) {
    old$ensemble %||% t(fit$coefficients)
  } else {
    cbind(posterior$draws, posterior$hidden)[posterior$kept, , drop = FALSE]
  }
  model$terms <- c(
    list(curve = saved_term(old[["kernel"]], "group")),
    if (!is.null(old$spreads)) spread_terms(old, colnames(draws), model, fit),
    if (is.null(old$spreads) && !is.null(old$subject_kernel)) {
      list(wander = saved_term(old$subject_kernel, "subject", "subject_"))
    },
    if (!is.null(old$shared_kernel)) {
      list(shared = saved_term(old$shared_kernel, "person", "shared_"))
    }
  )
  model <- with_roles(model)
  draws <- cbind(draws, group_factors(draws, old$spreads$n_groups), .responds = 1)
  fit$draws <- draws[, names(model$roles), drop = FALSE]
  if (!is.null(old$spreads)) {
    added <- model$roles[!names(model$roles) %in% names(fit$coefficients)]
    model$held <- ifelse(added == "magnitude", vanishing_share * fit$coefficients[["sigma"]], 1)
    middle <- \(values) if (all(values > 0)) exp(mean(log(values))) else mean(values)
    model$typical <- apply(fit$draws, 2, if (is.null(posterior)) middle else stats::median)
  }
  fit$model <- model
  fit$posterior$hidden <- NULL
  fit
}

# A saved kernel may have `names` of its own for its parameters.
saved_term <- function(kernel, by, prefix = "") {
  curve_term(kernel, by, prefix, if (!is.null(kernel$names)) paste0(prefix, kernel$names))
}

# Each group's deviations, and any responses, for a fit whose draws have these `columns`.
spread_terms <- function(old, columns, model, fit) {
  kernel <- old$subject_kernel
  has_bend <- "subject_bend" %in% columns
  if ("subject_growth" %in% columns && is.null(kernel$growth_clocks)) {
    kernel <- kernel_growing(kernel)
  }
  names <- c(names(kernel_roles(kernel, "subject_")), if (has_bend) "subject_bend")
  if (has_bend) {
    kernel <- kernel_growing(kernel)
    kernel$bend <- length(kernel$growth_clocks)
  }
  groups <- seq_len(old$spreads$n_groups)
  wander <- function(group) {
    own <- paste0(".factor_", group + c(0, length(groups)))
    factors <- list(subject_magnitude = own[[1]], subject_growth = own[[2]])
    curve_term(kernel, "subject", slots = Map(c, names, factors[names]), group = group)
  }
  terms <- stats::setNames(lapply(groups, wander), c("wander", paste0("wander_", groups[-1])))
  if (!"subject_onset" %in% columns) {
    return(terms)
  }
  rise <- kernel_paths("rise", kernel$shapes[[1]]$events)
  response <- function(group) {
    slots <- c(paste0("subject_response_", group), "subject_onset")
    curve_term(rise, "subject", slots = slots, group = group)
  }
  size <- 2 * response_spread(fit$frame, model, held_coefficients(fit))
  of_group <- list(new_slot(size, ".responds"), new_slot(model$scales$gap))
  c(
    terms,
    stats::setNames(lapply(groups, response), paste0("response_", groups)),
    list(
      level = curve_term(kernel_paths("level"), "subject", slots = "subject_level"),
      rise = curve_term(rise, "group", slots = of_group)
    )
  )
}

# The groups' factors of the magnitude, and then of the growth. They were saved as the exponentials
# of their logs' orthonormal Helmert contrasts.
group_factors <- function(draws, n_groups) {
  if (!is.null(n_groups)) {
    logs <- log(draws[, startsWith(colnames(draws), ".spread_"), drop = FALSE])
    helmert <- stats::contr.helmert(n_groups)
    basis <- t(helmert) / sqrt(colSums(helmert^2))
    factors <- exp(logs %*% (diag(ncol(logs) / nrow(basis)) %x% basis))
    `colnames<-`(factors, paste0(".factor_", seq_len(ncol(factors))))
  }
}
