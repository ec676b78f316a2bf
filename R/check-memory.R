# Refuses work that would need more than the limit. Rust aborts when an allocation fails, so
# this must come first.
check_memory <- function(bytes, way_out, call = caller_env()) {
  limit <- memory_limit(call)
  if (bytes > limit) {
    stop_limen(
      c(
        "This needs about {gigabytes(bytes)} of memory; the limit is {gigabytes(limit)}.",
        i = "{way_out}",
        i = "If the machine has the memory, raise {.code options(limen.max_memory)}."
      ),
      "size",
      call = call
    )
  }
}

# The same, but small work skips the look at the system's limit, which reads files.
check_large_memory <- function(bytes, way_out, call) {
  if (bytes > 1e7) {
    check_memory(bytes, way_out, call)
  }
}

gigabytes <- function(bytes) paste(signif(bytes / 1e9, 2), "GB")

memory_limit <- function(call = caller_env()) {
  chosen <- getOption("limen.max_memory")
  if (!is.null(chosen)) {
    return(check_number(chosen, TRUE, "options(limen.max_memory)", call))
  }
  min(4e9, 0.7 * memory_cap())
}

# On Linux, the room under this process's limit on addresses. `own` is the folder of its files.
memory_cap <- function(own = "/proc/self") {
  limit <- first_number(file.path(own, "limits"), "^Max address space +[0-9]")
  if (is.na(limit)) {
    return(Inf)
  }
  room <- limit - 1024 * first_number(file.path(own, "status"), "^VmSize")
  # glibc reserves 64 MiB of addresses for each thread, while there are any to spare.
  max(room - 2^26 * thread_count(), room / 2)
}

readable_lines <- function(path) {
  if (file.access(path, 4) == 0) readLines(path, warn = FALSE) else character()
}

first_number <- function(path, label) {
  lines <- grep(label, readable_lines(path), value = TRUE)
  c(as.double(regmatches(lines, regexpr("[0-9]+", lines))), NA)[[1]]
}
