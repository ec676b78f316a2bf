# Everyday work that is large in one way: crossed terms, cells, visits, sites or the length of
# traces.

quietly <- \(code) suppressWarnings(suppressMessages(code))

if (has_peer("lme4")) {
  ratings <- droplevels(subset(lme4::InstEval, as.integer(s) <= 600))
  formula <- y ~ service + (1 | s) + (1 | d)
  peer <- time_of(theirs <- lme4::lmer(formula, ratings))
  own <- time_of(ours <- censored_lmm(formula, ratings))
  accuracy <- sprintf("log-likelihood off by %.4f", abs(logLik(ours) - logLik(theirs)))
  report("Crossed effects, a fifth of InstEval", own, "lmer()", peer, "3 times as long", accuracy)
  ratings$y <- censored(ratings$y, left = 1)
  own <- time_of(ours <- censored_lmm(formula, ratings))
  work <- sprintf("The same, %.0f%% censored", 100 * mean(censoring(ratings$y) == "left"))
  accuracy <- sprintf("Monte Carlo error %.3f", glance(ours)$logLik_se)
  report(work, own, "uncensored lmer()", peer, "3 times as long", accuracy)

  cells <- expand.grid(visit = factor(1:12), id = 1:200)
  cells$group <- factor(cells$id %% 25)
  cells$z <- rnorm(200)[cells$id] + rnorm(2400)
  cells$y <- censored(cells$z, left = -1)
  peer <- time_of(lme4::lmer(z ~ group * visit + (1 | id), cells))
  own <- time_of(censored_lmm(y ~ group * visit + (1 | id), cells))
  report("300 cells, 24% censored", own, "uncensored lmer()", peer, "3 times as long", NA)
}

daily <- expand.grid(day = factor(1:30), id = factor(1:200))
daily$z <- c(replicate(200, arima.sim(list(ar = 0.7), 30)))
daily$y <- censored(daily$z, left = -1)
own <- time_of(censored_lmm(y ~ day + us(day | id), daily), 1)
# mmrm() can reject its own maximum here and stop, so this times its first optimiser alone.
theirs <- \() mmrm::fit_single_optimizer(z ~ day + us(day | id), daily, rep(1, nrow(daily)))
peer <- if (has_peer("mmrm")) time_of(theirs(), 1) else NA
report("Unstructured, 30 visits, 24% censored", own, "uncensored mmrm", peer, "3 times as long", NA)

# Each site is sampled on its own dates, under a rough common curve.
network <- function(n_sites, n_rows = 65) {
  common <- c(arima.sim(list(ar = 0.99), 700, sd = 0.15))
  of_site <- function(site) {
    day <- sort(sample(700, n_rows))
    own <- rnorm(1, 0, 0.5) + arima.sim(list(ar = 0.97), 700, sd = 0.12)[day]
    data.frame(site, day, z = common[day] + own + rnorm(n_rows, 0, 0.5))
  }
  data <- do.call(rbind, lapply(seq_len(n_sites), of_site))
  data$y <- censored(data$z, left = unname(quantile(data$z, 0.25)))
  transform(data, site = factor(data$site))
}

sites <- network(300)
half <- droplevels(sites[as.integer(sites$site) <= 150, ])
own <- time_of(quietly(censored_gp(y ~ 1, half, day, site)), 1)
if (has_peer("mgcv")) {
  peer <- time_of(mgcv::bam(z ~ s(day, k = 100) + s(site, bs = "re"), data = half))
  report("150 sites, 25% censored", own, "uncensored bam()", peer, "20 times as long", NA)
}
larger <- time_of(quietly(censored_gp(y ~ 1, sites, day, site)), 1)
report("The same, 300 sites", larger, "150 sites", own, "twice as long", NA)

scotland <- file.path(Sys.getenv("LIMEN_DATA"), "SARS-Cov2_RNA_monitoring_ww_scotland.csv")
if (file.exists(scotland)) {
  sewage <- with(
    read.csv(scotland),
    data.frame(
      site = factor(Site),
      day = as.double(as.Date(Date_collected)),
      z = log(pmax(N1_Reported_value.gc_per_L, 1316))
    )
  )
  sewage <- transform(na.omit(sewage), y = censored(z, left = log(1316)))
  peer <- time_of(mgcv::bam(z ~ s(day, k = 100) + s(site, bs = "re"), data = sewage))
  own <- time_of(censored_gp(y ~ 1, sewage, day, site))
  report("Scotland's wastewater", own, "uncensored bam()", peer, "10 times as long", NA)
} else {
  skip("Scotland's wastewater data are not on this machine")
}

sensors <- function(n_rows) {
  of_sensor <- function(id) {
    wander <- c(arima.sim(list(ar = c(1.6, -0.66)), n_rows, sd = 0.03))
    z <- wander + rnorm(1, 5, 0.1) + rnorm(n_rows, 0, 0.02)
    data.frame(id, hour = (seq_len(n_rows) + runif(1)) / 12, y = censored(z, right = 5.3))
  }
  do.call(rbind, lapply(1:6, of_sensor))
}

traces <- lapply(c(100, 200), sensors)
seconds <- vapply(traces, \(own) time_of(quietly(censored_gp(y ~ 1, own, "hour", "id")), 1), 1)
report("Six traces of 200 rows", seconds[[2]], "of 100 rows", seconds[[1]], "2.5 times as long", NA)

# Swabs at their exact times, in duplicate, with a covariate that changes the slope.
swabs <- expand.grid(swab = 1:2, visit = 0:7, id = 1:200)
occasion <- 8 * (swabs$id - 1) + swabs$visit + 1
swabs$day <- with(swabs, visit + (visit > 0) * rnorm(1600, 0, 0.15)[occasion])
swabs <- transform(swabs, arm = factor(id %% 3), age = rnorm(200)[id], id = factor(id))
slopes <- 0.25 + 0.1 * as.integer(swabs$arm) + rnorm(200, 0, 0.12)[swabs$id]
swabs$z <- 5.5 + rnorm(200)[swabs$id] - slopes * swabs$day + rnorm(1600, 0, 0.7)[occasion] +
  rnorm(3200, 0, 0.5)
swabs$y <- censored(swabs$z, left = 1.2)
tested <- \() tidy(censored_gp(y ~ age * day, swabs, day, id, arm), effects = "fixed")
formula <- z ~ age * day + arm + s(day, by = arm) + s(id, bs = "re") + s(id, day, bs = "re")
peer <- time_of(mgcv::bam(formula, data = swabs))
own <- time_of(quietly(tested()))
report("Swabs at exact times, with tests", own, "uncensored bam()", peer, "3 times as long", NA)

# A qPCR plate of 76 genes in 6 conditions, of which a few are near the last cycle.
plate <- expand.grid(gene = factor(1:76), sample = factor(1:24))
plate$condition <- factor((as.integer(plate$sample) - 1) %/% 4)
cycles <- matrix(runif(456, 22, 34), 76)
cycles[1:10, 1:2] <- 39.7
plate$z <- with(plate, cycles[cbind(gene, condition)] + rnorm(24, 0, 0.4)[sample]) +
  rnorm(1824, 0, 0.9)
plate$y <- censored(plate$z, right = 40)
if (has_peer("lme4")) {
  peer <- time_of(lme4::lmer(z ~ 0 + gene:condition + (1 | sample), plate))
  own <- time_of(quietly(censored_lmm(y ~ 0 + gene:condition + (1 | sample), plate)))
  report("A plate of 456 cells", own, "uncensored lmer()", peer, "3 times as long", NA)
}

four_sites <- function(n_rows) {
  rows <- data.frame(site = rep(1:4, each = n_rows), x = rnorm(4 * n_rows))
  errors <- rnorm(4, 0, 0.5)[rows$site] + rnorm(4 * n_rows, 0, c(0.6, 1, 1.7, 0.8)[rows$site])
  rows$y <- censored(1 + 0.5 * rows$x + errors, left = 0.3)
  time_of(quietly(censored_lmm(y ~ x + (1 | site), rows, errors = "t")))
}
work <- "t errors in four sites of 1,000 rows"
report(work, four_sites(1000), "of 100 rows", four_sites(100), "15 times as long", NA)
