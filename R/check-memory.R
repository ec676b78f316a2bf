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

# The same, but small work skips the look at the system's limits, which reads several files.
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

# On Linux, the room under this process's address-space limit and its control groups' limits.
# `root` is where the system's files are.
memory_cap <- function(root = "") {
  own <- file.path(root, "proc", "self")
  address_space <- first_number(file.path(own, "limits"), "^Max address space +[0-9]")
  if (!is.na(address_space)) {
    room <- address_space - 1024 * first_number(file.path(own, "status"), "^VmSize")
    # glibc reserves 64 MiB of addresses for each thread, while there are any to spare.
    address_space <- max(room - 2^26 * thread_count(), room / 2)
  }
  groups <- vapply(group_limit_files(root), first_number, double(1))
  min(Inf, address_space, groups, na.rm = TRUE)
}

# The files that may limit this process's memory, in either version of control groups. Slurm puts
# a job's limit some levels above the process, so every enclosing group counts.
group_limit_files <- function(root) {
  memberships <- readable_lines(file.path(root, "proc", "self", "cgroup"))
  enclosing <- function(controllers) {
    prefix <- paste0("^[0-9]+:", controllers, ":/")
    path <- sub(prefix, "", grep(prefix, memberships, value = TRUE))
    steps <- as.character(unlist(strsplit(path, "/", fixed = TRUE)))
    unlist(Reduce(file.path, steps, ".", accumulate = TRUE))
  }
  mount <- file.path(root, "sys", "fs", "cgroup")
  c(
    file.path(mount, enclosing(""), "memory.max"),
    file.path(mount, "memory", enclosing("([^:]*,)?memory(,[^:]*)?"), "memory.limit_in_bytes")
  )
}

readable_lines <- function(path) {
  if (file.access(path, 4) == 0) readLines(path, warn = FALSE) else character()
}

first_number <- function(path, label = "") {
  lines <- grep(label, readable_lines(path), value = TRUE)
  c(as.double(regmatches(lines, regexpr("[0-9]+", lines))), NA)[[1]]
}
