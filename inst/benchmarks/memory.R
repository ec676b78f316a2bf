# What the memory guard expects of each engine, beside the peak that Linux measures.

# Each case makes its data, and returns the work.
cases <- list(
  "The dense engine, 2,500 rows" = function() {
    data <- series(2500)
    \() censored_gp(y ~ 1, data, time, kernel = kernel_se(), engine = "dense", fixed = held)
  },
  "The Markov engine, 100,000 rows" = function() {
    data <- series(1e5)
    \() censored_gp(y ~ 1, data, time, kernel = kernel_matern())
  },
  "The multi-level engine, 4,000 subjects" = function() {
    data <- cohort(4000, 8)
    \() censored_gp(y ~ 1, data, time, id, kernel = kernel_se(), deviations = "independent")
  },
  "The same, 20 traces of 2,000 rows" = function() {
    data <- cohort(20, 2000)
    \() censored_gp(y ~ 1, data, time, id, kernel = kernel_se(), subject_kernel = kernel_matern())
  },
  "ARMA(1, 1), 200,000 rows" = function() {
    data <- series(2e5)
    \() censored_arma(y ~ 1, data, time, order = c(1, 1))
  },
  "Random slopes, 40,000 subjects" = function() {
    data <- cohort(40000, 6)
    \() censored_lmm(y ~ time + (time | id), data)
  },
  "Crossed effects, 1,500 items" = function() {
    data <- transform(cohort(2000, 10), item = sample(1500, 20000, replace = TRUE), y = z)
    \() censored_lmm(y ~ time + (1 | id) + (1 | item), data)
  },
  "A mean of 800 coefficients" = function() {
    data <- transform(cohort(800, 4), y = z)
    \() censored_lmm(y ~ factor(id), data)
  },
  "Unstructured, 20 visits and 1,000 subjects" = function() {
    data <- transform(cohort(1000, 20), visit = factor(1:20))
    \() censored_lmm(y ~ visit + us(visit | id), data)
  },
  "A state-space fit, 200,000 trials" = function() {
    data <- transform(series(2e5), id = rep(1:400, each = 500))
    \() censored_ssm(y ~ 1, data, time = time, subject = id)
  }
)

# In a fresh process, so that no earlier case leaves memory behind.
measure <- function(case) {
  library(limen)
  set.seed(1)
  with_limit <- \(data) transform(data, y = censored(data$z, left = unname(quantile(data$z, 0.2))))
  series <- function(n) {
    with_limit(data.frame(time = seq_len(n), z = c(arima.sim(list(ar = 0.9), n)) + rnorm(n)))
  }
  cohort <- function(n_subjects, n_rows) {
    id <- rep(seq_len(n_subjects), each = n_rows)
    time <- runif(length(id))
    own <- rnorm(n_subjects)[id] + rnorm(n_subjects)[id] * sin(4 * time)
    with_limit(data.frame(id, time, z = sin(6 * time) + own + rnorm(length(id), 0, 0.5)))
  }
  environment(case) <- list2env(list(series = series, cohort = cohort, held = c(lengthscale = 5)))
  work <- case()
  expected <- new.env()
  note <- bquote(assign("bytes", max(bytes, .(expected)$bytes), .(expected)))
  suppressMessages(trace("check_memory", note, print = FALSE, where = asNamespace("limen")))
  status <- function(name) {
    1024 * as.double(gsub("\\D", "", grep(name, readLines("/proc/self/status"), value = TRUE)))
  }
  gc()
  # This resets the record of the peak.
  writeLines("5", "/proc/self/clear_refs")
  before <- status("VmRSS")
  seconds <- system.time(suppressWarnings(suppressMessages(work())))[["elapsed"]]
  c(seconds = seconds, expected = max(0, expected$bytes), peak = status("VmHWM") - before)
}

if (file.exists("/proc/self/clear_refs") && has_peer("callr")) {
  for (name in names(cases)) {
    found <- callr::r(measure, list(cases[[name]]))
    accuracy <- sprintf(
      "expects %.0f MB, takes %.0f MB",
      found[["expected"]] / 1e6,
      found[["peak"]] / 1e6
    )
    report(paste("Memory:", name), found[["seconds"]], NA, NA, "within a factor of 2", accuracy)
  }
}
