# Fitting a family to patterns, with a trend by formula.

gpudpp_fit <- function(formula, family, data = NULL, ...) {
  if (missing(family)) refuse("The family is missing: pass one such as dppGauss.")
  has_formula <- inherits(formula, "formula")
  if (has_formula && length(formula) != 3) {
    refuse("The formula has no pattern on its left: write it as in X ~ x + y.")
  }
  if (!is.null(data) && (!is.list(data) || is.im(data) || is.null(names(data)))) {
    refuse("data must be a list of images by name, such as list(slope = S).")
  }
  data <- as.list(data)
  X <- if (has_formula) eval(formula[[2]], data, environment(formula)) else formula
  patterns <- if (is.ppp(X)) list(X) else X
  if (!is_pattern_list(patterns)) {
    refuse("The data are of class ", class(X)[1], ": pass a ppp, or a list of them.")
  }
  check_one_unit(patterns)
  trend <- if (has_formula) trend_of(formula, data)
  family <- family_to_fit(family)
  options <- list(...)
  names(options)[names(options) == "lambda"] <- "rho"
  fit <- invoke_for_user(public("fit"), c(list(X, family$name), family$parameters, trend, options))
  structure(
    list(handle = new_handle(fit), patterns = patterns, trend = trend$trend, call = match.call()),
    class = "gpudpp_fit"
  )
}

check_one_unit <- function(patterns) {
  units <- lapply(unname(patterns), unitname)
  if (length(units) > 1 && !do.call(compatible, units)) {
    refuse("The patterns have different units of length: rescale() them to one.")
  }
}

# Returns gpudpp's name for the family, and the parameters to hold.
family_to_fit <- function(family) {
  if (inherits(family, "detpointprocfamilyfun")) family <- family()
  if (!inherits(family, "detpointprocfamily")) return(list(name = family))
  if (!is.null(family$thin)) {
    refuse("The family's lambda is an image: leave it out, and pass it as intensity = instead.")
  }
  family_of(family)
}

# Returns Python's `trend` and `covariates`. As in spatstat, a name that is not in `data` is looked
# up where the formula was written.
trend_of <- function(formula, data) {
  right <- formula[[3]]
  if (identical(right, 1)) return(NULL)
  names <- stats::setNames(nm = setdiff(all.vars(right), c("x", "y")))
  values <- lapply(names, function(name) {
    value <- or_else(data[[name]], get0(name, environment(formula)))
    if (is.null(value)) refuse("The formula's '", name, "' was not found: pass it in data.")
    value
  })
  is_constant <- vapply(values, function(value) is.atomic(value) && length(value) == 1, NA)
  covariates <- Map(as_covariate, values[!is_constant], names[!is_constant])
  right <- do.call(substitute, list(right, lapply(values[is_constant], as.vector)))
  list(
    trend = deparse1(right, backtick = TRUE, control = "digits17"),
    covariates = if (length(covariates)) covariates
  )
}

as_covariate <- function(value, name) {
  if (is.im(value) || inherits(value, "python.builtin.object")) return(value)
  if (is.list(value) && all(vapply(value, is.im, NA))) return(unname(as.list(value)))
  refuse(
    "The covariate '", name, "' is of class ", class(value)[1], ": pass an image, such as ",
    "as.im(", name, ", W), or a list with one for each pattern."
  )
}

fitted_model <- function(fit, which = 1) {
  if (!is.numeric(which) || length(which) != 1 || !which %in% seq_along(fit$patterns)) {
    refuse("which must be the number of a pattern, from 1 to ", length(fit$patterns), ".")
  }
  X <- fit$patterns[[which]]
  model <- held_by(fit$handle)$models[[as.integer(which) - 1L]]
  new_model(model, Window(X), levels(marks(X)))
}
