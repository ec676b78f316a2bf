# Terms that mean something special in survival's formulas, and so are no covariates.

special_advice <- c(
  cluster = "Only {.fn censored_lmm} has robust errors. Give {.arg subject}, or add a random term.",
  strata = "In {.fn survreg} it gives each stratum its own scale. For a level in each, use
            {.fn factor}. For a variance in each, use {.code us(visit | stratum / subject)}.",
  frailty = "Write a random effect as {.code (1 | group)}.",
  pspline = "Nothing here would penalise it. Use {.fn s}.",
  ridge = "Nothing here would penalise it. Use a random effect, or the plain terms.",
  tt = "Write the function of time in the formula itself."
)

smooth_advice <- "A smooth is a term of its own in {.fn censored_lmm}, {.fn censored_gp} or
                  {.fn censored_arma}. For an interaction, give it {.arg by}."

special_kind <- function(code) {
  name <- if (rlang::is_call_simple(code)) sub("^(frailty)\\..*", "\\1", rlang::call_name(code))
  if (isTRUE(name %in% names(special_advice))) name
}

refuse_specials <- function(code, call) {
  advice <- if (is_smooth_term(code)) smooth_advice else unname(special_advice[special_kind(code)])
  if (length(advice) > 0) {
    message <- c("The formula can't take {.code {deparse1(code)}}.", i = advice)
    stop_limen(message, call = call)
  }
  if (rlang::is_call(code, c("+", "-", "*", ":", "/", "(", "^"))) {
    lapply(as.list(code)[-1], refuse_specials, call)
  }
  invisible()
}
