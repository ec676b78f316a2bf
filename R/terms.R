# The list of terms that curves, mixed models and series send to the core.
#
# A term is a shape, who shares it, and its parameters:
# * `kind`: the shape. It is "curve" (`curve_input()`), "arma" (`arma_input()`), "noise", "smooth"
#   (`smooth_input()`), or that of a random term (`random_input()`). The shape's own settings stand
#   beside it.
# * `level`: a code for each point, which are the rows and then any targets. Points covary if they
#   have the same, and `NA` lacks the term. With `pools` and `sizes`, a pool's levels sum to zero.
# * `slots`, optionally: a `new_slot()` for each of the shape's parameters, so that terms can have
#   parameters in common. Without them, the shape's parameters are the model's next ones.

# Each point's `level` is the number of its sigma, whose rows have been divided by its `units`. The
# search takes the share `start` of the response's spread first. `inflations` multiply the rows'
# variances.
noise_term <- function(level, start, units = 1, inflations = NULL) {
  list(kind = "noise", level = level, start = start, units = units, inflations = inflations)
}

# A parameter of a shape, as a known `factor` times the model's `parameters` of these names.
new_slot <- \(factor, parameters = character()) list(factor = factor, parameters = parameters)

# `term` with its slots' parameters as places among the model's `names`.
number_slots <- function(term, names) {
  term$slots <- lapply(term$slots, \(slot) new_slot(slot$factor, match(slot$parameters, names)))
  term
}

# The covariance under `input$terms` within each of these `blocks` of targets, or else within each
# independent run of rows. Each is a matrix, with those under all `input$parameters` side by side.
term_covariances <- function(input, blocks = NULL, call = caller_env()) {
  input$blocks <- if (!is.null(blocks)) {
    lapply(unname(blocks), \(own) list(points = input$n_rows + own))
  }
  call_core(
    \(x) .Call(wrap__term_covariances, x),
    input,
    "Finding the covariance",
    call
  )$covariances
}
