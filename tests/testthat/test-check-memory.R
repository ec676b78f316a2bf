test_that("a design too large to build is refused before it is built", {
  data <- data.frame(y = sin(1:1e5), a = factor(1:1e5), b = factor(1:1000), c = factor(1:500))
  expect_refusal(censored_arma(y ~ a, data), "100001 coefficients", "size")
  expect_refusal(censored_arma(y ~ b * c, data), "coefficients", "size")
})

test_that("under a cap on addresses, the threads' share is set aside", {
  withr::local_options(limen.threads = 2)
  own <- withr::local_tempdir()
  expect_equal(memory_cap(own), Inf)
  cap <- function(bytes) {
    writeLines(sprintf("Max address space %.0f unlimited bytes", bytes), file.path(own, "limits"))
    writeLines("VmSize: 1024 kB", file.path(own, "status"))
    memory_cap(own)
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
