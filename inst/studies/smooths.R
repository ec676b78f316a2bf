# The bands and tests of smooth terms, beside mgcv's: Rscript smooths.R [replicates]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

# Half of the rows are censored.
with_limit <- function(rows, values) {
  limit <- median(values)
  rows$y <- censored(values, left = limit)
  rows$bounds <- cbind(pmax(values, limit), ifelse(values <= limit, -Inf, values))
  rows
}

# The last term is flat. `fit()` is limen's, and mgcv takes the rows to be independent.
compare <- function(terms, rows, truth, fit = \(formula) censored_lmm(formula, rows)) {
  own <- suppressMessages(fit(update(terms, y ~ .)))
  band <- predict(own, rows, type = "mean")
  peer <- mgcv::gam(update(terms, bounds ~ .), mgcv::cnorm(), rows, method = "REML")
  other <- predict(peer, se.fit = TRUE, unconditional = TRUE)
  data.frame(
    covers = mean(band$.lower < truth & truth < band$.upper),
    by_mgcv = mean(abs(other$fit - truth) < 1.96 * other$se.fit),
    flat_rejected = tail(tidy(own, effects = "smooth")$p.value, 1) < 0.05,
    rejected_by_mgcv = tail(summary(peer)$s.pv, 1) < 0.05
  )
}

independent <- function(n, shape, terms, noise = 0.5) {
  rows <- data.frame(x = runif(n), z = runif(n), w = runif(n))
  truth <- shape(rows$x, rows$z)
  compare(terms, with_limit(rows, truth + rnorm(n, 0, noise)), truth)
}

serial <- function(n) {
  rows <- data.frame(month = seq_len(n))
  rows <- with_limit(rows, c(arima.sim(list(ar = 0.6), n)))
  compare(~ s(month), rows, 0, \(formula) censored_arma(formula, rows, "month"))
}

designs <- list(
  "A wave, 200 rows" = \() independent(200, \(x, z) sin(2 * pi * x), ~ s(x) + s(w)),
  "A faint wave, 60 rows" = \() independent(60, \(x, z) 0.4 * sin(2 * pi * x), ~ s(x) + s(w)),
  "A peak and a rise, 400 rows" = function() {
    independent(400, \(x, z) exp(-30 * (x - 0.4)^2) + z^2, ~ s(x) + s(z) + s(w, bs = "cc"))
  },
  "A surface, 400 rows" = function() {
    independent(400, \(x, z) sin(3 * x) * cos(4 * z), ~ te(x, z) + s(w))
  },
  "AR(1) errors of 0.6, 120 rows" = \() serial(120),
  "AR(1) errors of 0.6, 360 rows" = \() serial(360)
)
summarise <- \(design, seed) {
  round(100 * colMeans(run_replicates(replicate_count(500), seed, design)), 1)
}
table <- do.call(rbind, Map(summarise, designs, seq_along(designs)))
print_table(data.frame(design = names(designs), table), "Percentages")
