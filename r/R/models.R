# Models, and their exchange with spatstat's families.

# By gpudpp's name, spatstat's function. The parameters mean the same, with rho for lambda.
families <- c(
  Gaussian = "dppGauss", Matern = "dppMatern", Cauchy = "dppCauchy", Bessel = "dppBessel",
  PowerExponential = "dppPowerExp"
)

spatstat_family <- function(name) getExportedValue("spatstat.model", families[[name]])

# Returns gpudpp's name for one of spatstat's models, and the parameters that it has values for.
family_of <- function(model) {
  name <- Find(function(name) identical(spatstat_family(name)()$name, model$name), names(families))
  if (is.null(name)) {
    refuse("gpudpp has no family '", model$name, "': use one of ", toString(families), ".")
  }
  parameters <- lapply(model$fixedpar, unname)
  names(parameters)[names(parameters) == "lambda"] <- "rho"
  list(name = name, parameters = parameters)
}

new_model <- function(object, window = NULL, types = NULL) {
  structure(
    list(handle = new_handle(object), window = window, types = types),
    class = "gpudpp_model"
  )
}

gpudpp_model <- function(.model, ...) {
  if (is.character(.model)) {
    model <- gpudpp_call(.model, ...)
    if (!inherits(model, "gpudpp_model")) {
      refuse("'", .model, "' does not make a model: call it with gpudpp_call().")
    }
    return(model)
  }
  if (inherits(.model, "gpudpp_fit")) return(fitted_model(.model, ...))
  if (...length()) refuse("The model is complete: further arguments go with a name only.")
  if (inherits(.model, "gpudpp_model")) return(.model)
  if (inherits(.model, "dppm")) return(from_spatstat(.model$fitted, Window(.model$X)))
  if (inherits(.model, "detpointprocfamily")) return(from_spatstat(.model))
  if (inherits(.model, "python.builtin.object") && kind_of(.model) == "Model") {
    return(new_model(.model))
  }
  refuse(
    "An object of class ", class(.model)[1], " is not a model: pass one such as ",
    "dppGauss(lambda = 50, alpha = 0.04, d = 2), a fit, or a name such as \"Ginibre\"."
  )
}

from_spatstat <- function(model, window = NULL) {
  if (length(model$freepar)) {
    refuse("The model has no value for ", toString(model$freepar), ": give every parameter.")
  }
  family <- family_of(model)
  object <- invoke(public(family$name), family$parameters)
  if (is.null(model$thin)) return(new_model(object, window))
  thinned <- invoke(public("Thinned"), list(object, to_python(model$thin)))
  new_model(thinned, or_else(window, rescue.rectangle(as.owin(model$thin))))
}

as_spatstat <- function(x, ...) {
  model <- gpudpp_model(x)
  object <- held_by(model$handle)
  name <- to_r(object$base$`__class__`$`__name__`)
  if (!name %in% names(families)) {
    refuse("spatstat has no model ", name, ": it has ", toString(names(families)), ".")
  }
  parameters <- lapply(
    stats::setNames(nm = names(to_r(object$base$parameters()))),
    function(name) to_r(attribute(object$base, name))
  )
  if (is_thinned(object)) parameters$rho <- intensity_image(model, ...)
  names(parameters)[names(parameters) == "rho"] <- "lambda"
  do.call(spatstat_family(name), parameters)
}

is_thinned <- function(object) reticulate::py_len(object$thinnings) > 0

# `...` chooses the pixels, as for as.mask().
intensity_image <- function(model, ...) {
  if (is.null(model$window)) {
    refuse("The model has no window to make an image in: give spatstat's family an image instead.")
  }
  pixels <- as.mask(model$window, ...)
  centres <- rasterxy.mask(pixels, drop = TRUE)
  values <- invoke(bridge()$intensity_at, list(
    held_by(model$handle), cbind(centres$x, centres$y), to_python(model$window)
  ))
  image <- as.im(NA_real_, pixels)
  image$v[pixels$m] <- to_r(values)
  image
}

print.gpudpp_model <- function(x, ...) {
  cat("Determinantal point process:", reticulate::py_repr(held_by(x$handle)), "\n")
  invisible(x)
}

pcfmodel.gpudpp_model <- function(model, ...) function_of_distance(model, "pcf")

Kmodel.gpudpp_model <- function(model, ...) function_of_distance(model, "ripley_k")

# Thinning changes neither function, in their forms for a varying intensity.
function_of_distance <- function(model, name) {
  force(model)
  force(name)
  function(r) as.vector(to_r(invoke(attribute(held_by(model$handle)$base, name), list(array(r)))))
}
