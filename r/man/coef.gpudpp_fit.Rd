\name{coef.gpudpp_fit}
\alias{coef.gpudpp_fit}
\alias{vcov.gpudpp_fit}
\alias{logLik.gpudpp_fit}
\alias{nobs.gpudpp_fit}
\alias{confint.gpudpp_fit}
\alias{predict.gpudpp_fit}
\alias{envelope.gpudpp_fit}
\alias{print.gpudpp_fit}
\alias{plot.gpudpp_fit}
\title{Methods for a Fit}
\description{
  The estimates of a fit from \code{\link{gpudpp_fit}}, their uncertainty, and checks of the model.
}
\usage{
\method{coef}{gpudpp_fit}(object, ...)

\method{vcov}{gpudpp_fit}(object, ...)

\method{logLik}{gpudpp_fit}(object, ...)

\method{nobs}{gpudpp_fit}(object, ...)

\method{confint}{gpudpp_fit}(object, parm, level = 0.95, ...)

\method{predict}{gpudpp_fit}(object, ..., which = 1)

\method{envelope}{gpudpp_fit}(Y, fun = Lest, ..., which = 1, Yname = NULL)

\method{print}{gpudpp_fit}(x, digits = max(3, getOption("digits") - 3), ...)

\method{plot}{gpudpp_fit}(x, ..., what = c("pattern", "envelope"), which = 1, nsim = 99)
}
\arguments{
  \item{object, x, Y}{A fit.}
  \item{...}{For \code{confint}, options of Python's \code{interval}, such as \code{replicates}. For
    \code{predict}, the pixels, as for \code{\link[spatstat.geom]{as.mask}}. For \code{envelope} and
    \code{plot}, options of spatstat's functions. Otherwise ignored.}
  \item{parm}{The parameters' names or numbers; by default all.}
  \item{level}{The confidence level.}
  \item{which}{For a fit to several patterns, the number of one.}
  \item{fun}{A summary function of spatstat.}
  \item{Yname}{The data's name, for labels.}
  \item{digits}{Significant digits.}
  \item{what}{\code{"pattern"} draws the data, over the fitted intensity if that varies.
    \code{"envelope"} draws their L(r) - r in the pointwise envelope of simulations of the fit.}
  \item{nsim}{The number of those simulations.}
}
\value{
  \code{coef} has every parameter that was estimated, and \code{vcov} their covariance. That comes
  from the likelihood's curvature, or for another method from 199 refits to simulated data.
  \code{confint} always refits simulated data, and \code{\link{set.seed}} fixes them.

  \code{logLik} has the constant that \code{ppm} uses, so \code{AIC} can compare the two. It is an
  error for a fit by any other method than the likelihood.

  \code{predict} returns the fitted intensity as an image, and \code{envelope} spatstat's envelope.
}
\examples{
\dontshow{if (gpudpp_available()) withAutoprint(\{}
X <- spatstat.data::swedishpines
fit <- gpudpp_fit(X, dppGauss)
coef(fit)
vcov(fit)
c(AIC(fit), AIC(ppm(X ~ 1)))
plot(fit, nsim = 19)
\dontshow{\})}
}
