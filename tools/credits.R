# Writes inst/COPYRIGHTS from the Rust crates' own licence files: Rscript tools/credits.R

source("tools/crates.R")

metadata <- jsonlite::fromJSON(run("cargo", c("metadata --format-version 1", manifest)))$packages
metadata$folder <- paste0(metadata$name, "-", metadata$version)
crates <- metadata[metadata$folder %in% compiled_crates() & !is.na(metadata$source), ]
crates <- crates[order(crates$folder, method = "radix"), ]

# Where a crate offers a choice of licences, limen takes it under the MIT one.
not_chosen <- "APACHE|UNLICENSE|ZLIB"

read_notices <- function(folder) {
  files <- sort(list.files(folder, recursive = TRUE), method = "radix")
  files <- files[grepl(notice_files, files, ignore.case = TRUE) & !grepl(not_chosen, files)]
  read_one <- function(file) {
    lines <- readLines(file.path(folder, file), warn = FALSE, encoding = "UTF-8")
    trimws(paste(trimws(lines, "right"), collapse = "\n"), whitespace = "\n")
  }
  vapply(files, read_one, "")
}

notices <- lapply(dirname(crates$manifest_path), read_notices)

# Some crates declare the MIT licence, and ship no copy of it.
template <- readLines(file.path(R.home("share"), "licenses", "MIT"))
terms <- template[-seq_len(grep("^Permission is hereby granted", template) - 1)]
plain_mit <- paste(c("Copyright (c) the authors of the crate", "", terms), collapse = "\n")
lacks_mit <- grepl("MIT", crates$license) &
  !vapply(notices, \(own) any(grepl("Permission is hereby granted", own)), TRUE)
notices[lacks_mit] <- lapply(notices[lacks_mit], \(own) c("declared, not shipped" = plain_mit, own))
stopifnot("A crate has no licence text" = lengths(notices) > 0)

# Texts that differ only in their line breaks are given once.
words_of <- \(text) gsub("\\s+", " ", text)
texts <- unlist(notices, use.names = FALSE)
texts <- texts[!duplicated(words_of(texts))]

name_authors <- function(authors) {
  if (length(authors) == 0) "its contributors" else toString(sub(" *<.*", "", authors))
}
cite_notices <- function(own) {
  paste0("\n  Notice ", match(words_of(own), words_of(texts)), ": ", names(own), collapse = "")
}
credits <- paste0(
  crates$folder,
  paste0("\n  Authors: ", vapply(crates$authors, name_authors, "")),
  ifelse(is.na(crates$repository), "", paste0("\n  Source: ", crates$repository)),
  paste0("\n  Licence: ", crates$license),
  vapply(notices, cite_notices, "")
)

heading <- paste(
  "limen is built with the Rust crates below, which the offline source package bundles in",
  "src/rust/vendor.tar.xz. Where a crate offers a choice of licences, limen takes the MIT one.",
  "The crates' licences, and the notices that they carry for the work of others, follow the list.",
  sep = "\n"
)
numbered <- paste0(strrep("=", 30), " Notice ", seq_along(texts), "\n\n", texts)
text <- paste(c(heading, credits, numbered), collapse = "\n\n")
writeLines(enc2utf8(text), "inst/COPYRIGHTS", useBytes = TRUE)
