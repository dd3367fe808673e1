# Drawing patterns, alone or for an envelope.

simulate.gpudpp_model <- function(object, nsim = 1, seed = NULL, ..., W = NULL, drop = FALSE) {
  if (!is.null(seed)) withr::local_seed(seed)
  W <- as_window(or_else(W, object$window))
  patterns <- drawn(object, nsim, W, to_python(W), list(...))
  if (isTRUE(drop) && length(patterns) == 1) patterns[[1]] else patterns
}

simulate.gpudpp_fit <- function(object, nsim = 1, seed = NULL, ..., which = 1) {
  simulate(fitted_model(object, which), nsim = nsim, seed = seed, ...)
}

gpudpp_simulator <- function(model, ...) {
  model <- gpudpp_model(model)
  options <- list(...)
  last <- NULL
  function(X) {
    # An envelope asks for the same window each time, and converting a mask takes a while.
    W <- Window(X)
    if (!identical(W, last$W)) last <<- list(W = W, handle = new_handle(to_python(W)))
    if (is.multitype(X)) model$types <- levels(marks(X))
    drawn(model, 1, W, held_by(last$handle), options)[[1]]
  }
}

as_window <- function(W) {
  if (is.null(W) || inherits(W, c("box3", "boxx"))) return(W)
  tryCatch(as.owin(W), error = function(error) {
    refuse("W is of class ", class(W)[1], ", not a window: pass an owin, a box3 or a boxx.")
  })
}

# `window` is W in Python.
drawn <- function(model, nsim, W, window, options) {
  if ("window" %in% names(options)) refuse("Pass the window as W, as in spatstat.")
  if (is.ppp(options[["given"]])) options[["given"]] <- as.matrix(coords(options[["given"]]))
  arguments <- c(list(model, nsim, window = window), options)
  patterns <- invoke_for_user(public("sample"), arguments)
  result <- patterns_from_python(patterns, W, model$types, window)
  names(result) <- sprintf("Simulation %d", seq_along(result))
  # The seed is text, since a double would round one that Python chose.
  attr(result, "info") <- lapply(
    c(method = "method", seed = "seed", version = "version"),
    function(name) reticulate::py_str(patterns$info$get(name))
  )
  result
}
