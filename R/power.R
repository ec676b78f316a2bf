#' The power of a trial of another size
#'
#' Simulates trials like the fitted one, fits and tests each, and counts how often the test is
#' significant. The fit is taken for the truth.
#'
#' Each new subject copies the visits, covariates, limits and missed visits of a fitted subject in
#' its group, and every fitted subject is copied equally often, as nearly as the size allows. Its
#' responses are new. Without subjects, each row counts as one. Sites and other wider groups stay as
#' many as they were.
#'
#' To assume another effect or spread, hold it in `fixed` first. The simulated trials estimate every
#' parameter again. The truth of a [censored_gp()] fit is its fitted curves.
#'
#' The trials run under your [future::plan()], so `future::plan("multisession")` gives each core its
#' own. The result follows [set.seed()], and is the same under every plan.
#'
#' @param fit A fit of any family, with one response and no weights.
#' @param test A function of a fit, which returns one p-value.
#' @param subjects Whole numbers: the sizes to try. Each is the number of subjects in every group.
#' @param ... Must be empty.
#' @param n A whole number: how many trials to simulate at each size.
#' @param level A number between 0 and 1: a p-value below it is significant.
#' @param group `NULL`, or the column of the groups. By default it is the fit's `group`, or the
#'   covariate that sorts the subjects into a few.
#' @param object A result of `simulate_power()`.
#' @return A tibble with a row for each size: `subjects`, `power`, the `conf.low` and `conf.high` of
#'   its 95% Monte Carlo interval, and `n_failed`. A trial fails if its fit stops or does not
#'   converge, or its test gives no p-value; it then counts as not significant. `autoplot()` gives a
#'   ggplot of power against size.
#' @examples
#' pilot <- transform(sleep, extra = censored(extra, left = 0))
#' fit <- censored_lmm(extra ~ group, pilot, fixed = c(group2 = 1.5))
#' p_value <- \(fit) tidy(fit, conf.int = FALSE, effects = "fixed")$p.value[[2]]
#' set.seed(1)
#' power <- simulate_power(fit, p_value, subjects = c(15, 40), n = 30)
#' autoplot(power)
#' @export
simulate_power <- function(fit, test, subjects, ..., n = 500, level = 0.05, group = NULL) {
  fit <- check_fit(fit)
  check_no_dots(...)
  check_class(test, "function", "a function from a fit to a p-value")
  call <- current_env()
  if (missing(subjects) || length(subjects) == 0 || !is.null(names(subjects))) {
    stop_limen(
      "{.arg subjects} must be the sizes to try, without names. All groups have each size."
    )
  }
  subjects <- vapply(subjects, check_count, 1L, min = 2, arg = "subjects", call = call)
  n <- check_count(n)
  check_level(level)
  template <- trial_template(fit, column_name(rlang::enquo(group), fit$data, "group"), call)
  check_memory(
    2000 * max(subjects) * length(template$groups) * max(lengths(template$rows)),
    "Lower `subjects`."
  )
  batches <- expand.grid(
    n = batch_sizes(n, min(trials_in_batch, ceiling(n / fewest_batches))),
    size = seq_along(subjects)
  )
  batches$seed <- sample.int(.Machine$integer.max, nrow(batches))
  batches$subjects <- subjects[batches$size]
  results <- run_batches(template, test, batches)
  p_values <- split(unlist(lapply(results, `[[`, "p_values")), rep(batches$size, batches$n))
  if (all(is.na(unlist(p_values)))) {
    stop_limen("Every simulated trial failed.", "numerical", parent = results[[1]]$failure)
  }
  count <- \(is_so) unname(vapply(p_values, \(own) sum(is_so(own), na.rm = TRUE), 1L))
  hits <- count(\(own) own < level)
  table <- list(
    subjects = subjects,
    power = hits / n,
    conf.low = stats::qbeta(0.025, hits, n - hits + 1),
    conf.high = stats::qbeta(0.975, hits + 1, n - hits),
    n_failed = count(is.na)
  )
  tibble::new_tibble(table, nrow = length(subjects), class = "limen_power")
}

# A batch shares one design, and is one worker's task.
trials_in_batch <- 25
fewest_batches <- 16

run_batches <- function(template, test, batches) {
  shows_progress <- isTRUE(getOption("limen.progress", interactive()))
  bar <- if (shows_progress) cli::cli_progress_bar("Simulating trials", total = sum(batches$n))
  run <- simulate_trials
  has_future <- rlang::is_installed("future")
  start <- function(batch) {
    # A future waits here until a worker is free. The batch sets its own seed.
    started <- if (has_future) {
      future::future(run(template, test, batch), packages = "limen", seed = NULL)
    } else {
      run(template, test, batch)
    }
    if (shows_progress) cli::cli_progress_update(batch$n, id = bar)
    started
  }
  started <- lapply(vctrs::vec_chop(batches), start)
  if (has_future) lapply(started, future::value) else started
}

# The `p_values` of a `batch` of trials, and the cause of its first `failure`.
simulate_trials <- function(template, test, batch) {
  failure <- NULL
  of_trial <- function(values, trial) {
    tested <- function() {
      fit <- refit_trial(trial, values)
      if (fit$converged) test(fit) else NA_real_
    }
    p_value <- tryCatch(suppressMessages(suppressWarnings(tested())), error = function(cause) {
      failure <<- failure %||% cause
      NA_real_
    })
    if (!is.numeric(p_value) || length(p_value) != 1 || isTRUE(p_value < 0 | p_value > 1)) {
      stop_limen("{.arg test} must return one p-value, not {describe_value(p_value)}.", call = NULL)
    }
    p_value
  }
  p_values <- with_constant_seed(seed = batch$seed, {
    trial <- resize_trial(template, batch$subjects)
    values <- simulate_response(as_solved(trial$fit), batch$n, trial$data, NULL)
    apply(values, 2, of_trial, trial)
  })
  list(p_values = p_values, failure = failure)
}

#' @rdname simulate_power
#' @export
autoplot.limen_power <- function(object, ...) {
  check_no_dots(...)
  blue <- plot_colours[["estimate"]]
  limen_plot(NULL, NULL, "Power, with its 95% Monte Carlo interval", tibble::as_tibble(object)) +
    ggplot2::aes(.data$subjects, .data$power, ymin = .data$conf.low, ymax = .data$conf.high) +
    ggplot2::geom_hline(yintercept = c(0.8, 0.9), linetype = "dashed", colour = "grey50") +
    (if (nrow(object) > 1) ggplot2::geom_line(colour = blue)) +
    ggplot2::geom_pointrange(colour = blue) +
    ggplot2::coord_cartesian(ylim = c(0, 1)) +
    ggplot2::labs(x = "subjects in each group", y = "power", caption = "Dashed: 80% and 90%")
}
