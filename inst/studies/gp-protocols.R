# The default curve on trials with a run-in, several doses, unequal spreads, rebound or blips:
# Rscript gp-protocols.R [replicates] [design ...]
# A design whose name ends in "+" has visit windows. The plain analyses see every value uncensored.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))
source(file.path(dirname(script), "protocol-designs.R"))

fit_protocol <- function(rows, d, ...) {
  rows$y <- censored(rows$z, left = d$limit)
  censored_gp(y ~ 1, rows, time = "t", subject = "id", group = "arm", ...)
}

holds <- \(lower, upper, truth) lower <= truth & truth <= upper

# Whether `code` warns with a message that has this `pattern`, and its `value`.
catch_warning <- function(code, pattern) {
  warned <- FALSE
  value <- withCallingHandlers(code, limen_warning = function(warning) {
    warned <<- warned || grepl(pattern, conditionMessage(warning))
  })
  list(value = value, warned = warned)
}

# The mean difference over the window, beside Welch's test and the analysis of covariance.
compare_arms <- function(d, has_windows) {
  rows <- simulate_protocol(d, has_windows)
  fit <- fit_protocol(rows, d)
  grid <- data.frame(t = seq(d$window[[1]], d$window[[2]], length.out = 25))
  ours <- \(...) compare_curves(fit, grid, "mean", n = 960, ...)
  plain <- ours()
  equal <- suppressMessages(ours(equal_at = 0))
  inside <- d$visits >= d$window[[1]] & d$visits <= d$window[[2]]
  widths <- diff(d$visits[inside]) / diff(d$window)
  values <- matrix(rows$z, length(d$visits))
  subjects <- data.frame(
    mean = colSums(values[inside, ] * (c(widths, 0) + c(0, widths)) / 2),
    base = values[d$visits == 0, ],
    arm = rep(0:1, d$n)
  )
  welch <- t.test(mean ~ arm, subjects)
  ancova <- unname(confint(lm(mean ~ arm + base, subjects))["arm", ])
  as_reported <- unname(confint(lm(mean ~ arm + pmax(base, d$limit), subjects))["arm", ])
  truth <- mean(d$effect(seq(d$window[[1]], d$window[[2]], length.out = 500)))
  data.frame(
    two_classes = max(class_shares(fit)$class) == 2,
    coverage = holds(plain$.lower, plain$.upper, truth),
    width = plain$.upper - plain$.lower,
    welch_width = diff(welch$conf.int),
    rejected = !holds(plain$.lower, plain$.upper, 0),
    by_welch = welch$p.value < 0.05,
    equal_coverage = holds(equal$.lower, equal$.upper, truth),
    equal_width = equal$.upper - equal$.lower,
    ancova_coverage = holds(ancova[[1]], ancova[[2]], truth),
    ancova_width = diff(ancova),
    with_censored_baseline = diff(as_reported)
  )
}

# Each arm's mean and share suppressed at the last visit, and the difference of the shares.
assess_suppression <- function(d, has_windows, truth) {
  fit <- fit_protocol(simulate_protocol(d, has_windows), d)
  last <- data.frame(t = max(d$visits))
  means <- catch_warning(predict(fit, last), "cannot be trusted")
  shares <- predict(fit, last, type = "response", below = d$limit)
  gap <- compare_curves(fit, last, below = d$limit, n = 960)
  covered <- holds(means$value$.lower, means$value$.upper, truth$mean)
  data.frame(
    two_classes = max(class_shares(fit)$class) == 2,
    mean_covered = t(covered),
    mean_error = t(means$value$.fitted - truth$mean),
    mean_width = t(means$value$.upper - means$value$.lower),
    tail_warned = means$warned,
    share_error = t(shares$.probability - truth$share),
    share_width = t(shares$.probability_upper - shares$.probability_lower),
    share_covered = t(holds(shares$.probability_lower, shares$.probability_upper, truth$share)),
    difference_width = gap$.upper - gap$.lower,
    difference_covered = holds(gap$.lower, gap$.upper, diff(truth$share))
  )
}

true_suppression <- function(d) {
  set.seed(1)
  draw <- \(arm) replicate(1e5, d$subject(max(d$visits), arm, 0)) + rnorm(1e5, 0, d$noise)
  values <- sapply(0:1, draw)
  list(mean = colMeans(values), share = colMeans(values < d$limit))
}

# How far four blips move a late mean, under each noise.
assess_blips <- function(d, has_windows) {
  rows <- simulate_protocol(d, has_windows)
  late_mean <- \(...) predict(fit_protocol(rows, d, ...), data.frame(t = 112, arm = 0))$.fitted
  clean <- catch_warning(late_mean(), "cannot explain")
  rows$z[sample(which(rows$visit >= 84), 4)] <- runif(4, 2.5, 4)
  normal <- catch_warning(late_mean(), "cannot explain")
  shifts <- c(normal = normal$value, t = late_mean(noise = "t")) - clean$value
  data.frame(
    shift = t(shifts),
    within_0.1 = t(abs(shifts) < 0.1),
    named = normal$warned,
    named_without = clean$warned
  )
}

run_protocol <- function(label) {
  name <- sub("+", "", label, fixed = TRUE)
  has_windows <- name != label
  truth <- if (name %in% names(suppressions)) true_suppression(suppressions[[name]])
  one <- function() {
    if (name == "blips") {
      assess_blips(blip_protocol, has_windows)
    } else if (is.null(truth)) {
      compare_arms(protocols[[name]], has_windows)
    } else {
      assess_suppression(suppressions[[name]], has_windows, truth)
    }
  }
  results <- run_replicates(replicate_count(400), sum(utf8ToInt(label)), one)
  print_table(round(as.data.frame(t(colMeans(results))), 3), label)
}

labels <- c(names(protocols), names(suppressions), "blips")
chosen <- commandArgs(trailingOnly = TRUE)[-1]
for (label in if (length(chosen) > 0) chosen else c(labels, paste0(labels, "+"))) {
  run_protocol(label)
}
