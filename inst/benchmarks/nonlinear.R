# Nonlinear mixed models beside nlmixr2's faster warm fit, and their growth with the subjects.

decay_trial <- function(n_subjects) {
  rows <- expand.grid(day = c(0, 2, 7, 10, 14, 21, 28, 56, 84), id = seq_len(n_subjects))
  own <- \(mean, sd) rnorm(n_subjects, mean, sd)[rows$id]
  phases <- exp(own(11, 1) - exp(own(-1, 0.2)) * rows$day) +
    exp(own(7, 1.2) - exp(own(-3.5, 0.5)) * rows$day)
  transform(rows, y = censored(log10(phases) + rnorm(nrow(rows), 0, 0.2), left = 2.68))
}

fit_decay <- function(rows) {
  censored_nlmm(
    y ~ log10(exp(a1 - d1 * day) + exp(a2 - d2 * day)),
    rows,
    list(a1 ~ (1 | id), log(d1) ~ (1 | id), a2 ~ (1 | id), log(d2) ~ (1 | id)),
    c(a1 = 11, d1 = 0.4, a2 = 7, d2 = 0.03)
  )
}

fit_oral <- function(rows, doses) {
  parameters <- list(log(ka) ~ (1 | ID), log(cl) ~ (1 | ID), log(v) ~ (1 | ID))
  censored_nlmm(log(y) ~ log(pk_oral(TIME, AMT, ka, cl, v)), rows, parameters, doses = doses)
}

# nlmixr2 reads its models as code, so they are text here.
peer_model <- function(start, effects, body) {
  lines <- c(paste(names(start), "<-", start), paste0("eta_", effects, " ~ 0.3"), "noise <- 0.3")
  code <- c("function() {", "ini({", lines, "})", "model({", body, "})", "}")
  eval(str2lang(paste(code, collapse = "\n")))
}

beside_peer <- function(work, ours, model, rows) {
  own <- time_of(fit <- ours(), 5)
  of_method <- function(method) {
    control <- list(print = 0, calcTables = FALSE)
    peer <- \() {
      suppressWarnings(suppressMessages(nlmixr2est::nlmixr2(model, rows, method, control)))
    }
    capture.output(peer(), seconds <- time_of(peer(), 1))
    seconds
  }
  times <- vapply(c(FOCEi = "focei", SAEM = "saem"), of_method, 1)
  accuracy <- sprintf("Monte Carlo error %.3f", glance(fit)$logLik_se)
  report(
    work,
    own,
    paste("nlmixr2,", names(which.min(times))),
    min(times),
    "5 times faster",
    accuracy
  )
}

if (has_peer("nlmixr2")) {
  decay <- decay_trial(46)
  model <- peer_model(
    c(ta1 = 11, td1 = -1, ta2 = 7, td2 = -3.5),
    c("a1", "d1", "a2", "d2"),
    c(
      "a1 <- ta1 + eta_a1; d1 <- exp(td1 + eta_d1); a2 <- ta2 + eta_a2; d2 <- exp(td2 + eta_d2)",
      "load <- log(exp(a1 - d1 * time) + exp(a2 - d2 * time)) / log(10); load ~ add(noise)"
    )
  )
  rows <- with(
    decay,
    data.frame(ID = id, TIME = day, DV = upper_bound(y), CENS = 1 * (censoring(y) == "left"))
  )
  beside_peer("Decay in two phases, 46 subjects", \() fit_decay(decay), model, rows)

  oral <- function(work, records, limit, start) {
    records <- records[records$AMT > 0 | records$TIME > 0, c("ID", "TIME", "DV", "AMT")]
    rows <- transform(records[records$AMT == 0, ], y = censored(DV, left = limit))
    doses <- records[records$AMT > 0, c("ID", "TIME", "AMT")]
    body <- "ka <- exp(tka + eta_ka); cl <- exp(tcl + eta_cl); v <- exp(tv + eta_v)
      linCmt() ~ lnorm(noise)"
    records$CENS <- 1 * (records$AMT == 0 & records$DV <= limit)
    records$DV <- pmax(records$DV, limit)
    beside_peer(
      work,
      \() fit_oral(rows, doses),
      peer_model(start, c("ka", "cl", "v"), body),
      records
    )
  }
  oral("Theophylline, seven doses", nlmixr2data::theo_md, 3, c(tka = 0.4, tcl = 1, tv = 3.4))
  warfarin <- subset(nlmixr2data::warfarin, dvid == "cp")
  warfarin <- with(warfarin, data.frame(ID = id, TIME = time, DV = dv, AMT = amt))
  oral("Warfarin, one dose", warfarin, 2, c(tka = 0, tcl = -2, tv = 2))
}

trials <- lapply(c(200, 2000), decay_trial)
times <- vapply(trials, \(rows) time_of(fit_decay(rows), 1), 1)
report(
  "Decay in two phases, 2,000 subjects",
  times[[2]],
  "200 subjects",
  times[[1]],
  "12 times as long",
  NA
)
