# mmrm's terms: a covariance over the visits of a subject, such as `us(visit | arm / subject)`.

visit_patterns <- c(
  us = "unstructured",
  cs = "compound symmetry",
  ar1 = "first-order autoregressive",
  toep = "Toeplitz",
  ad = "antedependence",
  sp_exp = "spatial exponential"
)

# One term, or one for each group that has its own covariance.
read_visit_terms <- function(code, frame, data, call) {
  name <- as.character(code[[1]])
  kind <- sub("h$", "", name)
  parts <- split_visit_call(code, call)
  subject <- read_grouping(parts$subject, frame, data, call)
  whole <- c(
    list(
      kind = kind,
      label = deparse1(code),
      is_heterogeneous = name != kind || kind == "us",
      grouping = subject[names(subject) != "code"],
      level = subject$code
    ),
    if (kind == "sp_exp") read_places(parts$places, frame, data, call),
    if (kind != "sp_exp") read_visits(parts$places[[1]], kind, frame, data, call)
  )
  if (kind == "sp_exp") {
    places <- cbind(whole$level, whole$design)[frame$present, , drop = FALSE]
    is_repeated <- vctrs::vec_duplicate_any(places)
    asked <- if (!is.null(code$noise)) {
      check_flag(eval(code$noise, environment(frame$formula)), "noise", call)
    }
    whole$has_noise <- if (asked %||% (is_repeated || length(parts$subject) == 0)) TRUE
  }
  if (replaces_noise(whole)) {
    check_one_row_a_visit(whole, call)
  }
  if (kind == "us") {
    check_shared_visits(whole, frame$present, call)
  }
  if (is.null(parts$group)) {
    return(list(with_visit_links(whole, frame$present, "")))
  }
  group <- read_grouping(parts$group, frame, data, call)
  stop_in_rows(
    group$code != group$code[frame$present][match(subject$code, subject$code[frame$present])],
    c(
      "{.field {group$name}} changes within a subject, in {rows}.",
      i = "Give each subject one group, and a label that no other subject has."
    ),
    call
  )
  of_group <- function(code) {
    term <- whole
    term$arms <- c(group, list(own = code))
    term$level[!group$code %in% code] <- NA
    with_visit_links(term, frame$present & group$code %in% code, paste0("_", group$levels[code]))
  }
  lapply(sort(unique(group$code[frame$present])), of_group)
}

split_visit_call <- function(code, call) {
  takes_several <- identical(code[[1]], quote(sp_exp))
  arguments <- as.list(code)[-1]
  arguments <- unname(arguments[!(takes_several & rlang::names2(arguments) == "noise")])
  if (identical(unique(vapply(arguments, is_bar, NA)), FALSE)) {
    return(list(places = arguments, subject = list()))
  }
  bar <- rev(arguments)[1][[1]]
  groupings <- if (rlang::is_call(bar, "|")) expand_grouping(bar[[3]], call)
  is_nested <- length(groupings) == 2 && rlang::is_call(bar[[3]], "/")
  if (length(groupings) != 1 + is_nested || (length(arguments) > 1 && !takes_several)) {
    stop_limen(
      c(
        "Can't read {.code {deparse1(code)}}.",
        i = "Write {.code us(visit | subject)}, or {.code us(visit | arm / subject)}."
      ),
      call = call
    )
  }
  list(
    places = c(arguments[-length(arguments)], bar[[2]]),
    subject = if (is_nested) expand_grouping(bar[[3]][[3]], call)[[1]] else groupings[[1]],
    group = if (is_nested) groupings[[1]]
  )
}

# Visits are in the order of a factor's levels, or of numbers. `outcome:visit` combines two columns.
read_visits <- function(code, kind, frame, data, call) {
  factors <- expand_grouping(code, call)
  if (length(factors) > 1) {
    stop_limen("Combine the columns in {.code {deparse1(code)}} with {.code :}.", call = call)
  }
  visits <- read_grouping(factors[[1]], frame, data, call)
  if (kind %in% c("ar1", "toep", "ad")) {
    visits <- in_visit_order(visits, call)
    warn_text_order(visits$units)
  }
  if (kind %in% c("ar1", "toep") && length(visits$units) == 1 && is.factor(visits$levels)) {
    visits <- with_skipped_visits(visits)
  }
  list(
    visits = visits[names(visits) != "code"],
    design = cbind(as.double(visits$code)),
    entries = as.character(visits$levels)
  )
}

# A level of the factor that no row has still counts as a step between its neighbours.
with_skipped_visits <- function(visits) {
  places <- as.integer(visits$levels)
  all <- levels(visits$levels)
  visits$levels <- visits$units[[1]]$levels <- factor(all[min(places):max(places)], all)
  visits$keys <- code_table(list(seq_along(visits$levels)))
  visits$code <- places[visits$code] - min(places) + 1L
  visits
}

# Warns of a factor whose levels `factor()` has sorted as text, against the numbers in them.
warn_text_order <- function(units) {
  for (own in Filter(\(own) is.factor(own$levels), units)) {
    labels <- as.character(own$levels)
    numbers <- visit_numbers(labels)
    if (is.unsorted(numbers) && is.unsorted(rev(numbers))) {
      warn_limen(
        c(
          "The levels of {.field {own$name}} are out of order: {.val {labels}}.",
          x = "This covariance takes them as neighbours in that order.",
          i = "Give the factor its {.arg levels}, or leave the column as text."
        ),
        "data"
      )
    }
  }
}

# The numbers in `labels` that differ in nothing else; otherwise `NULL`.
visit_numbers <- function(labels) {
  pieces <- regmatches(labels, regexec("^(\\D*)(\\d+(\\.\\d+)?)(\\D*)$", labels))
  stems <- vapply(pieces, \(own) paste(own[2], own[5]), "")
  if (all(lengths(pieces) > 0) && all(stems == stems[[1]])) as.double(vapply(pieces, `[[`, "", 3))
}

# The distinct values of a categorical axis, in the order in which to draw them.
axis_levels <- function(values) {
  levels <- read_units(list(visit = values[!is.na(values)]), "visit")$levels
  numbers <- if (is.character(levels)) visit_numbers(levels)
  if (is.null(numbers)) levels else levels[order(numbers)]
}

# Sorted text would put "Week 12" before "Week 2". Labels that differ only in a number go in its
# order, and other text has none.
in_visit_order <- function(visits, call) {
  place <- function(units, code) {
    if (!is.character(units$levels)) {
      return(code)
    }
    numbers <- visit_numbers(units$levels)
    if (is.null(numbers)) {
      stop_limen(
        c(
          "This covariance needs the order of the visits, and {.field {units$name}} is text.",
          i = "Make it a factor, with its levels in order."
        ),
        "data",
        call = call
      )
    }
    numbers[code]
  }
  ranked <- do.call(order, unname(Map(place, visits$units, visits$keys)))
  visits$keys <- vctrs::vec_slice(visits$keys, ranked)
  visits$levels <- visits$levels[ranked]
  visits$code <- match(visits$code, ranked)
  visits
}

read_places <- function(codes, frame, data, call) {
  design <- evaluate_places(codes, data, environment(frame$formula), call)
  stop_in_rows(
    frame$present & !is.finite(rowSums(design)),
    "A coordinate of {.fn sp_exp} is missing or infinite in {rows}.",
    call
  )
  list(places = codes, design = design, entries = character())
}

evaluate_places <- function(codes, data, environment, call) {
  column <- function(code) {
    own <- evaluate_factor(code, data, environment, call)
    if (is_text(own$values)) {
      stop_limen(
        "{.fn sp_exp} needs numbers, and {.field {own$label}} is not.",
        "data",
        call = call
      )
    }
    as.double(own$values)
  }
  do.call(cbind, lapply(codes, column))
}

# A second row is refused even without a response, since it could not be told from the first.
check_one_row_a_visit <- function(term, call) {
  keys <- cbind(term$level, term$design)
  stop_in_rows(
    vctrs::vec_duplicate_detect(keys) & stats::complete.cases(keys),
    c(
      "A subject has the same visit more than once, in {rows}.",
      i = "{.code {term$label}} takes one row for each. Keep one, or use random effects."
    ),
    call
  )
}

# A covariance of some visits is singular if fewer subjects than that have them all. Where subjects
# come at their own times, that holds even for pairs, and the search would be long and in vain.
check_shared_visits <- function(term, seen, call) {
  sizes <- tabulate(term$level[seen])
  sizes <- sizes[sizes > 0]
  n_visits <- vctrs::vec_unique_count(term$design[seen, 1])
  subjects_in_pair <- sum(choose(sizes, 2)) / choose(n_visits, 2)
  if (n_visits > 2 * max(sizes) && subjects_in_pair < mean(sizes)) {
    stop_limen(
      c(
        "{.code {term$label}} has {n_visits} visits, but no subject has over {max(sizes)}.",
        x = "Too few subjects share each pair of them: {signif(subjects_in_pair, 2)} on average.",
        i = "Use the planned visits. For actual times, use {.fn sp_exp} or {.fn censored_gp}."
      ),
      "data",
      call = call
    )
  }
}

# `term` with its parameters. A visit that none of the rows marked `seen` has gets no variance of
# its own, but it still counts as a step between its neighbours.
with_visit_links <- function(term, seen, suffix) {
  if (term$is_heterogeneous) {
    term$codes <- sort(unique(term$design[seen, 1]))
  } else if (term$kind != "sp_exp") {
    term$codes <- seq_along(term$entries)
  }
  if (term$is_heterogeneous && term$kind %in% c("ar1", "toep")) {
    term$codes <- seq(min(term$codes), max(term$codes))
  }
  if (term$kind != "sp_exp") {
    term$entries <- term$entries[term$codes]
    term$design[] <- match(term$design, term$codes)
  }
  visits <- paste0("_", term$entries)
  lags <- seq_len(max(length(term$entries) - 1, 0))
  pairs <- switch(
    term$kind,
    us = paste_pairs(visits),
    cs = ,
    ar1 = rep("", min(length(lags), 1)),
    toep = paste0("_", lags, recycle0 = TRUE),
    ad = paste0(visits[lags], visits[lags + 1])
  )
  term$links <- c(
    named_links(
      "log",
      if (replaces_noise(term)) "sigma" else "magnitude",
      if (term$is_heterogeneous) visits else "",
      suffix
    ),
    named_links("atanh", "rho", pairs, suffix),
    if (term$kind == "sp_exp") named_links("log", "range", suffix)
  )
  # Rows of other groups are never read, but the core wants a number for each.
  term$design[is.na(term$level)] <- 1
  term
}

# As `term_rows()`. A visit that has no variance gets `NA`.
visit_rows <- function(term, newdata, environment, call) {
  if (is.null(newdata)) {
    applies <- if (is.null(term$arms)) TRUE else term$arms$code %in% term$arms$own
    design <- replace(term$design, is.na(term$level), NA)
    return(list(design = design, applies = applies))
  }
  known_codes <- function(grouping) {
    codes <- match_grouping(grouping, newdata, environment, call)
    stop_in_rows(
      is.na(codes) | codes > length(grouping$levels),
      "{.arg newdata} needs a fitted value of {.field {grouping$name}} in {rows}.",
      call
    )
    codes
  }
  list(
    design = if (term$kind == "sp_exp") {
      evaluate_places(term$places, newdata, environment, call)
    } else {
      cbind(match(known_codes(term$visits), term$codes))
    },
    applies = if (is.null(term$arms)) TRUE else known_codes(term$arms) == term$arms$own
  )
}
