# Reaching Python, and turning what it raises into R's conditions.

session <- new.env(parent = emptyenv())

# Python starts at the first call that needs it, so the user can choose it after library().
bridge <- function() {
  if (is.null(session$bridge)) {
    folder <- system.file("python", package = "gpudpp")
    session$bridge <- tryCatch(
      {
        # Embedded, Debian's Python skips the .pth files by which `./run` installs the library.
        paths <- reticulate::import("sys")$path
        lapply(grep("site-packages$", paths, value = TRUE), reticulate::import("site")$addsitedir)
        reticulate::import_from_path("gpudpp_for_r", folder, convert = FALSE)
      },
      error = function(error) {
        python <- if (reticulate::py_available()) reticulate::py_exe() else "Python"
        refuse(
          "The library gpudpp could not be loaded by ", python, ". Start R as `./run R` in a ",
          "clone of gpudpp, or set RETICULATE_PYTHON to a Python that has it and restart R.\n",
          conditionMessage(error),
          kind = "ImportError"
        )
      }
    )
  }
  session$bridge
}

gpudpp_available <- function() {
  tryCatch(!is.null(bridge()), gpudpp_error = function(error) FALSE)
}

refuse <- function(..., kind = "InputError") {
  stop(errorCondition(paste0(...), class = c(paste0("gpudpp_", kind), "gpudpp_error")))
}

# Call a Python function with a list of arguments. The result stays in Python.
invoke <- function(f, arguments = list()) {
  outcome <- do.call(bridge()$reported, c(list(f), arguments))
  for (raised in to_r(outcome[["warnings"]])) {
    classes <- c(paste0("gpudpp_", raised[[1]]), "gpudpp_warning")
    warning(warningCondition(raised[[2]], class = classes))
  }
  error <- to_r(outcome[["error"]])
  if (!is.null(error)) {
    is_ours <- error[[1]] %in% c("InputError", "UnknownOptionError")
    refuse(if (!is_ours) paste0(error[[1]], ": "), error[[2]], kind = error[[1]])
  }
  outcome[["value"]]
}

# The same with a user's arguments, which are converted. R's generator supplies a missing `rng`.
invoke_for_user <- function(f, arguments) {
  arguments <- lapply(arguments, to_python)
  if (is.null(arguments[["rng"]]) && to_r(bridge()$takes_rng(f))) {
    arguments[["rng"]] <- sample.int(1e15, 1)
  }
  invoke(f, arguments)
}

public <- function(name) invoke(bridge()$public, list(name))

# Reading an attribute may compute it, and so warn or fail.
attribute <- function(object, name) {
  invoke(reticulate::import_builtins(convert = FALSE)$getattr, list(object, name))
}

to_r <- function(object) reticulate::py_to_r(object)

kind_of <- function(object) to_r(bridge()$kind_of(object))

# A handle holds a Python object, and the bytes that restore it after readRDS() or in a worker.
new_handle <- function(object) {
  list2env(list(object = object, bytes = to_r(bridge()$pickled(object))), parent = emptyenv())
}

held_by <- function(handle) {
  if (reticulate::py_is_null_xptr(handle$object)) {
    if (is.null(handle$bytes)) {
      refuse("This object holds a Python function, which could not be saved: make it again.")
    }
    handle$object <- invoke(bridge()$unpickled, list(handle$bytes))
  }
  handle$object
}

gpudpp_call <- function(.name, ...) {
  if (!is.character(.name) || length(.name) != 1) {
    refuse("The first argument must be one name of gpudpp's Python API, such as \"count_law\".")
  }
  arguments <- list(...)
  result <- invoke_for_user(public(.name), arguments)
  from_python(result, first_window(c(arguments["window"], arguments)))
}

first_window <- function(arguments) {
  for (argument in arguments) {
    if (is.owin(argument) || is.ppp(argument)) return(as.owin(argument))
    if (inherits(argument, "gpudpp_model") && !is.null(argument$window)) return(argument$window)
  }
  NULL
}
