# The state-space filters, beside stats::KalmanRun() and grid filters written in R.

# The model of Yousefi et al. (2017).
model <- state_space(
  transition = 0.95,
  drift = 0.025,
  state_sd = 0.078,
  intercept = -0.6,
  sigma = 0.141,
  family = "lognormal"
)

# One long series --------------------------------------------------------------------------------

long <- simulate(model, n = 1e6, right = 1.052, seed = 1)
whole <- simulate(model, n = 1e6, seed = 1)
centred <- log(lower_bound(whole$response)) + 0.1
start <- matrix(0.078^2 / (1 - 0.95^2))
kalman <- list(
  T = matrix(0.95),
  Z = 1,
  h = 0.141^2,
  V = matrix(0.078^2),
  a = 0,
  P = start,
  Pn = start
)
uncensored <- censored_filter(whole, model, response, method = "moment")
difference <- max(abs(uncensored$.fitted - 0.5 - KalmanRun(centred, kalman)$states))
share <- mean(censoring(long$response) == "right")
rm(whole, uncensored)
report(
  sprintf("\"moment\" filter, 1,000,000 trials, %.0f%% censored", 100 * share),
  time_of(censored_filter(long, model, response, time = time, method = "moment"), 7),
  "`KalmanRun()`, uncensored",
  time_of(KalmanRun(centred, kalman), 7),
  "at most 2 times as long",
  sprintf("without censoring, they differ by %.0e", difference)
)
rm(long, centred)

# Many short series ------------------------------------------------------------------------------

trials <- simulate(model, nsim = 500, n = 100, right = 0.9, seed = 1)
links <- matrix(log(lower_bound(trials$response)) + 0.6, 100)
timed_out <- matrix(censoring(trials$response) == "right", 100)

# The nodes `x`, and the kernel that carries masses on the coarse nodes to them.
coarse <- seq(-0.9, 2.1, length.out = 48)
fixed_grid <- function(x) {
  list(
    x = x,
    start = dnorm(x, 0.5, sqrt(start[[1]])),
    kernel = outer(x, 0.95 * coarse + 0.025, dnorm, 0.078),
    beyond = pnorm(x, log(0.9) + 0.6, 0.141)
  )
}

interpolate <- function(x, y, at) {
  cell <- findInterval(at, x, all.inside = TRUE)
  y[cell] + (y[cell + 1] - y[cell]) * (at - x[cell]) / (x[cell + 1] - x[cell])
}

# Pairs each node on the left with the point of equal density on the right, and finds the pair that
# holds 95%. Its error falls with the square of the spacing.
highest_density <- function(x, mass) {
  below <- cumsum(mass) - mass / 2
  left <- which(below > 1e-4 & below < 0.06)
  right <- which(below > 0.94 & below < 1 - 1e-5)
  partner <- interpolate(-log(mass[right]), x[right], -log(mass[left]))
  outside <- below[left] + 1 - interpolate(x, below, partner)
  c(interpolate(outside, x[left], 0.05), interpolate(outside, partner, 0.05))
}

# The mean, standard deviation and bounds at each trial, as censored_filter() gives them. The coarse
# nodes are enough to carry the density on; only the bounds need more.
grid_filter <- function(nodes, series = seq_len(ncol(links))) {
  grids <- list(fixed_grid(coarse), fixed_grid(seq(-0.9, 2.1, length.out = nodes)))
  update <- function(grid, before, t, one) {
    predicted <- if (t == 1) grid$start else drop(grid$kernel %*% before)
    error <- (grid$x - links[t, one]) / 0.141
    mass <- predicted * if (timed_out[t, one]) grid$beyond else exp(-0.5 * error^2)
    mass / sum(mass)
  }
  do.call(
    rbind,
    lapply(series, function(one) {
      result <- matrix(0, nrow(links), 4)
      mass <- NULL
      for (t in seq_len(nrow(links))) {
        bounds <- highest_density(grids[[2]]$x, update(grids[[2]], mass, t, one))
        mass <- update(grids[[1]], mass, t, one)
        mean <- sum(mass * coarse)
        result[t, ] <- c(mean, sqrt(sum(mass * (coarse - mean)^2)), bounds)
      }
      result
    })
  )
}

# The least that R can do: no bounds, and every series in one matrix product.
batched_moments <- function() {
  grid <- fixed_grid(coarse)
  nodes <- length(coarse)
  predicted <- matrix(grid$start, nodes, ncol(links))
  means <- sds <- 0 * links
  for (t in seq_len(nrow(links))) {
    likelihood <- matrix(grid$beyond, nodes, ncol(links))
    seen <- !timed_out[t, ]
    likelihood[, seen] <- exp(-0.5 * (outer(grid$x, links[t, seen], "-") / 0.141)^2)
    mass <- predicted * likelihood
    sums <- crossprod(cbind(1, grid$x, grid$x^2), mass)
    means[t, ] <- sums[2, ] / sums[1, ]
    sds[t, ] <- sqrt(sums[3, ] / sums[1, ] - means[t, ]^2)
    predicted <- grid$kernel %*% (mass / rep(sums[1, ], each = nodes))
  }
  cbind(c(means), c(sds))
}

exact <- function() censored_filter(trials, model, "response", time = "time", subject = "sim")
checked <- 1:5
truth <- grid_filter(20000, checked)
error_of <- function(result) {
  max(abs(result[seq_len(nrow(truth)), ] - truth[, seq_len(ncol(result))]))
}
own <- as.matrix(exact()[c(".fitted", ".sd", ".lower", ".upper")])
nodes <- Find(\(nodes) error_of(grid_filter(nodes, checked)) < 1e-4, seq(100, 1000, by = 50))
own_time <- time_of(exact(), 5)
report(
  "\"exact\" filter, 500 series of 100 trials",
  own_time,
  sprintf("a matrix-product filter in R on 48 nodes, with bounds from %d", nodes),
  time_of(grid_filter(nodes), 1),
  "20 times faster",
  sprintf(
    "largest error %.0e, against %.0e",
    error_of(own),
    error_of(grid_filter(nodes, checked))
  )
)
report(
  "The same",
  own_time,
  "means and sds alone in R, all series at once",
  time_of(batched_moments()),
  "none",
  sprintf("they differ by %.0e", max(abs(batched_moments() - own[, 1:2])))
)

# The simulation study ---------------------------------------------------------------------------

if (has_peer("future.apply")) {
  study <- new.env()
  source(system.file("studies", "ssm-filters.R", package = "limen"), local = study)
  seconds <- time_of(results <- study$filter_study(500), 1)
  coverage <- range(results$coverage[results$method == "exact"])
  report(
    "Figure 2 study: 500 series, 10 deadlines, 4 methods, with and without the binary part",
    seconds,
    NA,
    NA,
    "about a minute",
    sprintf("the exact filter covers %.3f to %.3f", coverage[[1]], coverage[[2]])
  )
}
