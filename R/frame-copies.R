# Rows that were pasted twice, which a model would take for replicates without noise.

# At most how often rounded replicates that tie by chance are taken for copies.
copies_test_size <- 0.001

warn_copied_rows <- function(frame, data) {
  exact <- which(frame$present & frame$lower == frame$upper)
  keys <- list(frame$time$value, frame$subject$code, frame$group$code, frame$design)
  keys <- vctrs::new_data_frame(stats::setNames(keys, seq_along(keys)), n = length(frame$lower))
  place <- vctrs::vec_group_id(vctrs::vec_slice(keys, exact))
  if (attr(place, "n") == length(exact)) {
    return(invisible())
  }
  own <- vctrs::vec_slice(data, exact)
  own[] <- lapply(own, comparable)
  own$.value <- frame$lower[exact]
  copies <- exact[duplicated(vctrs::vec_group_id(own))]
  # Two replicates tie about as often as one step of the rounding goes into their usual range.
  values <- frame$lower[exact][order(place)]
  differences <- abs(diff(values))[diff(sort(place)) == 0]
  step <- stats::median(diff(sort(unique(values))))
  is_rounded <- anyDuplicated(frame$lower[setdiff(exact, copies)]) > 0
  usual <- stats::median(differences[differences > 0])
  chance <- if (is_rounded && !is.na(usual)) step / usual
  expected <- sum(choose(tabulate(place), 2)) * (chance %||% 0) / 2
  if (length(copies) > stats::qpois(copies_test_size, expected, lower.tail = FALSE)) {
    warn_limen(
      c(
        "The data repeat earlier rows exactly, in {describe_rows(copies)}.",
        "!" = "Copies pass for replicates without noise, which makes every interval too narrow.",
        i = "If they are not separate measurements, drop them with {.fn unique}."
      ),
      "data",
      rows = copies
    )
  }
}
