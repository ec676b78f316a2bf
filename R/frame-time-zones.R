# Time zones: of a fit, of the session, and of text.

# The zone of fitted date-times; `NULL` for other times.
time_zone <- function(time) {
  if (inherits(time$prototype, "POSIXct")) attr(with_zone(time$prototype), "tzone")[[1]]
}

# `x` with the session's zone written in, if it has none of its own.
with_zone <- function(x) {
  if (!has_zone(x)) {
    attr(x, "tzone") <- session_zone()
  }
  x
}

has_zone <- function(x) nzchar(c(attr(x, "tzone"), "")[[1]])

# The name of the session's zone, or "" if it has none. `Sys.timezone()` comes last, because on
# Linux it runs a program that complains inside a container.
session_zone <- function() {
  link <- if (.Platform$OS.type == "unix") Sys.readlink("/etc/localtime")
  if (nzchar(Sys.getenv("TZ"))) {
    Sys.getenv("TZ")
  } else if (isTRUE(grepl("zoneinfo/", link, fixed = TRUE))) {
    sub(".*zoneinfo/", "", link)
  } else {
    zone <- suppressWarnings(Sys.timezone())
    if (is.na(zone)) "" else zone
  }
}

# Clock readings (`wall`, in seconds since 1970) as instants `x`, in `zone` where they have no
# `offsets`. Later text `needs_offset` if these have several and no zone.
to_instants <- function(wall, offsets, zone, name, call) {
  is_local <- is.na(offsets)
  given <- unique(offsets[!is_local])
  zone <- zone %||% offset_zone(if (length(given) == 1) given else 0)
  seconds <- as.double(local_instants(replace(wall, !is_local, NA), zone, name, call))
  list(
    x = .POSIXct(ifelse(is_local, seconds, wall - offsets), zone),
    needs_offset = if (length(given) > 1 && !any(is_local)) TRUE
  )
}

# The zone that is always `offset` seconds ahead of UTC. Zone names count the other way.
offset_zone <- function(offset) {
  minutes <- abs(offset) / 60
  if (offset == 0) {
    "UTC"
  } else if (minutes %% 60 == 0 && offset >= -12 * 3600 && offset <= 14 * 3600) {
    sprintf("Etc/GMT%+d", as.integer(-offset / 3600))
  } else {
    sprintf("LOC%s%02d:%02d", if (offset > 0) "-" else "+", minutes %/% 60, minutes %% 60)
  }
}

# The instants at which the clocks of `zone` show `wall`, given in seconds since 1970. The zone's
# offsets a day earlier and a day later are the two that could apply.
local_instants <- function(wall, zone, name, call) {
  if (zone == "UTC") {
    return(.POSIXct(wall, zone))
  }
  offset_at <- function(seconds) {
    shown <- as.POSIXlt(.POSIXct(floor(seconds), zone))
    shown_wall <- 86400 * as.double(as.Date(shown)) + 3600 * shown$hour + 60 * shown$min + shown$sec
    shown_wall - floor(seconds)
  }
  candidate <- function(shift) {
    offset <- offset_at(wall + shift)
    ifelse(offset_at(wall - offset) == offset, wall - offset, NA_real_)
  }
  early <- candidate(-86400)
  late <- candidate(86400)
  stop_in_rows(
    !is.na(wall) & ((is.na(early) & is.na(late)) | (early != late) %in% TRUE),
    c(
      "The clocks of {zone} skip or repeat the time that {.field {name}} gives in {rows}.",
      i = "Write it with its offset from UTC, as in {.val 2021-11-07T01:30-08:00}."
    ),
    call
  )
  .POSIXct(as.double(early) %|% as.double(late), zone)
}
