# Trials as they are really run. None is drawn from a model that limen fits.
#
# `subject(t, arm, doses)` draws one subject's noise-free values, given that subject's own times of
# the `doses`, and `effect(t)` is the true difference between the arms. `n` gives each arm's size. A
# visit's `slack` is how many days it may be off its date, when the trial has visit windows.

protocol <- function(
  subject,
  effect,
  visits = c(0, 14, 28, 56, 84, 112, 168),
  doses = 0,
  n = c(20, 20),
  window = c(84, 168),
  noise = 0.2,
  slack = 2,
  limit = log10(50)
) {
  as.list(environment())
}

since <- \(t, dose, time_constant) 1 - exp(-pmax(t - dose, 0) / time_constant)

unequal_spreads <- function(n, effect = 0) {
  protocol(
    \(t, arm, doses) 4.5 + rnorm(1, 0, 0.35) + arm * rnorm(1, effect, 0.9) * since(t, 0, 20),
    \(t) effect * since(t, 0, 20),
    n = n,
    noise = 0.18
  )
}

# Each dose adds a rise that then wanes.
dose_response <- function(t, doses, rise, fall) {
  rowSums(outer(t, doses, \(t, dose) since(t, dose, rise) * (1 - since(t, dose, fall))))
}

protocols <- list(
  screening = protocol(
    function(t, arm, doses) {
      4.6 - (2 + 0.5 * arm) * since(t, 0, 6) + rnorm(1, 0, 0.4) + rnorm(1, 0, 0.3) * (t > 0)
    },
    \(t) -0.5 * since(t, 0, 6),
    visits = c(-28, 0, 7, 14, 28, 56, 84, 168)
  ),
  booster = protocol(
    function(t, arm, doses) {
      boost <- (1.2 + 0.4 * arm) * since(t, doses[[2]], 3)
      1.4 + 1.8 * since(t, 0, 8) - 0.006 * t + boost + rnorm(1, 0, 0.35)
    },
    \(t) 0.4 * since(t, 180, 3),
    visits = c(0, 14, 28, 90, 180, 187, 208, 270, 365),
    doses = c(0, 180),
    window = c(187, 365),
    noise = 0.15
  ),
  three_doses = protocol(
    function(t, arm, doses) {
      1.5 + rnorm(1, 0, 0.3) +
        (1 + 0.15 * arm + rnorm(1, 0, 0.12)) * dose_response(t, doses, 5, 150)
    },
    \(t) 0.15 * dose_response(t, c(0, 60, 180), 5, 150),
    visits = c(0, 7, 21, 60, 67, 81, 180, 187, 201, 270, 360),
    doses = c(0, 60, 180),
    window = c(187, 360)
  ),
  wider_and_smaller = unequal_spreads(c(30, 10)),
  wider_and_larger = unequal_spreads(c(10, 30)),
  wider_with_effect = unequal_spreads(c(30, 10), effect = -0.7),
  randomised = protocol(
    \(t, arm, doses) 4 + rnorm(1, 0, 0.8) + (-1.3 - 0.3 * arm + rnorm(1, 0, 0.2)) * since(t, 0, 25),
    \(t) -0.3 * since(t, 0, 25)
  ),
  uneven_response = protocol(
    \(t, arm, doses) rnorm(1, 4.2, 0.3) - arm * rgamma(1, 2, 2.5) * since(t, 0, 15),
    \(t) -0.8 * since(t, 0, 15),
    visits = c(-14, 0, 14, 28, 56, 84, 126, 168),
    n = c(24, 12)
  ),
  long_run_in = protocol(
    function(t, arm, doses) {
      rnorm(1, 4, 0.5) + 0.002 * t - (rnorm(1, 1.2, 0.25) + 0.35 * arm) * since(t, 0, 12)
    },
    \(t) -0.35 * since(t, 0, 12),
    visits = c(-84, -42, -14, 0, 10, 20, 40, 80, 160),
    n = c(15, 15),
    window = c(40, 160)
  ),
  monthly_doses = protocol(
    function(t, arm, doses) {
      2 + rnorm(1, 0, 0.3) + rlnorm(1, 0.25 * arm, 0.15) * dose_response(t, doses, 2, 15)
    },
    \(t) exp(0.15^2 / 2) * expm1(0.25) * dose_response(t, 30 * 0:3, 2, 15),
    visits = c(0, 5, 12, 30, 35, 42, 60, 65, 72, 90, 95, 102, 120),
    doses = 30 * 0:3,
    n = c(12, 12),
    window = c(90, 120),
    slack = 1
  ),
  partial_response = protocol(
    function(t, arm, doses) {
      rnorm(1, 3, 0.4) +
        rnorm(1, 0.3 + 0.5 * arm, 0.15 + 0.4 * arm) * plogis((t - 30) / 10) * (t > 0)
    },
    \(t) 0.5 * plogis((t - 30) / 10),
    visits = c(-7, 0, 14, 28, 56, 84, 112),
    n = c(14, 22),
    window = c(56, 112)
  ),
  own_slopes = protocol(
    function(t, arm, doses) {
      rnorm(1, 3.2, 0.45) + rnorm(1, -0.3 - 0.6 * arm, 0.2 + 0.35 * arm) * t / 360
    },
    \(t) -0.6 * t / 360,
    visits = c(0, 30, 90, 180, 270, 360),
    n = c(24, 14),
    window = c(180, 360),
    slack = 7
  ),
  slightly_wider = protocol(
    function(t, arm, doses) {
      walk <- cumsum(rnorm(length(t), 0, 0.1))
      rnorm(1, 2.6, 0.3) + walk + arm * rnorm(1, 0.3, 0.3) * since(t, 0, 35)
    },
    \(t) 0.3 * since(t, 0, 35),
    visits = seq(0, 140, 28),
    n = c(25, 15),
    window = c(84, 140),
    slack = 3
  ),
  steadier_on_drug = protocol(
    function(t, arm, doses) {
      start <- rnorm(1, 3.4, 0.5)
      wander <- c(arima.sim(list(ar = 0.5), length(t), sd = 0.1))
      start + arm * 0.7 * (2.9 - start) * since(t, 0, 30) + wander
    },
    \(t) -0.35 * since(t, 0, 30),
    visits = seq(0, 126, 21),
    n = c(14, 28),
    window = c(63, 126)
  ),
  # The designs from here on were written after the method was fixed.
  own_onsets = protocol(
    function(t, arm, doses) {
      rnorm(1, 4.2, 0.5) - (0.3 + 0.7 * arm) * (t > 0) * plogis((t - runif(1, 15, 105)) / 6)
    },
    \(t) -0.7 * (6 / 90) * (log1p(exp((t - 15) / 6)) - log1p(exp((t - 105) / 6))),
    visits = c(-21, 0, 14, 28, 49, 70, 91, 126),
    n = c(16, 16),
    window = c(49, 126)
  ),
  own_waning = protocol(
    function(t, arm, doses) {
      rate <- rlnorm(1, log(0.004) - 0.5 * arm, 0.35)
      rnorm(1, 2.2, 0.3) + rnorm(1, 1.6, 0.3) * since(t, 0, 7) - rate * pmax(t, 0)
    },
    \(t) -0.004 * exp(0.35^2 / 2) * expm1(-0.5) * t,
    visits = c(-10, 0, 10, 30, 90, 180, 300),
    n = c(18, 18),
    window = c(90, 300),
    noise = 0.15,
    slack = 3
  ),
  flare_and_settle = protocol(
    function(t, arm, doses) {
      flare <- rlnorm(1, -0.7 + 0.4 * arm, 0.5) * dose_response(t, 0, 4, 25)
      rnorm(1, 2.3, 0.4) + flare + rnorm(1, 0, 0.2) * t / 84
    },
    \(t) exp(-0.7 + 0.5^2 / 2) * expm1(0.4) * dose_response(t, 0, 4, 25),
    visits = c(-14, 0, 3, 7, 14, 28, 56, 84),
    n = c(22, 16),
    window = c(3, 28),
    slack = 1
  )
)

# A fall to a `floor` under the limit, from which the share `rebounds` of each arm comes back.
suppression <- function(rebounds, floor = c(1, 1)) {
  subject <- function(t, arm, doses) {
    start <- rnorm(1, 4.6, 0.5)
    low <- rnorm(1, floor[[arm + 1]], 0.35)
    comes_back <- runif(1) < rebounds[[arm + 1]]
    back <- comes_back * (start - 0.4 - low) * plogis((t - runif(1, 40, 110)) / 8)
    low + (start - low) * exp(-t / 18) + back
  }
  protocol(subject, NULL, n = c(30, 30))
}

suppressions <- list(
  rebound = suppression(c(0.25, 0.05)),
  no_rebound = suppression(c(0, 0), floor = c(1.5, 1.3)),
  nearly_undetected = suppression(c(0, 0), floor = c(1.5, 0.8)),
  even_rebound = suppression(c(0.15, 0.15), floor = c(0.9, 1.2)),
  small_rebound = protocol(
    function(t, arm, doses) {
      low <- rnorm(1, 1.2, 0.3)
      height <- (runif(1) < c(0.25, 0.15)[[arm + 1]]) * runif(1, 1.5, 3.5)
      low + (rnorm(1, 4.8, 0.6) - low) * exp(-t / 14) + height * plogis((t - runif(1, 50, 130)) / 6)
    },
    NULL,
    n = c(20, 20)
  ),
  no_response = protocol(
    function(t, arm, doses) {
      start <- rnorm(1, 4.5, 0.5)
      fails <- runif(1) < c(0.3, 0.12)[[arm + 1]]
      low <- if (fails) start - abs(rnorm(1, 0.6, 0.4)) else rnorm(1, 1.1, 0.4)
      low + (start - low) * exp(-t / runif(1, 12, 24))
    },
    NULL,
    n = c(25, 25)
  ),
  regrowth = protocol(
    function(t, arm, doses) {
      low <- rnorm(1, 1.1, 0.3)
      rate <- (runif(1) < c(0.12, 0.3)[[arm + 1]]) * runif(1, 0.02, 0.04)
      low + (rnorm(1, 4.4, 0.5) - low) * exp(-t / 20) + rate * pmax(t - runif(1, 40, 120), 0)
    },
    NULL,
    n = c(40, 40)
  ),
  skewed_floor = protocol(
    function(t, arm, doses) {
      low <- 0.8 + rlnorm(1, c(0, -0.3)[[arm + 1]], 0.5)
      low + (rnorm(1, 4.6, 0.5) - low) * exp(-t / 18)
    },
    NULL,
    n = c(30, 30)
  ),
  stops_drug = protocol(
    function(t, arm, doses) {
      start <- rnorm(1, 5, 0.45)
      low <- rnorm(1, 1.2 - 0.2 * arm, 0.3)
      stops <- if (runif(1) < c(0.3, 0.15)[[arm + 1]]) runif(1, 30, 140) else Inf
      low + (start - low) * (exp(-t / 16) + since(t, stops, 12))
    },
    NULL,
    visits = c(0, 7, 14, 28, 56, 84, 112, 140, 168),
    n = c(24, 24)
  ),
  resistance = protocol(
    function(t, arm, doses) {
      wild <- 10^rnorm(1, 4.7, 0.5) * exp(-t / rlnorm(1, log(4.5), 0.2)) + 10^rnorm(1, 1.15, 0.35)
      mutant <- (runif(1) < 0.2) * 10^rnorm(1, 3.8, 0.5) * plogis((t - runif(1, 60, 130)) / 5)
      log10(wild + mutant)
    },
    NULL,
    n = c(35, 35),
    noise = 0.25
  ),
  partial_relapse = protocol(
    function(t, arm, doses) {
      low <- rnorm(1, 1.3, 0.25)
      relapse <- (runif(1) < c(0.35, 0.1)[[arm + 1]]) * rnorm(1, 1.8, 0.4)
      low + (rnorm(1, 4.2, 0.6) - low) * exp(-t / 12) + relapse * since(t, runif(1, 56, 100), 25)
    },
    NULL,
    visits = c(0, 14, 28, 56, 112, 168),
    n = c(50, 50),
    noise = 0.15
  ),
  # The rest were written after the model of classes and its criterion were fixed.
  two_phases = protocol(
    function(t, arm, doses) {
      start <- 10^rnorm(1, 4.8, 0.55)
      decay <- start * (exp(-t / 2.5) + 10^rnorm(1, -2, 0.3) * exp(-t / rlnorm(1, log(18), 0.2)))
      fails <- runif(1) < c(0.28, 0.14)[[arm + 1]]
      escape <- fails * start * 10^rnorm(1, -0.7, 0.3) * plogis((t - runif(1, 70, 150)) / 4)
      log10(decay + escape + 10^rnorm(1, 1.25, 0.3))
    },
    NULL,
    visits = c(0, 7, 14, 28, 56, 84, 126, 168),
    n = c(28, 28)
  ),
  poor_adherence = protocol(
    function(t, arm, doses) {
      low <- rnorm(1, 1.35 - 0.15 * arm, 0.3)
      lapses <- runif(1) < c(0.3, 0.2)[[arm + 1]]
      swings <- runif(1, 1, 2.4) + 0.6 * sin(t / runif(1, 10, 25) + runif(1, 0, 7))
      low + (rnorm(1, 4.4, 0.5) - low) * exp(-t / 15) + lapses * swings * since(t, 28, 30)
    },
    NULL,
    n = c(32, 32),
    noise = 0.22
  ),
  late_failure = protocol(
    function(t, arm, doses) {
      level <- rnorm(1, 0, 0.35)
      fails <- runif(1) < c(0.1, 0.25)[[arm + 1]]
      back <- fails * rnorm(1, 2.6, 0.4) * since(t, runif(1, 120, 290), 20)
      4.3 + level - rnorm(1, 3.1, 0.2) * since(t, 0, 20) + back
    },
    NULL,
    visits = c(0, 28, 56, 112, 168, 252, 336),
    n = c(45, 22)
  )
)

blip_protocol <- protocol(
  \(t, arm, doses) 4.6 - (3.3 + 0.3 * arm) * since(t, 0, 18) + rnorm(1, 0, 0.4),
  NULL
)

simulate_protocol <- function(d, has_windows) {
  of_subject <- function(arm, id) {
    slack <- has_windows * d$slack * (d$visits != 0)
    t <- d$visits + round(runif(length(slack), -slack - 0.5, slack + 0.5))
    z <- d$subject(t, arm, t[match(d$doses, d$visits)]) + rnorm(length(t), 0, d$noise)
    list(id = rep(id, length(t)), arm = rep(arm, length(t)), visit = d$visits, t = t, z = z)
  }
  arms <- rep(0:1, d$n)
  as.data.frame(do.call(Map, c(c, Map(of_subject, arms, seq_along(arms)))))
}
