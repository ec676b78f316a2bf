# The noise of a mixed model: one `sigma`, or one for each level of `sigma_by`.
#
# With several, `model$noise` is their grouping, and its `seen` levels are those that have a sigma.

read_noise <- function(name, frame, data, terms, call = caller_env()) {
  if (is.null(name)) {
    return(NULL)
  }
  visits <- Find(replaces_noise, terms)
  if (!is.null(visits)) {
    stop_limen(
      c(
        "{.arg sigma_by} is for the noise, and {.code {visits$label}} takes the place of that.",
        i = "For a covariance in each group, write it like {.code us(visit | {name} / subject)}."
      ),
      call = call
    )
  }
  grouping <- read_grouping(list(as.symbol(name)), frame, data, call)
  c(grouping[names(grouping) != "code"], list(seen = sort(unique(grouping$code[frame$present]))))
}

noise_names <- function(model) {
  if (!model$has_noise) {
    return(character())
  }
  own <- if (is.null(model$noise)) {
    "sigma"
  } else {
    paste0("sigma_", model$noise$levels[model$noise$seen])
  }
  count <- model[["classes"]]$count
  if (is.null(count)) own else unlist(lapply(seq_len(count), class_names, own))
}

# The number of each row's sigma; `NA` if its level has none.
noise_groups <- function(model, data, call = caller_env()) {
  if (is.null(model$noise)) {
    return(rep(if (model$has_noise) 1L else NA_integer_, nrow(data)))
  }
  match(match_grouping(model$noise, data, emptyenv(), call), model$noise$seen)
}

# The same for new measurements.
new_noise_groups <- function(model, newdata, call) {
  groups <- noise_groups(model, newdata, call)
  stop_in_rows(
    is.na(groups),
    "The noise needs a fitted value of {.field {model$noise$name}} in {rows}.",
    call
  )
  groups
}

# The share of the response's spread at which the search for a sigma starts.
lmm_noise_start <- 0.6

# The term of the noise, if there is any, in a list. Its points are in these `groups`, and the rows
# have been divided by their `units`. Of the `n_targets`, only new measurements have a group.
lmm_noise_terms <- function(groups, units, n_targets = 0) {
  level <- c(replace(groups, is.na(groups), length(units) + 1L), rep(NA, n_targets))
  if (length(units) > 0) list(noise_term(level, lmm_noise_start, units))
}
