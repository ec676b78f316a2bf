# A trial of two arms and four visits, with `y` whole and `seen` censored at zero.
lmm_trial <- function(n = 30, seed = 1) {
  withr::with_seed(seed, {
    data <- data.frame(id = rep(seq_len(n), each = 4), day = 0:3)
    data$visit <- factor(data$day)
    data$arm <- c("a", "b")[1 + data$id %% 2]
    mean <- 1 - 0.3 * data$day * (data$arm == "b")
    data$y <- mean + rnorm(n)[data$id] * 0.8 + rnorm(4 * n, sd = 0.6)
    data$seen <- censored(data$y, left = 0)
    data
  })
}

mean_errors <- function(fit) sqrt(diag(vcov(fit)))[names(fixef(fit))]
