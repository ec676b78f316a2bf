# Daily ozone under a limit of 20 in May and June, and of 10 afterwards.
ozone_days <- function() {
  air <- stats::na.omit(datasets::airquality[c("Ozone", "Month", "Temp", "Wind")])
  limit <- ifelse(air$Month <= 6, 20, 10)
  air$ozone <- limen::censored(pmax(air$Ozone, limit), is_left = air$Ozone < limit)
  air
}

# A column of a summary, named by its statistics.
by_statistic <- function(table, column = "estimate") {
  stats::setNames(table[[column]], table$statistic)
}

ends_of <- function(table, statistic) {
  unname(unlist(table[table$statistic == statistic, c("conf.low", "conf.high")]))
}
