read_as <- function(text, ...) format(suppressMessages(parse_censored(text, ...)))

test_that("each spelling has its meaning", {
  meanings <- list(
    "<0.5" = c(
      "<0.5 U",
      "0.5 U",
      "0.5U",
      "0.5 (U)",
      "0.5 UJ",
      "U 0.5",
      "0.5 U mg/L",
      "0.5 mg/L U",
      "ND(0.5)",
      "ND <0.5",
      "nd (<0.5 ug/L)",
      "0.5 ND",
      "BLQ<0.5",
      "BLQ<(0.5)",
      "<0.5 (BLQ)",
      "<LOQ (0.5)",
      "less than 0.5",
      "LT 0.5",
      "0.5 or less",
      "<0.5 detected",
      "Detected, <0.5",
      "<0.5 BAU/mL",
      "<5 x 10^-1",
      "<0.5 not detected"
    ),
    "<0.01" = c("<RL", "<MRL", "<PQL", "< LDL", "TND", "<LOR", "below reporting limit", "DNQ"),
    ">2420" = c("TNTC", "above range", "2420+", "TNTC (>2420)", "more than 2420", ">1:2420"),
    "0.03" = c("0.03 J", "E0.03", "0.03 J+", "0.03 E", "0.03 s", "0.03 U/L", "0.03 U mL-1"),
    "120000" = c(
      "1.2 x 10^5",
      "1.2\u00d710\u2075",
      "1.2*10**5",
      "1.2 x 10^5 copies/mL",
      "1:120000"
    ),
    "5.2" = c("5.2 x10^9/L", "5.2 10^9/L", "5.2 10*3/uL", "5.2 x 10\u2079/L", "5.2 detected"),
    "[10, 1000]" = c("between 10 and 1000", "10^1 - 10^3", "1:10-1:1000")
  )
  for (meaning in names(meanings)) {
    read <- vapply(meanings[[meaning]], read_as, "", 0.01, 2420)
    expect_equal(read[read != meaning], read[0])
  }
  expect_true(all(is.na(parse_censored(c("N/A", "NOT DONE", "#N/A", "no sample")))))
})

test_that("generated results read back, whatever their sign, number, unit and qualifier", {
  set.seed(1)
  units <- c(
    "",
    "gc/L",
    "mL/min/1.73m2",
    "mL/min/1.73 m\u00b2",
    "MPN/100 mL",
    "log10 copies/mL",
    "mg N/L",
    "mg/L as P",
    "mg/kg dry wt",
    "U/L",
    "\u00b0C",
    "ng*h/mL",
    "% of total",
    "cmH2O",
    "Gy",
    "s",
    "\u043a\u043e\u043f\u0438\u0439/\u043c\u043b",
    "cells per uL",
    "furlongs",
    "(mg/dL)"
  )
  forms <- list(
    none = c("%s %s", "= %s %s", "%s J %s", "E%s %s", "%s %s J"),
    left = c("<%s %s", "%s U %s", "%s %s U", "less than %s %s", "BLQ <%s %s", "ND %s %s"),
    right = c(">%s %s", "\u2265%s %s", "greater than %s %s", "%s %s or more", "TNTC >%s %s")
  )
  for (unit in units) {
    kind <- sample(names(forms), 60, replace = TRUE)
    digits <- sample(1001:9998, 60) / 1000
    power <- sample(-2:2, 60, replace = TRUE)
    number <- sprintf(sample(c("%se%d", "%s x 10^%d", "%sE%+03d"), 60, TRUE), digits, power)
    text <- sprintf(vapply(forms[kind], sample, "", 1), number, unit)
    x <- suppressMessages(parse_censored(text))
    expect_equal(as.character(censoring(x)), kind)
    expect_equal(substitute_limit(x), digits * 10^power)
    if (nzchar(unit)) {
      expect_refusal(parse_censored(c(text, "1 ug/g")), "mixes units")
    }
  }
})

test_that("a unit may stand on the limits alone, but a stray word may not", {
  expect_equal(read_as(c("<20 copies/mL", "153")), c("<20", "153"))
  expect_equal(read_as(c("<20", "153 copies/mL")), c("<20", "153"))
  expect_refusal(parse_censored(c("<20 IU/mL", "153 copies/mL")), "mixes units")
  expect_refusal(parse_censored(c("<20 doubtful", "153")), "mixes units")
  expect_message(parse_censored(c("3 furlongs", "<1 furlongs")), "unit", class = "limen_message")
})

test_that("estimates are reported by row, and a column of nothing but U is questioned", {
  expect_identical(rlang::catch_cnd(parse_censored(c("1", "2 J", "3 UJ", "E4")))$rows, c(2L, 4L))
  expect_warning(parse_censored(c("12 U", "15 U", "20 U")), "unit", class = "limen_warning_data")
})

test_that("`words` gives a text its side, and wins over the usual meaning", {
  ct <- c("Undetermined", "nd", "23.1", "Invalid", "N/A", "n\u00e9gatif")
  words <- list(right = c("UNDETERMINED", "ND", "N/A", "n\u00e9gatif"), missing = "Invalid")
  expected <- c(">40", ">40", "23.1", NA, ">40", ">40")
  expect_equal(read_as(ct, left = 5, right = 40, words = words), expected)
  codes <- list(missing = -99, left = 0)
  expect_equal(read_as(c(-99, 0, 2.5), left = 1, words = codes), c(NA, "<1", "2.5"))
  expect_warning(parse_censored(c("-99", "2.5")), "code for a missing value")
  expect_refusal(
    parse_censored("x", words = list(left = "x", right = "X")),
    "more than one",
    "input"
  )
  expect_refusal(parse_censored("x", words = list(below = "x")), "`words` must be", "input")
})

test_that("no hint leads to the wrong side or to a missing value", {
  message_of <- function(...) flat_message(rlang::catch_cnd(parse_censored(...), "limen_error"))
  only_right <- message_of(c("Not detected", "23.1"), right = 40)
  expect_match(only_right, 'words = list(right = "Not detected")', fixed = TRUE)
  expect_no_match(only_right, "`left`", fixed = TRUE)
  expect_refusal(parse_censored("ND", right = 40, detection = 40), "not below `right`")
  for (word in c("Negative", "Undetermined", "No Ct", "non-reactive", "Detected")) {
    expect_match(message_of(word, left = 1, right = 40), "both ways.*`words`")
    expect_no_match(message_of(word, left = 1, right = 40), "NA")
  }
})

test_that("`detection` separates what was not detected from what was not quantified", {
  text <- c("not detected", "<20 detected", "Detected <LLOQ", "<LOD", "BLQ", "<20", "153")
  expect_equal(
    read_as(text, left = 20, detection = 7),
    c("<7", "[7, 20]", "[7, 20]", "<7", "<20", "<20", "153")
  )
  expect_equal(read_as(c("ND", "ND"), left = 20, detection = c(7, NA)), c("<7", "<20"))
  expect_refusal(parse_censored(c("9", "<5 detected"), detection = 7), "row 2")
  expect_refusal(parse_censored("9", left = 5, detection = 7), "above `left`")
})

test_that("`dilution` makes each titre the interval up to the next step", {
  expect_equal(
    read_as(c("<1:10", "1:160", ">1:1280"), dilution = 2),
    c("<10", "[160, 320]", ">1280")
  )
  expect_equal(read_as(c(10, NA), dilution = 4), c("[10, 40]", NA))
  expect_refusal(parse_censored("0", dilution = 2), "not positive")
  expect_refusal(parse_censored("1:10", dilution = 1), "other than 1", "input")
})

test_that("written numbers read back exactly where R has no long double", {
  # R's own algorithm, in double precision: gather the digits, then scale by a power of ten.
  read_in_doubles <- function(text) {
    mantissa <- sub("e.*", "", text)
    digits <- strsplit(gsub("[^0-9]", "", mantissa), "")
    whole <- vapply(digits, function(x) Reduce(function(a, b) 10 * a + b, as.double(x)), 1)
    power <- as.double(paste0("0", sub("^[^e]*e?[+-]?", "", text))) *
      ifelse(grepl("e-", text), -1, 1)
    power <- power - nchar(sub("^[^.]*\\.?", "", mantissa))
    ifelse(startsWith(text, "-"), -1, 1) * ifelse(power < 0, whole / 10^-power, whole * 10^power)
  }
  reader <- list(read = read_in_doubles, is_exact = FALSE)
  set.seed(1)
  values <- c(rnorm(2000) * 10^runif(2000, -280, 280), 10^(-40:40), 0.1, 0.35, 1200)
  expect_gt(mean(read_in_doubles(sprintf("%.17g", values)) != values), 0.1)
  text <- limen:::write_exactly(values, reader)
  expect_identical(limen:::read_decimal(text, reader), values)
  expect_identical(utils::tail(text, 3), c("0.1", "0.35", "1200"))
})
