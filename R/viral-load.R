#' A simulated trial of viral load
#'
#' **Simulated data: no patient contributed to them.** Forty subjects in two arms are seen at up to
#' nine visits over 24 weeks. The assay reports nothing below 50 copies/mL.
#'
#' On the log10 scale, each arm's mean is `4.4 - fall * (1 - exp(-day / 18)) + rebound * day / 168`.
#' The standard arm has `fall = 2.3` and `rebound = 0.5`; the intensive arm has `fall = 2.8` and
#' `rebound = 0`. Subjects deviate by independent Gaussian processes with a squared-exponential
#' kernel (magnitude 0.6, length scale 60 days), and the noise has standard deviation 0.25. Visits
#' after the first fall up to three days from schedule, and each is missed with probability 0.07.
#'
#' The same trial is in `system.file("extdata", "viral-load.csv", package = "limen")` as a
#' laboratory would export it, with the text column `result`.
#'
#' @format A tibble with a row for each visit:
#' * `subject`: an integer from 1 to 40.
#' * `arm`: a factor, `standard` or `intensive`.
#' * `day`: days since the start of treatment.
#' * `rna`: a [censored()] vector of copies/mL, left-censored at 50.
#' @source `data-raw/viral-load.R` in the package's repository.
#' @seealso [study_data()] for a real trial.
#' @examples
#' viral_load
#' table(viral_load$arm, censoring(viral_load$rna))
#' @name viral_load
#' @docType data
#' @usage viral_load
#' @keywords datasets
NULL
