# What dist.R and credits.R know of the Rust crates.

platforms <- c(
  "x86_64-unknown-linux-gnu",
  "aarch64-unknown-linux-gnu",
  "x86_64-unknown-linux-musl",
  "x86_64-apple-darwin",
  "aarch64-apple-darwin",
  "x86_64-pc-windows-gnu"
)
manifest <- c("--locked", "--manifest-path", shQuote(normalizePath("src/rust/Cargo.toml")))

# The files and folders in which a crate keeps its licence, and the notices of others.
notice_files <- "^(licen[sc]e|unlicense|copying|copyright|notice|authors)"

run <- function(command, arguments) {
  output <- system2(command, arguments, stdout = TRUE)
  if (!is.null(attr(output, "status"))) {
    stop(paste(c(output, "failed:", command), collapse = "\n"))
  }
  invisible(output)
}

# The folders, as `cargo vendor` names them, of the crates that some platform compiles.
compiled_crates <- function() {
  targets <- paste("--target", platforms)
  lines <- run("cargo", c("tree", manifest, targets, "--edges normal,build --prefix none"))
  unique(sub("^(\\S+) v(\\S+).*", "\\1-\\2", lines))
}
