# R's generics for a fit.

field <- function(fit, name) to_r(attribute(held_by(fit$handle), name))

coef.gpudpp_fit <- function(object, ...) unlist(field(object, "parameters"))

vcov.gpudpp_fit <- function(object, ...) {
  do.call(rbind, lapply(field(object, "covariance"), unlist))
}

nobs.gpudpp_fit <- function(object, ...) sum(vapply(object$patterns, npoints, 0L))

logLik.gpudpp_fit <- function(object, ...) {
  value <- field(object, "log_likelihood")
  if (is.null(value)) {
    refuse(
      "A fit by '", field(object, "method"), "' has no likelihood: only method = \"likelihood\" ",
      "gives one."
    )
  }
  # Python's density is relative to a Poisson process of unit rate. ppm() leaves that constant out,
  # and doing the same lets AIC() compare the two.
  areas <- vapply(object$patterns, area, 0)
  structure(value - sum(areas), df = length(coef(object)), nobs = nobs(object), class = "logLik")
}

confint.gpudpp_fit <- function(object, parm, level = 0.95, ...) {
  names <- names(coef(object))
  chosen <- if (missing(parm)) names else if (is.numeric(parm)) names[parm] else parm
  if (!all(chosen %in% names)) refuse("parm must name or number some of ", toString(names), ".")
  intervals <- to_r(invoke_for_user(held_by(object$handle)$interval, list(level, ...)))
  ends <- do.call(rbind, lapply(intervals[chosen], unlist))
  colnames(ends) <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, digits = 3), "%")
  ends
}

predict.gpudpp_fit <- function(object, ..., which = 1) {
  intensity_image(fitted_model(object, which), ...)
}

envelope.gpudpp_fit <- function(Y, fun = Lest, ..., which = 1, Yname = NULL) {
  simulator <- gpudpp_simulator(fitted_model(Y, which))
  Yname <- or_else(Yname, deparse1(substitute(Y)))
  envelope(Y$patterns[[which]], fun, ..., simulate = simulator, Yname = Yname)
}

print.gpudpp_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  method <- field(x, "method")
  family <- to_r(held_by(x$handle)$model$base$`__class__`$`__name__`)
  windows <- if (length(x$patterns) > 1) paste(" in", length(x$patterns), "windows")
  cat(family, " process, fitted to ", nobs(x), " points", windows, " by ", method, "\n", sep = "")
  if (!is.null(x$trend)) cat("Log intensity: ~", x$trend, "\n", sep = "")
  unit <- summary(unitname(x$patterns[[1]]))
  if (!unit$vanilla) cat(unit$legend, "\n", sep = "")
  # The other methods' standard errors take 199 refits, which are left to vcov().
  has_likelihood <- !is.null(field(x, "log_likelihood"))
  errors <- if (has_likelihood) unlist(field(x, "stderr"))
  table <- cbind(Estimate = coef(x), "Std. error" = errors)
  cat("\n")
  print(array(vapply(table, format, "", digits = digits), dim(table), dimnames(table)),
    quote = FALSE, right = TRUE
  )
  if (has_likelihood) cat(sprintf("\nLog likelihood %.2f, AIC %.2f\n", logLik(x), stats::AIC(x)))
  if (field(x, "at_bound")) {
    cat("The fit is the most repulsive model of its family. The data may be more so.\n")
  } else if (family != "Poisson" && field(x, "at_poisson")) {
    cat("The repulsion is too weak to tell from a Poisson process.\n")
  }
  invisible(x)
}

plot.gpudpp_fit <- function(x, ..., what = c("pattern", "envelope"), which = 1, nsim = 99) {
  what <- match.arg(what, several.ok = TRUE)
  model <- fitted_model(x, which)
  if (length(what) > 1) withr::local_par(mfrow = c(1, 2), mar = c(4.1, 4.1, 2.1, 2.1))
  draw <- function(object, ...) {
    # The user's options replace the defaults.
    defaults <- list(...)
    do.call(plot, c(list(quote(object)), options, defaults[!names(defaults) %in% names(options)]))
  }
  options <- list(...)
  if ("pattern" %in% what && is_thinned(held_by(model$handle))) {
    draw(intensity_image(model), main = "Data and fitted intensity")
    plot(x$patterns[[which]], add = TRUE, pch = 21, cex = 0.6, bg = "white")
  } else if ("pattern" %in% what) {
    draw(x$patterns[[which]], main = "Data")
  }
  if ("envelope" %in% what) {
    band <- envelope(x, Lest, nsim = nsim, which = which, verbose = FALSE)
    draw(band, fmla = . - r ~ r, main = paste("Data and", nsim, "simulations"), legend = FALSE)
  }
  invisible(x)
}
