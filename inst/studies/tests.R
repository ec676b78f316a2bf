# The size and power of the default test: Rscript inst/studies/tests.R [null trials] [design
# numbers] Power is from half as many trials. Beside it stand Wald's test, and the plain likelihood
# ratio of the fit's own model at the critical value that the null trials give it.

folder <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "shared.R"))
source(file.path(folder, "test-designs.R"))

one_trial <- function(design, effect) {
  data <- design$simulate(effect)
  analyse <- function() {
    fit <- suppressMessages(design$fit(data))
    test <- \(method) limen:::test_parameters(fit, design$term, NULL, method)
    own <- test("profile")
    # A curve's trend is tested beside a rough curve, so its plain ratio needs a fit of its own.
    if (inherits(fit, "limen_gp")) {
      own$ratio <- 2 * c(logLik(fit) - logLik(update(fit, fixed = setNames(0, design$term))))
    }
    data.frame(p = own$p.value, wald = test("wald")$p.value, ratio = own$ratio)
  }
  found <- tryCatch(analyse(), limen_error = \(error) data.frame(p = NA, wald = NA, ratio = NA))
  response <- Find(\(column) inherits(column, class(censored(0))[[1]]), data)
  cbind(found, censored = mean(censoring(response[!is.na(response)]) %in% c("left", "right")))
}

percent <- \(is_so) sprintf("%.1f", 100 * mean(is_so %in% TRUE))

designs <- c(test_designs, later_designs)
count <- replicate_count(2000)
chosen <- as.integer(commandArgs(trailingOnly = TRUE)[-1])
rows <- lapply(if (length(chosen) > 0) chosen else seq_along(designs), function(index) {
  design <- designs[[index]]
  null <- run_replicates(count, index, \() one_trial(design, 0))
  real <- run_replicates(count %/% 2, 100 + index, \() one_trial(design, design$effect))
  data.frame(
    design = paste0(names(designs)[[index]], if (index > length(test_designs)) " *"),
    censored = sprintf("%.0f", 100 * mean(null$censored)),
    "at 5%" = percent(null$p < 0.05),
    "at 1%" = percent(null$p < 0.01),
    "plain, at 5%" = percent(null$ratio > qchisq(0.95, 1)),
    "Wald, at 5%" = percent(null$wald < 0.05),
    power = percent(real$p < 0.05),
    "plain ratio" = percent(real$ratio > quantile(null$ratio, 0.95, na.rm = TRUE)),
    Wald = percent(real$wald < 0.05),
    "has a p-value" = percent(!is.na(c(null$p, real$p))),
    check.names = FALSE
  )
})
title <- sprintf("Percentages of %d null trials; * marks a later design", count)
print_table(do.call(rbind, rows), title)
