cap_with <- function(...) {
  root <- withr::local_tempdir()
  files <- list(...)
  for (path in names(files)) {
    dir.create(dirname(file.path(root, path)), showWarnings = FALSE, recursive = TRUE)
    writeLines(files[[path]], file.path(root, path))
  }
  limen:::memory_cap(root)
}

test_that("the memory cap is the tightest limit of any enclosing control group", {
  expect_equal(cap_with(), Inf)
  expect_equal(cap_with("proc/self/cgroup" = "0::/", "sys/fs/cgroup/memory.max" = "max"), Inf)
  expect_equal(cap_with("proc/self/cgroup" = "0::/", "sys/fs/cgroup/memory.max" = "5000"), 5000)
  slurm <- cap_with(
    "proc/self/cgroup" = "0::/slurm/job_7/step_0/task_0",
    "sys/fs/cgroup/slurm/memory.max" = "9000",
    "sys/fs/cgroup/slurm/job_7/memory.max" = "2000",
    "sys/fs/cgroup/slurm/job_8/memory.max" = "100",
    "sys/fs/cgroup/slurm/job_7/step_0/task_0/memory.max" = "max"
  )
  expect_equal(slurm, 2000)
  first_version <- cap_with(
    "proc/self/cgroup" = c("5:cpu,cpuacct:/other", "4:hugetlb,memory:/slurm/job_7/step_0", "0::/"),
    "sys/fs/cgroup/memory/memory.limit_in_bytes" = "9223372036854771712",
    "sys/fs/cgroup/memory/other/memory.limit_in_bytes" = "100",
    "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes" = "3000"
  )
  expect_equal(first_version, 3000)
  # A container sees its own group at the top, under the name that the host gave it.
  container <- cap_with(
    "proc/self/cgroup" = "4:memory:/docker/abc",
    "sys/fs/cgroup/memory/memory.limit_in_bytes" = "4000"
  )
  expect_equal(container, 4000)
})

test_that("a design too large to build is refused before it is built", {
  data <- data.frame(y = sin(1:1e5), a = factor(1:1e5), b = factor(1:1000), c = factor(1:500))
  expect_refusal(censored_arma(y ~ a, data), "100001 coefficients", "size")
  expect_refusal(censored_arma(y ~ b * c, data), "coefficients", "size")
})

test_that("under a cap on addresses, the threads' share is set aside", {
  withr::local_options(limen.threads = 2)
  cap <- \(bytes) {
    cap_with(
      "proc/self/limits" = sprintf("Max address space %.0f unlimited bytes", bytes),
      "proc/self/status" = "VmSize: 1024 kB"
    )
  }
  expect_equal(cap(2^30 + 2^20), 2^30 - 2^27)
  expect_equal(cap(2^26 + 2^20), 2^25)
})

test_that("the information of many coefficients counts towards the memory", {
  withr::local_options(limen.max_memory = 5e7, limen.threads = 2)
  cells <- \(n) data.frame(cell = factor(rep(seq_len(n), each = 4)), y = sin(seq_len(4 * n)))
  expect_refusal(censored_lmm(y ~ cell, cells(400)), "fewer coefficients", "size")
  expect_equal(fixef(censored_lmm(y ~ cell, cells(100))), coef(lm(y ~ cell, cells(100))))
})
