# Knits vignettes/<name>.Rmd.orig, which needs the real data, to the <name>.Rmd that ships.
# Usage: Rscript tools/precompute.R [name ...]

chosen <- commandArgs(trailingOnly = TRUE)
setwd("vignettes")
if (length(chosen) == 0) {
  chosen <- sub("\\.Rmd\\.orig$", "", Sys.glob("*.Rmd.orig"))
}

for (name in chosen) {
  unlink(Sys.glob(file.path("figures", paste0(name, "-*.png"))))
  knitr::opts_chunk$set(
    collapse = TRUE,
    comment = "#>",
    error = FALSE,
    fig.cap = "",
    dpi = 90,
    fig.width = 7,
    fig.height = 4,
    fig.path = file.path("figures", paste0(name, "-"))
  )
  options(width = 96, cli.unicode = FALSE, knitr.kable.NA = "")
  knitr::knit(paste0(name, ".Rmd.orig"), paste0(name, ".Rmd"), quiet = TRUE, envir = new.env())
}
