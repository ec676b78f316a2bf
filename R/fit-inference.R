# The one object from which a fit's Wald errors and degrees of freedom come.
#
# `fit$inference` holds:
# * `method`: a name in `inference_methods`.
# * `estimate` and `vcov`: of the mean's coefficients. They are finite even where `coef()` is not.
# * `degrees`: a covariance `vcov` of the coefficients, and its `slopes`, an array with its change
#   over one standard error of each independent direction of the other parameters. Its coefficients
#   start with the mean's, and may go on to those of a binary outcome. Robust errors have
#   `clusters` in place of slopes; see `cluster_df()`.
# * `null_basis`, if some coefficients have no finite estimate: the directions that are left open.

inference_methods <- c(
  design = "Satterthwaite's, for the design with nothing censored",
  observed = "Satterthwaite's",
  curves = "those of the whole curves' posterior",
  "kenward-roger" = "Kenward and Roger's",
  robust = "for robust errors",
  normal = "infinite"
)

# `fit` with its inference. `degrees` are the core's, for the coefficients named in `estimated`.
with_inference <- function(
  fit,
  method = "normal",
  degrees = NULL,
  vcov = fit$vcov[mean_names(fit), mean_names(fit), drop = FALSE],
  estimated = free_mean_names(fit)
) {
  degrees <- degrees %||% list(covariance = vcov[estimated, estimated])
  fit$inference <- list(
    method = method,
    estimate = fit$coefficients[mean_names(fit)],
    vcov = vcov,
    degrees = read_degrees(degrees, fit, estimated)
  )
  fit
}

# The same from the core's `restricted` errors, if it found them. `fit$vcov` stays as it is.
with_restricted_errors <- function(fit, restricted, estimated = free_mean_names(fit)) {
  if (length(restricted) == 0) {
    return(with_inference(fit))
  }
  vcov <- spread_matrix(restricted$covariance, estimated, mean_names(fit))
  with_inference(fit, "design", restricted$degrees, vcov, estimated)
}

mean_names <- function(fit) as.character(colnames(fit$frame$design))

free_mean_names <- function(fit) setdiff(mean_names(fit), fit$fixed)

# A square matrix over `names`, from one over `own`. Other entries are zero.
spread_matrix <- function(values, own, names) {
  places <- match(names, own)
  spread <- matrix(values, length(own), length(own))[places, places, drop = FALSE]
  spread[is.na(places), ] <- spread[, is.na(places)] <- 0
  `dimnames<-`(spread, list(names, names))
}

# The core's degrees over the coefficients `estimated`, of which any that `fit` does not show go.
read_degrees <- function(found, fit, estimated) {
  names <- union(mean_names(fit), intersect(estimated, names(fit$coefficients)))
  slopes <- matrix(as.double(found$slopes), max(length(estimated)^2, 1))
  spread <- \(index) spread_matrix(slopes[, index], estimated, names)
  list(
    vcov = spread_matrix(found$covariance, estimated, names),
    slopes = array(
      as.double(unlist(lapply(seq_len(ncol(slopes)), spread))),
      c(length(names), length(names), ncol(slopes))
    )
  )
}

# Degrees, in the core's form, that give every contrast the same `df`.
constant_degrees <- function(vcov, df) list(covariance = vcov, slopes = vcov * sqrt(2 / df))

# The inference of every parameter's Wald test: its `se`, and its `df`.
wald_errors <- function(fit) {
  se <- sqrt(diag(fit$vcov))
  df <- stats::setNames(rep(Inf, length(se)), names(se))
  inference <- fit$inference
  covered <- rownames(inference$degrees$vcov)
  df[covered] <- contrast_df(inference$degrees, diag(length(covered)))
  of_mean <- estimate_contrasts(inference, diag(length(inference$estimate)))
  se[mean_names(fit)] <- of_mean$se
  df[mean_names(fit)] <- of_mean$df
  list(se = unname(replace(se, fit$fixed, NA)), df = unname(replace(df, is.nan(df), Inf)))
}
