most_classes <- 4L

check_classes <- function(classes, call = caller_env()) {
  if (!is_number(classes) || !classes %in% seq_len(most_classes)) {
    stop_argument(classes, paste("a whole number from 1 to", most_classes), "classes", call)
  }
  as.integer(classes)
}

n_classes <- \(fit) fit$model[["classes"]]$count %||% 1L

has_classes <- \(fit) n_classes(fit) > 1

class_names <- \(class, names) paste0("class", class, "~", names, recycle0 = TRUE)

class_prefix <- "^(class|odds)([1-9])~"

without_class <- \(names) sub(class_prefix, "", names)

# The class that each of some parameters' `names` starts with, or zero.
class_of_names <- function(names) {
  as.integer(ifelse(grepl(class_prefix, names), sub(paste0(class_prefix, ".*"), "\\2", names), 0))
}

# `fit`, changed so that all its targets are in this `class`, if one is given.
in_class <- function(fit, class, call = caller_env()) {
  if (!is.null(class) && !(is_number(class) && class %in% seq_len(n_classes(fit)))) {
    stop_limen("{.arg class} must be one of the fit's: {seq_len(n_classes(fit))}.", call = call)
  }
  if (has_classes(fit)) {
    fit$model$classes$asked <- class
  }
  fit
}

refuse_class_of_subjects <- function(call = caller_env()) {
  stop_limen(
    c(
      "{.arg class} is for a mean or a new subject, and a fitted subject has its own.",
      i = "Leave it out, or use {.code type = \"mean\"}."
    ),
    call = call
  )
}

# From a matrix of draws for each class: in each column, those of a class that is drawn for each
# `subject` by the rows' `shares`.
pick_by_class <- function(each, shares, subject) {
  firsts <- which(!duplicated(subject))
  drawn <- pick_classes(shares[rep(firsts, ncol(each[[1]])), , drop = FALSE])
  classes <- matrix(drawn, length(firsts))[match(subject, subject[firsts]), , drop = FALSE]
  each[[1]][] <- do.call(cbind, lapply(each, c))[cbind(seq_along(classes), c(classes))]
  each[[1]]
}

stop_too_many_classes <- function(count, call) {
  stop_limen(
    c(
      "The data do not hold {count} classes: in every search, one shrank to a few rows.",
      i = "Ask for fewer {.arg classes}.",
      i = "For a class that is never detected, use {.arg zeros} in {.fn censored_lmm}."
    ),
    "data",
    call = call
  )
}

warn_spare_classes <- function(count, criterion) {
  warn_limen(
    c(
      "The data do not call for {count} classes: the {criterion} favours fewer.",
      i = "These classes may be arbitrary cuts of one kind. Ask for fewer {.arg classes}."
    ),
    "data"
  )
}

# The core's mixture of `count` copies of some rows, each of whose `units` has one class. `classes`
# and `zeros` have the `design` and `offset` of their log odds.
mixture_input <- function(count, units, classes, zeros = NULL, basis = matrix(0, 0, 0)) {
  search <- list(
    guesses = list(),
    fewest_subjects = fewest_in_class,
    fewest_rows = 0,
    is_ranked = TRUE
  )
  ends <- cumsum(c(0, rep(rle(as.vector(units))$lengths, count)))
  c(list(count = count, ends = ends, classes = classes, zeros = zeros, basis = basis), search)
}

# What the mixture of `input` hides, with `n` draws of its zeros. Every parameter must be held.
ask_hidden <- function(input, n, call) {
  input[c("reml", "has_tails", "n", "seed")] <- list(FALSE, FALSE, n, if (n > 0) draw_seed() else 0)
  call_core(\(x) .Call(wrap__lmm_hidden, x), input, "Weighing the classes", call)
}
