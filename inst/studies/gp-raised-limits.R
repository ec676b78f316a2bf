# Real data with the limit raised, so that the hidden values are known:
# Rscript gp-raised-limits.R [data set ...]
#
# Each data set is fitted whole, and again with a quarter and a half of its rows hidden on the side
# that it ends on. The band at the most hidden time of each group should cover the whole fit there.
# It needs the folder LIMEN_DATA, and the packages that the data sets name.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

`%||%` <- rlang::`%||%`
hidden_shares <- c(0.25, 0.5)

# `columns` name the time, the value, and perhaps the subject and the group.
series <- function(data, columns, scale = identity, side = "left") {
  rows <- setNames(as.data.frame(data)[columns], c("t", "z", "id", "arm")[seq_along(columns)])
  rows$z <- suppressWarnings(scale(rows$z))
  list(rows = rows[is.finite(rows$z), ], side = side)
}

of_series <- \(x, ...) series(data.frame(t = c(time(x)), z = c(x)), c("t", "z"), ...)

local_file <- \(name) utils::read.csv(file.path(Sys.getenv("LIMEN_DATA"), name))

# These were in view while the model was written.
first_sets <- alist(
  Theoph = series(subset(Theoph, Time > 0), c("Time", "conc", "Subject"), log),
  Indometh = series(Indometh, c("time", "conc", "Subject"), log),
  Cefamandole = series(nlme::Cefamandole, c("Time", "conc", "Subject"), log),
  ChickWeight = series(ChickWeight, c("Time", "weight", "Chick", "Diet"), log, "right"),
  Loblolly = series(Loblolly, c("age", "height", "Seed"), side = "right"),
  Orange = series(Orange, c("age", "circumference", "Tree"), side = "right"),
  sleepstudy = series(lme4::sleepstudy, c("Days", "Reaction", "Subject"), log, "right"),
  CO2 = series(CO2, c("conc", "uptake", "Plant", "Type"), side = "right"),
  Nile = of_series(Nile),
  uspop = of_series(uspop, log, "right")
)

# These were chosen after it was fixed.
later_sets <- alist(
  warfarin = series(local_file("pk_warfarin.csv"), c("hour", "conc", "id"), log),
  Remifentanil = series(subset(nlme::Remifentanil, ID <= 12), c("Time", "conc", "ID"), log),
  Sitka = series(MASS::Sitka, c("Time", "size", "tree", "treat"), side = "right"),
  Soybean = series(nlme::Soybean, c("Time", "weight", "Plot", "Variety"), log, "right"),
  BodyWeight = series(nlme::BodyWeight, c("Time", "weight", "Rat"), log, "right"),
  Dialyzer = series(nlme::Dialyzer, c("pressure", "rate", "Subject", "QB"), side = "right"),
  DNase = series(DNase, c("conc", "density", "Run"), side = "right"),
  Oxboys = series(nlme::Oxboys, c("age", "height", "Subject"), side = "right"),
  AirPassengers = of_series(AirPassengers, log, "right"),
  LakeHuron = of_series(LakeHuron)
)

fit_series <- function(rows) {
  columns <- lapply(c(subject = "id", group = "arm"), \(name) if (name %in% names(rows)) name)
  suppressMessages(do.call(censored_gp, c(list(y ~ 1, rows, "t"), columns)))
}

raise_limit <- function(set, whole, share) {
  rows <- set$rows
  is_left <- set$side == "left"
  limit <- stats::quantile(rows$z, if (is_left) share else 1 - share, names = FALSE)
  rows$y <- if (is_left) censored(rows$z, left = limit) else censored(rows$z, right = limit)
  truth <- predict(whole, unique(rows[intersect(c("t", "arm"), names(rows))]))
  depth <- (truth$.fitted - limit) * if (is_left) -1 else 1
  most <- ave(depth, truth[["arm"]] %||% double(length(depth)), FUN = max)
  truth <- truth[depth == most & depth > 0, ]
  band <- predict(fit_series(rows), truth[intersect(c("t", "arm"), names(rows))])
  data.frame(
    hidden = rep(share, nrow(truth)),
    group = as.character(truth[["arm"]] %||% rep("", nrow(truth))),
    time = truth$t,
    limit = rep(limit, nrow(truth)),
    whole = truth$.fitted,
    lower = band$.lower,
    upper = band$.upper,
    covers = band$.lower <= truth$.fitted & truth$.fitted <= band$.upper
  )
}

study_set <- function(name) {
  set <- eval(c(first_sets, later_sets)[[name]])
  whole <- fit_series(transform(set$rows, y = set$rows$z))
  found <- do.call(rbind, lapply(hidden_shares, raise_limit, set = set, whole = whole))
  cbind(data = name, found)
}

chosen <- commandArgs(trailingOnly = TRUE)
chosen <- if (length(chosen) > 0) chosen else names(c(first_sets, later_sets))
results <- do.call(rbind, lapply(chosen, \(name) suppressWarnings(study_set(name))))
results[4:8] <- signif(results[4:8], 3)
print_table(results, "The band at each group's most hidden time")
by_choice <- split(results$covers, ifelse(results$data %in% names(first_sets), "first", "later"))
counts <- cbind(bands = lengths(by_choice), covering = sapply(by_choice, sum))
print_table(data.frame(sets = names(by_choice), counts), "In all")
