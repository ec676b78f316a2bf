# Writes out/dist/limen_<version>.tar.gz, which builds with no network: Rscript tools/dist.R

source("tools/crates.R")

never_compiled <- c(
  "tests",
  "benches",
  "examples",
  "doc",
  "docs",
  "book",
  "images",
  "data",
  "test_data",
  "ci",
  ".github",
  "CHANGELOG.md",
  "RELEASES.md",
  "Cargo.lock",
  "Cargo.toml.orig"
)

in_folder <- function(folder, code) {
  before <- setwd(folder)
  on.exit(setwd(before))
  code
}

# Cargo wants every locked crate to exist, so the unused ones stay as a bare manifest.
trim_crate <- function(folder, is_compiled) {
  entries <- list.files(folder, all.files = TRUE, no.. = TRUE)
  notices <- grep(notice_files, entries, ignore.case = TRUE, value = TRUE)
  kept <- c("Cargo.toml", ".cargo-checksum.json", notices)
  unlink(file.path(folder, if (is_compiled) never_compiled else setdiff(entries, kept)), TRUE)
  if (!is_compiled) {
    dir.create(file.path(folder, "src"))
    file.create(file.path(folder, "src", "lib.rs"))
  }
  checksums <- file.path(folder, ".cargo-checksum.json")
  package <- sub('.*("package":"[0-9a-f]+").*', "\\1", readLines(checksums, warn = FALSE))
  writeLines(paste0('{"files":{},', package, "}"), checksums)
}

vendor_crates <- function(package) {
  vendor <- file.path(package, "src", "rust", "vendor")
  run("cargo", c("vendor --quiet --versioned-dirs", manifest, shQuote(vendor)))
  folders <- list.dirs(vendor, recursive = FALSE)
  is_compiled <- basename(folders) %in% compiled_crates()
  uncredited <- setdiff(basename(folders[is_compiled]), readLines("inst/COPYRIGHTS"))
  if (length(uncredited) > 0) {
    stop("inst/COPYRIGHTS lacks ", toString(uncredited), ". Run `make document`.")
  }
  Map(trim_crate, folders, is_compiled)
  # A path in this file is taken from the folder above it.
  writeLines(
    c(
      "[source.crates-io]",
      'replace-with = "vendored"',
      "[source.vendored]",
      'directory = "vendor"'
    ),
    file.path(vendor, "config.toml")
  )
  in_folder(dirname(vendor), run("tar", "-cJf vendor.tar.xz vendor"))
  unlink(vendor, recursive = TRUE)
}

# R CMD build copies the whole folder first, so it is given one without the build products.
staging <- tempfile()
sources <- file.path(staging, "sources")
dir.create(sources, recursive = TRUE)
stopifnot(file.copy(
  c(setdiff(list.files(), "out"), ".Rbuildignore"),
  sources,
  recursive = TRUE,
  copy.date = TRUE
))
in_folder(staging, run(file.path(R.home("bin"), "R"), "CMD build sources"))
tarball <- list.files(staging, "\\.tar\\.gz$")
untar(file.path(staging, tarball), exdir = staging)
vendor_crates(file.path(staging, "limen"))

unlink("out/dist", recursive = TRUE)
dir.create("out/dist", recursive = TRUE)
result <- file.path(normalizePath("out/dist"), tarball)
in_folder(staging, tar(result, "limen", compression = "gzip", tar = "internal"))
cat(sprintf("Wrote %s (%.1f MB)\n", result, file.size(result) / 1e6))
