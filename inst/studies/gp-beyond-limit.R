# The default curve where the answer lies beyond the limit:
# Rscript gp-beyond-limit.R [replicates] [design ...]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))
source(file.path(dirname(script), "limit-designs.R"))

summarise_quantity <- function(own) {
  data.frame(
    quantity = own$quantity[[1]],
    coverage = mean(own$.lower <= own$truth & own$truth <= own$.upper),
    too_low = mean(own$.upper < own$truth),
    bias = round(mean(own$.fitted - own$truth), 2),
    median_width = round(median(own$.upper - own$.lower), 2),
    warned = mean(own$warned)
  )
}

chosen <- commandArgs(trailingOnly = TRUE)[-1]
for (name in if (length(chosen) > 0) chosen else names(limit_designs)) {
  results <- run_replicates(replicate_count(200), sum(utf8ToInt(name)), limit_designs[[name]])
  print_table(do.call(rbind, lapply(split(results, results$quantity), summarise_quantity)), name)
}
