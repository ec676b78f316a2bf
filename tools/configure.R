# Finds a recent enough Rust toolchain and writes src/Makevars for it.

windows <- .Platform$OS.type == "windows"
requirements <- read.dcf("DESCRIPTION", "SystemRequirements")
oldest_rust <- sub(".*rustc \\(>= ([0-9.]+)\\).*", "\\1", requirements)

give_up <- function(...) {
  message(
    "\nlimen cannot be built: ",
    ...,
    "\n",
    "It needs cargo and rustc ",
    oldest_rust,
    " or later. ",
    "Install them with rustup (https://rustup.rs), or run `rustup update`.\n"
  )
  quit(status = 1)
}

# IDEs often start R without the shell's PATH, so rustup's own folder is searched too.
find_tool <- function(name) {
  home <- Sys.getenv(if (windows) "USERPROFILE" else "HOME")
  cargo_home <- Sys.getenv("CARGO_HOME", file.path(home, ".cargo"))
  from_rustup <- file.path(cargo_home, "bin", paste0(name, if (windows) ".exe"))
  found <- Filter(file.exists, c(unname(Sys.which(name)), from_rustup))
  if (length(found) == 0) {
    give_up("`", name, "` was not found.")
  }
  path <- found[[1]]
  banner <- suppressWarnings(system2(path, "--version", stdout = TRUE, stderr = FALSE))
  version <- regmatches(banner, regexpr("[0-9]+\\.[0-9]+\\.[0-9]+", banner))
  if (length(version) == 0) {
    give_up("`", name, " --version` failed.")
  }
  if (numeric_version(version[[1]]) < oldest_rust) {
    give_up(name, " ", version[[1]], " is too old.")
  }
  message("Using ", banner[[1]])
  structure(gsub("\\\\", "/", path), version = numeric_version(version[[1]]))
}

cargo <- find_tool("cargo")
rustc <- find_tool("rustc")

# R on Windows is built with GNU tools, while rustup's default target there is Microsoft's.
check_target <- function(target) {
  arguments <- c("--print", "target-libdir", "--target", target)
  folder <- suppressWarnings(system2(rustc, arguments, stdout = TRUE, stderr = FALSE))
  if (length(list.files(folder, "^libstd-")) == 0) {
    message(
      "\nlimen cannot be built: Rust lacks the target ",
      target,
      ".\nAdd it with `rustup target add ",
      target,
      "`.\n"
    )
    quit(status = 1)
  }
}
if (windows) {
  check_target("x86_64-pc-windows-gnu")
}

# Leaving out unused code, and the standard library's debugging data, halves the library.
shrink <- "-Wl,--gc-sections -Wl,--exclude-libs,ALL -Wl,--strip-debug"

first_with_avx512 <- "1.89"

kept_target <- Sys.getenv("CARGO_TARGET_DIR")
vendored <- file.exists("src/rust/vendor.tar.xz")

values <- c(
  CARGO = cargo,
  RUSTC = rustc,
  LINK_FLAGS = if (Sys.info()[["sysname"]] == "Linux") shrink else "",
  TARGET_DIR = if (nzchar(kept_target)) kept_target else "rust/target",
  CARGO_HOME = if (vendored) "CARGO_HOME=\"$(CURDIR)/.cargo\"" else "",
  CARGO_FLAGS = paste(
    if (vendored) "--offline --config rust/vendor/config.toml" else "",
    if (attr(rustc, "version") < first_with_avx512) "--no-default-features" else ""
  )
)
makevars <- if (windows) "src/Makevars.win" else "src/Makevars"
lines <- readLines(paste0(makevars, ".in"))
for (name in names(values)) {
  lines <- gsub(paste0("@", name, "@"), values[[name]], lines, fixed = TRUE)
}
connection <- file(makevars, "wb")
writeLines(lines, connection)
close(connection)
