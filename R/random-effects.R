#' Fixed effects, random effects and their covariances
#'
#' These are nlme's generics, which lme4 also uses. They work on any fit whose formula has random
#' terms, and `fixef()` on every fit.
#'
#' @param object,x A fit.
#' @param sigma Unused.
#' @param ... Unused.
#' @return
#' * `fixef()`: the mean's coefficients, as a named vector.
#' * `ranef()`: a list with a data frame for each grouping, which has a row for each level and a
#'   column for each coefficient. The values are means given the data, censored rows included. The
#'   attribute `sd` holds their standard deviations, which allow for the uncertainty of the mean.
#' * `VarCorr()`: a list of covariance matrices, each with the attributes `stddev` and
#'   `correlation`; its own attribute `sc` is `sigma`. A covariance within subjects is named after
#'   its visits, and for `sp_exp()` is that of two points one unit apart. With t errors these are
#'   scale matrices. `as.data.frame()` gives lme4's table.
#' @examples
#' fit <- censored_lmm(censored(distance, left = 21) ~ age + (1 | Subject), nlme::Orthodont)
#' fixef(fit)
#' head(ranef(fit)$Subject)
#' VarCorr(fit)
#' @name random-effects
NULL

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

#' @rdname random-effects
#' @export
fixef.limen_fit <- function(object, ...) {
  warn_unused_dots(...)
  stats::coef(object)[as.character(colnames(object$frame$design))]
}

# The `.fitted` and `.sd` of `n` targets that have only these random `targets`, in the form of
# `random_targets()`: no mean, no other component and no noise.
predict_effects <- function(fit, targets, n) UseMethod("predict_effects")

#' @rdname random-effects
#' @export
ranef.limen_fit <- function(object, ...) {
  warn_unused_dots(...)
  object <- check_fit(object)
  terms <- Filter(\(term) (term[["class"]] %||% 1) == 1, object$random)
  sizes <- vapply(terms, \(term) is_effects(term) * n_effects(term), 1)
  if (sum(sizes) == 0) {
    return(stats::setNames(list(), character()))
  }
  owner <- rep(seq_along(terms), sizes)
  targets <- lapply(seq_along(terms), \(index) effect_targets(terms[[index]], owner == index))
  bands <- predict_effects(as_solved(object), targets, length(owner))
  groups <- vapply(terms, \(term) term$grouping$name, "")
  of_group <- function(group) {
    own <- which(groups == group & sizes > 0)
    table <- function(values) {
      labels <- list(
        make.unique(as.character(terms[[own[[1]]]]$grouping$levels)),
        unlist(lapply(terms[own], `[[`, "entries"))
      )
      as.data.frame(matrix(values[owner %in% own], length(labels[[1]]), dimnames = labels))
    }
    structure(table(bands$.fitted), sd = table(bands$.sd))
  }
  tables <- lapply(rlang::set_names(unique(groups[sizes > 0])), of_group)
  structure(tables, class = c("limen_ranef", "list"))
}

#' @export
print.limen_ranef <- function(x, ...) {
  print(unclass(x), ...)
  invisible(x)
}

# The long table of lme4.
#' @export
as.data.frame.limen_ranef <- function(x, ...) {
  of_group <- function(table, name) {
    data.frame(
      grpvar = name,
      term = factor(names(table)[col(table)], names(table)),
      grp = factor(rownames(table)[row(table)], rownames(table)[order(table[[1]])]),
      condval = unlist(table, use.names = FALSE),
      condsd = unlist(attr(table, "sd"), use.names = FALSE)
    )
  }
  do.call(rbind, unname(Map(of_group, x, names(x))))
}

n_effects <- function(term) length(term$grouping$levels) * length(term$entries)

# A target for each coefficient at each level, at the places marked `own`.
effect_targets <- function(term, own) {
  level <- rep(NA_integer_, length(own))
  design <- matrix(1, length(own), ncol(term$design))
  if (any(own)) {
    levels <- seq_along(term$grouping$levels)
    level[own] <- levels
    design[own, ] <- diag(ncol(design))[rep(seq_len(ncol(design)), each = length(levels)), ]
  }
  list(level = level, design = design)
}

#' @rdname random-effects
#' @export
VarCorr.limen_fit <- function(x, sigma = 1, ...) {
  warn_unused_dots(...)
  if (!identical(sigma, 1)) {
    warn_limen("The argument {.arg sigma} is not used.", "input")
  }
  x <- check_fit(x)
  estimates <- x$coefficients
  name <- function(term) {
    if (is_effects(term)) {
      return(term$grouping$name)
    }
    paste(c(term$visits$name %||% "distance", term$arms$levels[term$arms$own]), collapse = ": ")
  }
  matrices <- lapply(x$random, \(term) term_covariance(term, unname(estimates[names(term$links)])))
  names(matrices) <- make.unique(vapply(
    x$random,
    \(term) paste0(class_names(term[["class"]], ""), name(term)),
    ""
  ))
  has_noise <- !any(vapply(x$random, replaces_noise, NA)) && "sigma" %in% names(estimates)
  sigma <- if (has_noise) estimates[["sigma"]]
  if (inherits(x, "limen_lmm") && length(noise_names(x$model)) > 1) {
    sigma <- estimates[noise_names(x$model)]
    names(sigma) <- sub("^sigma_|~sigma$", "", names(sigma))
  }
  structure(matrices, sc = sigma, class = "limen_varcorr")
}

term_covariance <- function(term, values) {
  entries <- if (term$kind == "sp_exp") c("0", "1") else term$entries
  size <- length(entries)
  n_sds <- if (isFALSE(term$is_heterogeneous)) 1 else size
  sds <- stats::setNames(rep_len(values[seq_len(n_sds)], size), entries)
  own <- values[-seq_len(n_sds)]
  pairs <- which(upper.tri(diag(size)), arr.ind = TRUE)
  lag <- pairs[, "col"] - pairs[, "row"]
  correlation <- matrix(diag(size), size, dimnames = list(entries, entries))
  correlation[rbind(pairs, pairs[, 2:1])] <- switch(
    term$kind,
    effects = if (term$is_correlated) own else 0,
    ar1 = own^lag,
    toep = own[lag],
    ad = vapply(seq_along(lag), \(k) prod(own[pairs[k, "row"] + seq_len(lag[[k]]) - 1]), 1),
    sp_exp = exp(-1 / own),
    own
  )
  structure(correlation * outer(sds, sds), stddev = sds, correlation = correlation)
}

#' @export
as.data.frame.limen_varcorr <- function(x, ...) {
  of_matrix <- function(own, group) {
    pairs <- which(lower.tri(own) & own != 0, arr.ind = TRUE)
    data.frame(
      grp = group,
      var1 = c(rownames(own), rownames(own)[pairs[, "col"]]),
      var2 = c(rep(NA, nrow(own)), rownames(own)[pairs[, "row"]]),
      vcov = unname(c(diag(own), own[pairs])),
      sdcor = unname(c(attr(own, "stddev"), attr(own, "correlation")[pairs]))
    )
  }
  sigma <- attr(x, "sc")
  noise <- if (!is.null(sigma)) {
    level <- names(sigma) %||% NA
    sigma <- unname(sigma)
    data.frame(grp = "Residual", var1 = level, var2 = NA, vcov = sigma^2, sdcor = sigma)
  }
  do.call(rbind, c(unname(Map(of_matrix, x, names(x))), list(noise)))
}

#' @export
print.limen_varcorr <- function(x, digits = 4, ...) {
  warn_unused_dots(...)
  for (name in names(x)) {
    correlation <- attr(x[[name]], "correlation")
    shown <- ifelse(lower.tri(correlation), sprintf("%.3f", correlation), "")
    table <- cbind(format(attr(x[[name]], "stddev"), digits = digits), shown)
    colnames(table) <- c("sd", "correlation", rep("", ncol(shown) - 1))
    cat(name, ":\n", sep = "")
    print(noquote(table[, seq_len(ncol(shown)), drop = FALSE]), right = TRUE)
  }
  if (!is.null(attr(x, "sc"))) {
    sds <- format(attr(x, "sc"), digits = digits)
    cat("Residual sd: ", toString(trimws(paste(names(sds), sds))), "\n", sep = "")
  }
  invisible(x)
}
