# Classes, true zeros and censored predictors that are not normal, in mixed models:
# Rscript lmm-mixtures.R [replicates] [classes|zeros|predictors ...]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

# An interval that lacks an end is a miss.
holds <- \(table, truth) (table$conf.low <= truth & truth <= table$conf.high) %in% TRUE
each_subject <- \(rows, values) values[rows$id]

# Half of one arm and four fifths of the other respond. The `slopes` are drawn for responders.
responders <- function(n, slopes, errors = rnorm) {
  rows <- expand.grid(week = 0:8, id = seq_len(2 * n))
  rows$arm <- factor(rows$id > n, labels = c("A", "B"))
  slope <- (runif(2 * n) < rep(c(0.5, 0.8), each = n)) * slopes(2 * n)
  z <- 3 + each_subject(rows, slope) * rows$week + each_subject(rows, rnorm(2 * n, 0, 0.4))
  transform(rows, y = censored(z + 0.25 * errors(nrow(rows)), left = 1.7))
}

assess_classes <- function(rows, formula) {
  last <- data.frame(week = 8, arm = c("A", "B"))
  means <- 3 - 1.6 * c(0.5, 0.8)
  covers <- function(fit) {
    band <- predict(fit, last, "mean")
    band$.lower <= means & means <= band$.upper
  }
  one <- suppressWarnings(censored_lmm(y ~ arm * week + (week | id), rows))
  # A fit that is refused is a miss.
  found <- data.frame(shares = 0, means = 0, of_one_class = mean(covers(one)), refused = TRUE)
  fit <- tryCatch(
    censored_lmm(formula, rows, classes = 2, class_by = ~arm),
    limen_error_data = \(cause) NULL
  )
  if (is.null(fit)) {
    return(found)
  }
  shares <- class_shares(fit)
  responding <- which.min(coef(fit)[c("class1~week", "class2~week")])
  found$shares <- mean(holds(shares[shares$class == responding, ], c(0.5, 0.8)))
  replace(found, c("means", "refused"), list(mean(covers(fit)), FALSE))
}

study_classes <- function() {
  same <- \(n) rep(-0.2, n)
  list(
    "One slope, 60 subjects an arm" = \() assess_classes(responders(60, same), y ~ week + (1 | id)),
    "The same, 15 an arm" = \() assess_classes(responders(15, same), y ~ week + (1 | id)),
    "Skewed slopes and t errors" = function() {
      rows <- responders(40, \(n) -rgamma(n, 16, 80), \(n) rt(n, 5) * sqrt(3 / 5))
      assess_classes(rows, y ~ week + (week || id))
    }
  )
}

# The sites differ in their zeros alone.
assess_zeros <- function(n, shares, draw, limit, visits = 1) {
  rows <- expand.grid(visit = seq_len(visits), id = seq_len(n))
  rows$site <- factor(1 + rows$id %% 2)
  own <- if (visits > 1) exp(each_subject(rows, rnorm(n, 0, 0.6))) else 1
  values <- (runif(nrow(rows)) > shares[rows$site]) * own * draw(nrow(rows))
  rows$y <- censored(values, left = limit)
  formula <- if (visits > 1) log(y) ~ site + (1 | id) else log(y) ~ site
  table <- tidy(censored_lmm(formula, rows, zeros = ~site), effects = "fixed")
  data.frame(
    level = holds(table[2, ], 0),
    zeros = holds(table[3, ], qlogis(shares[[1]])),
    reaches_zero = table$conf.low[[3]] %in% -Inf,
    level_without = holds(tidy(censored_lmm(formula, rows), effects = "fixed")[2, ], 0)
  )
}

study_zeros <- function() {
  lognormal <- \(n) rlnorm(n, 1, 0.8)
  list(
    "60% and 20% zeros, 500 rows" = \() assess_zeros(500, c(0.6, 0.2), lognormal, 0.2),
    "The same, 60 rows" = \() assess_zeros(60, c(0.6, 0.2), lognormal, 0.2),
    "A limit at the others' median" = \() assess_zeros(200, c(0.3, 0.1), lognormal, exp(1)),
    "No zeros" = \() assess_zeros(200, c(0, 0), lognormal, 1.5),
    "Gamma values" = \() assess_zeros(200, c(0.5, 0.2), \(n) rgamma(n, 3), 0.5),
    "Five visits of 60 subjects" = \() assess_zeros(60, c(0.4, 0.15), \(n) rlnorm(n, 1, 0.4), 1, 5)
  )
}

assess_slope <- function(x, hidden = 0.5) {
  rows <- data.frame(y = 0.5 * x + rnorm(length(x), 0, 0.3))
  rows$x <- censored(x, left = signif(quantile(x, hidden, names = FALSE), 2))
  fit <- censored_lmm(y ~ x, rows)
  slope <- profile_contrasts(fit, c(x = 1))
  data.frame(
    coverage = holds(slope, 0.5),
    bias = slope$estimate - 0.5,
    is_mixture = "x~shift2" %in% names(coef(fit))
  )
}

study_predictors <- function() {
  shapes <- list(
    Normal = rnorm,
    "Two humps" = \(n) ifelse(runif(n) < 0.7, rnorm(n, 0, 0.3), rnorm(n, 2, 1)),
    "Two equal humps" = \(n) rnorm(n, sample(c(-1.5, 1.5), n, TRUE), 0.6),
    Lognormal = \(n) rlnorm(n, 0, 0.7),
    Exponential = rexp,
    Uniform = \(n) runif(n, 0, 4),
    Gamma = \(n) rgamma(n, 3, 1.5),
    "A long lower tail" = \(n) -rweibull(n, 1.3),
    "Three humps" = \(n) rnorm(n, sample(c(0, 1.5, 4), n, TRUE, c(0.4, 0.4, 0.2)), 0.4)
  )
  sizes <- c(100, 400)
  of_size <- \(n) lapply(shapes, \(draw) \() assess_slope(draw(n)))
  setNames(do.call(c, lapply(sizes, of_size)), outer(names(shapes), sizes, paste, sep = ", "))
}

studies <- list(classes = study_classes, zeros = study_zeros, predictors = study_predictors)
chosen <- commandArgs(trailingOnly = TRUE)[-1]
for (name in if (length(chosen) > 0) chosen else names(studies)) {
  designs <- studies[[name]]()
  of_design <- function(label) {
    results <- run_replicates(replicate_count(100), sum(utf8ToInt(label)), designs[[label]])
    data.frame(design = label, t(round(colMeans(results), 3)))
  }
  print_table(do.call(rbind, lapply(names(designs), of_design)), name)
}
