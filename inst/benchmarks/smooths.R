# Smooth terms beside mgcv's censored fit, and their growth with the rows.

smooth_rows <- function(n) {
  rows <- data.frame(x = runif(n), z = runif(n), month = runif(n, 0, 12))
  values <- sin(2 * pi * rows$x) + exp(2 * rows$z) / 3 + 0.5 * cos(pi * rows$month / 6) +
    rnorm(n, 0, 0.5)
  limit <- median(values)
  rows$y <- censored(values, left = limit)
  rows$bounds <- cbind(pmax(values, limit), ifelse(values <= limit, -Inf, values))
  rows
}

terms <- ~ s(x) + s(z) + s(month, bs = "cc")
times <- double()
for (n in c(200, 5000, 20000, 200000)) {
  rows <- smooth_rows(n)
  runs <- if (n > 5000) 1 else 5
  peer <- \(fit) {
    mgcv::gam(update(terms, bounds ~ .), mgcv::cnorm(), rows, method = "REML", fit = fit)
  }
  times <- c(time_of(censored_lmm(update(terms, y ~ .), rows), runs), times)
  bases <- sprintf("mgcv takes %.2g s for the bases, in both", time_of(peer(FALSE), runs))
  work <- sprintf("Three smooths, %d rows, half censored", n)
  report(
    work,
    times[[1]],
    "gam() with cnorm",
    time_of(peer(TRUE), runs),
    if (n > 200) "2 times faster" else "as fast",
    bases
  )
}
report("The same, 200,000 rows", times[[1]], "20,000 rows", times[[2]], "12 times as long", NA)
