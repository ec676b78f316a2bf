# Writes inst/COPYRIGHTS, which credits the Rust crates: Rscript tools/credits.R

source("tools/crates.R")

metadata <- jsonlite::fromJSON(run("cargo", c("metadata --format-version 1", manifest)))$packages
metadata$folder <- paste0(metadata$name, "-", metadata$version)
crates <- metadata[metadata$folder %in% compiled_crates() & !is.na(metadata$source), ]
crates <- crates[order(crates$folder, method = "radix"), ]

has_text <- lengths(lapply(
  dirname(crates$manifest_path),
  list.files,
  "^LICEN",
  ignore.case = TRUE
)) >
  0
stopifnot("A crate with no licence text is not MIT" = crates$license[!has_text] == "MIT")

name_authors <- function(authors) {
  if (length(authors) == 0) "its contributors" else toString(sub(" *<.*", "", authors))
}
credits <- paste0(
  crates$folder,
  paste0("\n  Authors: ", vapply(crates$authors, name_authors, "")),
  ifelse(is.na(crates$repository), "", paste0("\n  Source: ", crates$repository)),
  paste0("\n  Licence: ", crates$license, ifelse(has_text, "", " (text below)"))
)

heading <- c(
  "limen is built with the Rust crates below. The offline source package bundles them in",
  "src/rust/vendor.tar.xz, each with the licence texts that it ships. Those marked \"text below\"",
  "declare the MIT licence and ship no copy of it, so it is given at the end of this file."
)
template <- readLines(file.path(R.home("share"), "licenses", "MIT"))
terms <- template[-seq_len(grep("^Permission is hereby granted", template) - 1)]
licence <- c(
  "The MIT licence",
  "",
  "Copyright (c) the authors of each crate, as named above",
  "",
  terms
)
text <- c(paste(heading, collapse = "\n"), credits, paste(licence, collapse = "\n"))
writeLines(enc2utf8(paste(text, collapse = "\n\n")), "inst/COPYRIGHTS", useBytes = TRUE)
