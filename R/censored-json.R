# jsonlite writes a censored vector as its text, which `parse_censored()` reads back. Left to
# itself, it strips the class, writes the storage, and omits each value with an open end.

# Called when limen loads, which may be before or after jsonlite does.
register_json_method <- function() {
  setHook(packageEvent("jsonlite", "onLoad"), function(...) set_json_method())
  if (isNamespaceLoaded("jsonlite")) {
    set_json_method()
  }
}

# jsonlite dispatches by an S4 generic that it does not export.
set_json_method <- function() {
  generic <- get0("asJSON", asNamespace("jsonlite"), inherits = FALSE)
  if (methods::is(generic, "genericFunction")) {
    home <- new.env(parent = topenv())
    home$.packageName <- "limen"
    methods::setOldClass("limen_censored", where = home)
    as_text <- function(x, ...) generic(as.character(x), ...)
    methods::setMethod(generic, "limen_censored", as_text, where = home)
  }
}
