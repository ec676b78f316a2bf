#' Classes of subjects, and true zeros
#'
#' A population may hold several kinds of subject: those who respond and those who do not, or those
#' who stay suppressed and those who rebound. Under a limit, one normal model for them all biases
#' the mean. [censored_gp()] and [censored_lmm()] can give each *class* its own mean and spread, and
#' `class_shares()` reports how common each is.
#'
#' A class belongs to a subject, or to a row if there are no subjects. Class 1 is the largest.
#' * `predict()`, contrasts and shares below a value are the population's, over all the classes.
#'   `predict(class = 2)` is of one class.
#' * `augment()` adds each subject's likeliest `.class`, and its `.class_probability`.
#' * `autoplot()` draws each class's mean with its share, and colours the subjects.
#'
#' The search chooses its own starts, and gives the same result on every call. A class needs three
#' subjects. A fit warns if the data favour fewer classes than you asked for, and stops if they
#' cannot fill them. Classes also serve to describe one skewed population, so finding two is no
#' proof of two kinds in nature.
#'
#' @section Classes of curves:
#' A default curve with subjects fits one class and two, and keeps the one with the higher
#' integrated classification likelihood (ICL; Biernacki, Celeux and Govaert 2000). The print-out
#' reports it. That criterion favours classes that are well apart. It charges for their parameters,
#' except where most of a visit is beyond a limit: there a class that is missed does far more harm
#' than a spare one. A few outlying rows make no class. For a protocol, pin the number with
#' `classes`.
#'
#' Each class adds to the model of [censored_gp()]:
#' * a moving curve with `class_magnitude` and `class_growth`, and a level, a line and a rise;
#' * for each group, a further curve, whose size against that one is `class_share`;
#' * for each subject, a *fall*: one less the rise, with the sd `subject_start` and the prior of
#'   `subject_response`;
#' * `subject_bend`, by which the sd of a subject's moving curve is multiplied half way along its
#'   clock. It has the prior of a growth, and takes the place of the groups' factors on the growth.
#'
#' A later class has its own spreads, such as `class2~sigma` and `class2~subject_level`. It has log
#' odds against class 1 in each group, such as `odds2~armA`, under Jeffreys' prior.
#'
#' Results average over the subjects' classes and the shares. Under `"empirical"` inference they are
#' approximate: the other parameters' posterior, and the tests of the formula's terms, take each
#' subject to be in its likeliest class. `"bayes"` samples the classes with the rest, and needs long
#' chains if many subjects are in doubt.
#'
#' Where a class is nearly all beyond the limit, the population's mean still rests on that class's
#' normal tail, and tends to lie too far beyond. The share past the limit is sounder.
#'
#' Classes of curves need the default model with normal noise and independent deviations, and
#' subjects with visits in one group each. Crossovers have one class, and so do long traces, in
#' which most rows are of subjects with 60 times or more. If the mean curve has more detail than 100
#' times can show, as in a network of sites, classes are slow, and are fitted only if you ask.
#'
#' @section Classes in a mixed model:
#' Each class has its own copy of every parameter, such as `class2~week` and `class2~sd_id`.
#' `class_by` is a formula for the log odds of each later class against the first, whose
#' coefficients are named as `odds2~armB`. The fit is by maximum likelihood, and warns if BIC
#' favours fewer classes.
#'
#' `anova()` tests a term in all the classes at once, by the likelihood ratio. One class's
#' coefficient has Wald's test, since holding it would only swap the classes. All random terms must
#' be within the same subjects.
#'
#' @section True zeros:
#' Some non-detects are of people who were never exposed. `zeros = ~ site` in [censored_lmm()] lets
#' each value be a true zero, below every limit, with log odds that follow that formula. Their
#' coefficients are named as `zeros~site2`. Where the data cannot tell zeros from small values, the
#' interval of those log odds reaches `-Inf`: a share of none.
#'
#' The other coefficients, and `predict()`, describe the values that are not zero. With
#' `type = "response"` it adds `.zero_probability`, and its `.probability` counts the zeros too.
#' `augment()` gives each row's chance of being one. A simulated or imputed zero is 0 on the
#' measured scale, and so `-Inf` after a log.
#'
#' Neither zeros nor classes can be combined with t errors, weights, robust errors, smooths, several
#' responses or a censored predictor.
#'
#' @param fit A fit from [censored_gp()] or [censored_lmm()].
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @return A tibble: the columns of `group` or `class_by`, then `class`, `estimate`, `conf.low` and
#'   `conf.high`. A curve's intervals are posterior ones. A mixed model's are by the likelihood
#'   ratio, or Wald's if `class_by` has over 12 distinct rows. With one class, every share is 1.
#' @references Biernacki, C., Celeux, G. and Govaert, G. (2000). Assessing a mixture model for
#'   clustering with the integrated completed likelihood. *IEEE Transactions on Pattern Analysis and
#'   Machine Intelligence*, 22, 719-725.
#' @examples
#' set.seed(1)
#' trial <- expand.grid(week = 0:6, id = 1:40)
#' trial$arm <- ifelse(trial$id > 20, "drug", "placebo")
#' responds <- runif(40) < rep(c(0.3, 0.8), each = 20)
#' level <- rnorm(40, 3, 0.3)[trial$id] - 0.3 * responds[trial$id] * trial$week
#' trial$y <- censored(level + rnorm(280, 0, 0.2), left = 1.5)
#'
#' fit <- censored_lmm(y ~ week + (1 | id), trial, classes = 2, class_by = ~arm)
#' class_shares(fit)
#' autoplot(fit)
#'
#' samples <- data.frame(site = rep(c("town", "farm"), 100))
#' is_exposed <- runif(200) < c(0.4, 0.8)
#' samples$level <- censored(rlnorm(200, 1, 0.7) * is_exposed, left = 0.3)
#' tidy(censored_lmm(log(level) ~ site, samples, zeros = ~site), effects = "fixed")
#' @aliases classes
#' @export
class_shares <- function(fit, level = 0.95) {
  fit <- check_fit(fit)
  check_level(level)
  frame <- fit$frame
  cells <- if (!is.null(frame$group$name)) {
    tibble::new_tibble(rlang::set_names(list(frame$group$levels), frame$group$name))
  } else {
    rows <- vctrs::vec_slice(fit$data[fit$model[["classes"]]$recipe$columns], frame$present)
    tibble::as_tibble(vctrs::vec_sort(vctrs::vec_unique(rows)))
  }
  count <- n_classes(fit)
  pairs <- expand.grid(class = seq_len(count), cell = seq_len(nrow(cells)))
  find <- if (count == 1) {
    \(class, cell) c(1, 1, 1)
  } else if (inherits(fit, "limen_gp")) {
    posterior_share(fit, level)
  } else {
    profiled_share(fit, cells, level, current_env())
  }
  found <- mapply(find, pairs$class, pairs$cell)
  results <- list(
    class = pairs$class,
    estimate = found[1, ],
    conf.low = found[2, ],
    conf.high = found[3, ]
  )
  if (any(names(results) %in% names(cells))) {
    names(cells) <- utils::tail(make.unique(c(names(results), names(cells)), "_"), ncol(cells))
  }
  add_columns(vctrs::vec_slice(cells, pairs$cell), results)
}

# A function of a class and a group: its share's posterior mean and interval. Given each draw of the
# classes, the share is a beta variable.
posterior_share <- function(fit, level) {
  classes <- fit$model$classes
  counts <- share_counts(fit$model$classes, subject_groups(fit$frame))
  function(class, group) {
    own <- counts[row(classes$prior) == group, ]
    others <- colSums(own[-class, , drop = FALSE])
    end <- function(chance) {
      stats::uniroot(
        \(x) mean(stats::pbeta(x, own[class, ], others)) - chance,
        0:1,
        tol = 1e-7
      )$root
    }
    c(mean(own[class, ] / colSums(own)), end((1 - level) / 2), end((1 + level) / 2))
  }
}

# With more cells than this, as under a continuous covariate, shares have Wald's intervals.
most_profiled_cells <- 12

# The same of a class and one of the `cells`, from the likelihood of its log odds against the
# others.
profiled_share <- function(fit, cells, level, call) {
  classes <- fit$model$classes
  parts <- odds_parts(classes, cells, call)
  held <- as.list(fixed_values(fit))
  function(class, cell) {
    odds_of <- function(names) {
      products <- Map(
        \(x, name) call("*", x, held[[name]] %||% as.symbol(name)),
        unname(parts$design[cell, ]),
        names
      )
      join_code(c(parts$offset[[cell]], products), "+")
    }
    odds <- c(0, lapply(asplit(classes$names, 2), odds_of))
    others <- join_code(lapply(odds[-class], \(own) call("exp", own)), "+")
    code <- call("-", odds[[class]], call("log", others))
    found <- delta_errors(fit, \(values) t(rep_len(function_values(code, values), nrow(values))))
    table <- wald_table(found$estimate, found$se, Inf, level)
    if (length(all.vars(code)) > 0 && nrow(cells) <= most_profiled_cells) {
      asked <- list(code = code, null = NA_real_, level = level)
      table <- likelihood_profile(fit, "profile", asked, NULL, paste("class", class), call)
    }
    # The odds' bounds stand for shares of none and all.
    round(stats::plogis(c(found$estimate, table$conf.low, table$conf.high)), 6)
  }
}

# Each row's (down) chance of each class (across), given the data.
class_chances <- function(fit) {
  if (!has_classes(fit)) {
    matrix(1, nrow(fit$data))
  } else if (inherits(fit, "limen_gp")) {
    fit$model$classes$chances[fit$frame$subject$code, , drop = FALSE]
  } else {
    weigh_kinds(fit)$chances
  }
}

# The columns that `augment()` adds for classes and zeros. A default curve that looked for classes
# has them whatever it found.
class_columns <- function(fit) {
  chances <- if (has_classes(fit) || !is.null(fit$model[["class_gain"]])) class_chances(fit)
  kinds <- if (has_zeros(fit)) weigh_kinds(fit)
  c(
    if (!is.null(chances)) {
      list(.class = max.col(chances, "first"), .class_probability = apply(chances, 1, max))
    },
    if (!is.null(kinds)) {
      found <- rowSums(kinds$chances * kinds$zero_chances)
      list(.zero_probability = ifelse(fit$frame$present, found, zero_chances(fit, fit$data)))
    }
  )
}

# Each class's estimated share, averaged over the subjects behind some `rows`.
class_sizes <- function(fit, rows = which(fit$frame$present)) {
  frame <- fit$frame
  rows <- rows[!duplicated(if (is.null(frame$subject$name)) rows else frame$subject$code[rows])]
  shares <- if (inherits(fit, "limen_gp")) {
    counts <- array(
      rowMeans(share_counts(fit$model$classes, subject_groups(fit$frame))),
      dim(fit$model$classes$prior)
    )
    proportions(counts, 1)[frame$group$code[rows], , drop = FALSE]
  } else {
    prior_shares(fit, vctrs::vec_slice(fit$data, rows))
  }
  colMeans(shares)
}

describe_sizes <- function(shares) {
  paste0(length(shares), ", with ", paste0(round(100 * shares), "%", collapse = ", "))
}
