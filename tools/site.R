# Builds the pkgdown site in out/site, from the installed package: Rscript tools/site.R

# Otherwise pkgdown asks CRAN whether the package is there.
options(pkgdown.internet = FALSE)
site <- pkgdown::as_pkgdown(override = list(destination = "out/site"))
pkgdown::build_site(site, install = FALSE, new_process = FALSE, preview = FALSE)

# Links between the sources, as links between their pages.
relink <- function(html) {
  html <- gsub('href="([^":#]+)[.]md([#"])', 'href="\\1.html\\2', html)
  gsub('href="((\\.\\./)*)vignettes/([^"]+)[.]Rmd"', 'href="\\1articles/\\3.html"', html)
}

# pkgdown leaves out docs/, to which the home page links.
for (source in list.files("docs", "[.]md$", recursive = TRUE, full.names = TRUE)) {
  lines <- readLines(source, encoding = "UTF-8")
  body <- system2(rmarkdown::pandoc_exec(), "--from=gfm", input = lines[-1], stdout = TRUE)
  body <- sub("<table>", '<table class="table">', relink(body), fixed = TRUE)
  page <- list(pagetitle = sub("^# ", "", lines[[1]]), body = paste(body, collapse = "\n"))
  path <- sub("[.]md$", ".html", source)
  dir.create(file.path(site$dst_path, dirname(path)), showWarnings = FALSE, recursive = TRUE)
  pkgdown::render_page(site, "title-body", page, path)
}
home <- file.path(site$dst_path, "index.html")
writeLines(relink(readLines(home)), home)
