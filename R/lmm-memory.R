# The memory that a mixed model takes, counted before the core allocates it.

covariance_bytes <- function(input, call) {
  if (input$n_rows + sum(input$n_targets) <= 1000) {
    return(0)
  }
  call_core(\(x) .Call(wrap__lmm_memory, x), input, "Planning the model", call)$bytes
}

check_lmm_memory <- function(input, call) {
  n_mean <- as.double(ncol(input$design))
  n_others <- length(input$own)
  at_once <- min(thread_count(call), 2 * n_others + 1)
  input$n_censored <- sum(input$lower < input$upper)
  numbers <- c(
    # R and the core keep copies of the design, and each evaluation makes more.
    rows = input$n_rows * ((n_mean + 5) * (6 + 2 * at_once)),
    # The information of the mean has a slope by each other parameter, which R receives too.
    squares = n_mean^2 * (6 * n_others + 4 * at_once) + 12 * (n_mean + n_others)^2
  )
  bytes <- c(mean = 8 * sum(numbers), covariance = at_once * covariance_bytes(input, call))
  way_out <- c(
    mean = "Give the mean fewer coefficients; a factor with many levels can be a random term.",
    covariance = "Leave out a crossed term that has many levels."
  )
  check_large_memory(sum(bytes), way_out[[which.max(bytes)]], call)
}

# For a question about the rows and targets of `input`.
check_query_memory <- function(input, call) {
  bytes <- covariance_bytes(input, call) * (1 + sum(input$n_targets) / (2 * input$n_rows))
  check_large_memory(bytes, "Predict with `type = \"mean\"`, or leave out a crossed term.", call)
}
