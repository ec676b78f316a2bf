# Builds the pkgdown site in out/site, from the installed package: Rscript tools/site.R

# Otherwise pkgdown asks CRAN whether the package is there.
options(pkgdown.internet = FALSE)
pkgdown::build_site(
  override = list(destination = "out/site"),
  install = FALSE,
  new_process = FALSE,
  preview = FALSE
)
