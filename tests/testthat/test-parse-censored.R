test_that("signs, ranges and numbers are read in each spelling", {
  below <- c("<50", "< 50", "<=50", "=<50", "\u226450", " <\u00a050\t", "\uff1c5e1", "\ufeff<50.")
  expect_bounds(parse_censored(below), rep(-Inf, 8), rep(50, 8))
  expect_bounds(parse_censored(c(">400", "\u2265 400", ">= +400")), rep(400, 3), rep(Inf, 3))
  ranges <- c("1-2", "1 - 2", "1\u20132", "1 to 2", "[1, 2]", "[1,2]", "[ 1; 2 ]", "10e-1-20e-1")
  expect_bounds(parse_censored(ranges), rep(1, 8), rep(2, 8))
  expect_bounds(
    parse_censored(c("-5--1", "<-3", "\u22122", "<1.0E-3", ".5", "=4")),
    c(-5, -Inf, -2, -Inf, 0.5, 4),
    c(-1, -3, -2, 0.001, 0.5, 4)
  )
  expect_bounds(parse_censored(c("", "  ", "NA", ".", NA)), rep(NA, 5))
})

test_that("words take their limit from the row, and numbers ignore it", {
  low <- c("BLQ", "bql", "<BLQ", "<LOD", "< lloq", "ND", "n.d.", "Not  Detected", "Low", "LO")
  expect_bounds(parse_censored(low, left = 1:10), rep(-Inf, 10), 1:10)
  high <- c("High", "ALQ", ">ULOQ", "hi")
  expect_bounds(parse_censored(high, right = 400), rep(400, 4), rep(Inf, 4))
  expect_bounds(parse_censored(c("5", "<2"), left = 5), c(5, -Inf), c(5, 2))
  expect_refusal(parse_censored(c("1", "BLQ"), right = 9), "row 2 needs a limit")
  expect_refusal(parse_censored(c("High", "High"), right = c(9, NA)), "row 2 needs a limit")
})

test_that("factors, marked Latin-1 text and columns that a reader took for numbers are read", {
  expect_bounds(parse_censored(factor(c("20", "<10"))), c(20, -Inf), c(20, 10))
  unmarked <- rawToChar(as.raw(c(0x3c, 0xa0, 0x35, 0x20, 0xb5, 0x67, 0x2f, 0x4c)))
  marked <- unmarked
  Encoding(marked) <- "latin1"
  expect_refusal(parse_censored(unmarked), "fileEncoding")
  expect_refusal(parse_censored(NULL), "no such column", "input")
  text <- c(marked, "<5 \u03bcg/l", "<5 mcg/L")
  expect_bounds(parse_censored(text), rep(-Inf, 3), rep(5, 3))
  in_c_locale <- withr::with_locale(c(LC_CTYPE = "C"), parse_censored(text))
  expect_identical(in_c_locale, parse_censored(text))
  expect_bounds(parse_censored(c(1.5, NA)), c(1.5, NA))
  expect_bounds(parse_censored(c(NA, NA)), c(NA, NA))
  expect_length(parse_censored(character()), 0)
  expect_refusal(parse_censored(list("1")), "character vector", "input")
})

test_that("the column settles the decimal mark, or the user must", {
  expect_bounds(parse_censored(c("1,200", "3.5")), c(1200, 3.5))
  expect_bounds(parse_censored(c("1,200", "3,5", "0,006")), c(1.2, 3.5, 0.006))
  expect_bounds(parse_censored(c("1.200", "1.200,5")), c(1200, 1200.5))
  expect_bounds(parse_censored(c("1,200,000", "1\u202f200", "1'200")), c(1200000, 1200, 1200))
  expect_bounds(parse_censored(c("[1,5; 2,5]", "1,5-2,5")), c(1.5, 1.5), c(2.5, 2.5))
  expect_refusal(parse_censored(c("7", "<1,200")), "decimal_mark")
  expect_bounds(parse_censored("1,200", decimal_mark = ","), 1.2)
  expect_bounds(parse_censored("1,200", decimal_mark = "."), 1200)
  expect_message(as_r_writes <- parse_censored("1.200"), "decimal_mark", class = "limen_message")
  expect_bounds(as_r_writes, 1.2)
  expect_refusal(parse_censored(c("1.5", "2,5")), "a point in row 1; a comma in row 2")
  expect_refusal(parse_censored(c("1", "2,5"), decimal_mark = "."), "row 2")
  expect_refusal(parse_censored("1", decimal_mark = ";"), "decimal_mark", "input")
})

test_that("one unit is dropped, and a mix is refused", {
  text <- c("<50 copies/mL", "1200 Copies / ml", "ND", "")
  expect_bounds(parse_censored(text, left = 20), c(-Inf, 1200, -Inf, NA), c(50, 1200, 20, NA))
  expect_bounds(parse_censored(c("5%", "1-2 %")), c(5, 1), c(5, 2))
  expect_refusal(parse_censored(c("1 mg/L", "2 ug/L", "3 mg/L")), "mixes units")
  expect_refusal(parse_censored(c("1 mg/L", "2", "3 mg/L")), "row 2")
})

test_that("any other text is an error that lists the rows", {
  others <- c(
    "haemolysed",
    "12 approx",
    "0.5 B",
    "0.5 JB",
    "5 mg/L H",
    ">5 U",
    "1-2 U",
    "5e",
    "1min30",
    "47[",
    "U5160",
    "5 Jan",
    "2 million",
    "5 n/a",
    "5 mg/L (3-7)",
    "5 High",
    "Low 5",
    "0.3 BLQ",
    "ND >5",
    "10^4.5",
    "5 H",
    "5 L",
    "1,23,4",
    "1.2.3",
    "1 2",
    "<",
    "<<5",
    "5<",
    "<1-2",
    "3-1",
    "2020-01-31",
    "1/2",
    "2:40",
    "0x1A",
    "1d2",
    "Inf",
    "NaN",
    "1e999",
    "1e-999",
    ">BLQ",
    ">LOD",
    "<ULOQ",
    "Negative",
    "-",
    "(1,200)",
    "[1,200,300]",
    "5\u00b2",
    "~5",
    "3+",
    "mg/L"
  )
  for (text in others) {
    expect_refusal(parse_censored(c("1", text), 0, 9), "row 2")
    expect_refusal(parse_censored(text, 0, 9), "row 1")
  }
  expect_refusal(parse_censored(c("a", "1", "100% {x}")), "100% {x}")
  expect_identical(rlang::catch_cnd(parse_censored(rep(c("1", "?"), 20)))$rows, 1:20 * 2L)
})

test_that("formatted values parse back, and written ones lose no digits", {
  set.seed(1)
  for (exponent in c(1, 8, 300)) {
    x <- random_censored(1500, exponent)
    expect_identical(parse_censored(as.character(x)), x)
    back <- parse_censored(format(x))
    expect_identical(censoring(back), censoring(x))
    for (bound in list(lower_bound, upper_bound)) {
      finite <- is.finite(bound(x))
      expect_within(bound(back)[finite] / bound(x)[finite], 1, 5.1e-7)
    }
  }
})

test_that("CSV files parse back exactly", {
  set.seed(2)
  data <- tibble::tibble(id = 1:300, x = random_censored(300, 8))
  path <- withr::local_tempfile()
  utils::write.csv(data, path, row.names = FALSE)
  expect_identical(parse_censored(utils::read.csv(path)$x), data$x)
  skip_if_not_installed("readr")
  for (write in list(readr::write_csv, readr::write_csv2)) {
    write(data, path)
    delimiter <- substr(readLines(path, 1), 3, 3)
    expect_identical(parse_censored(readr::read_delim(path, delimiter, col_types = "ic")$x), data$x)
  }
})

test_that("arbitrary strings give a valid value or a limen error", {
  set.seed(3)
  pieces <- c(0:9, strsplit("<>=-+.,;[]e %{}\\'", "")[[1]], "to", "ND", "mg", "\u2264", "\uffff")
  soup <- replicate(20000, paste(sample(pieces, sample(6, 1), replace = TRUE), collapse = ""))
  bytes <- replicate(4000, rawToChar(as.raw(sample(255, sample(8, 1)))))
  Encoding(bytes) <- c("unknown", "latin1", "UTF-8", "bytes")
  outcome <- function(text) {
    tryCatch(
      {
        x <- suppressMessages(parse_censored(text, left = 1, right = 2))
        is_blank <- grepl("^[[:space:]]*\\.?[[:space:]]*$", text, useBytes = TRUE)
        if (is.na(x) == is_blank) "read" else "misread"
      },
      limen_error = function(condition) "refused"
    )
  }
  expect_refusal(parse_censored(soup), "Can't read")
  singly <- c(soup[1:60], bytes[1:20], "\uffff", strrep("1", 1e5), strrep("1,000", 30))
  outcomes <- vapply(singly, outcome, "")
  expect_setequal(outcomes, c("read", "refused"))
})

test_that("real exports give their known censored rows", {
  read <- function(name) utils::read.csv(real_data_file(name), encoding = "UTF-8")
  olympic <- read("env_olympic.csv")
  ammonium <- parse_censored(olympic$NH4.Orig.mg.per.L)
  expect_identical(censoring(ammonium) == "left", olympic$Censored)
  expect_identical(sum(olympic$Censored), 46L)
  expect_identical(substitute_limit(ammonium), olympic$NH4.mg.per.L)

  pc <- read("sdtm_pc.csv")
  expect_identical(sum(censoring(parse_censored(pc$PCSTRESC, left = pc$PCLLOQ)) == "left"), 2179L)

  gales <- read("env_gales.csv")
  chromium <- censored(gales$TCr, is_left = gales$Flag == "<")
  expect_identical(censoring(chromium) == "left", gales$CrND == 1)
  expect_identical(sum(censoring(chromium) == "left"), 17L)
})
