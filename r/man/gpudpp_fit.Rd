\name{gpudpp_fit}
\alias{gpudpp_fit}
\title{Fitting}
\description{
  Fits a family of determinantal point processes, by maximum likelihood unless told otherwise.
}
\usage{
gpudpp_fit(formula, family, data = NULL, ...)
}
\arguments{
  \item{formula}{A \code{ppp} or a list of them, alone or on the left of a formula for the logarithm
    of the intensity, as in \code{X ~ x + slope}. Marks must be types, and not numbers.}
  \item{family}{One of spatstat's five families, such as \code{dppGauss}; one with parameters to
    hold, such as \code{dppMatern(nu = 2)}; or a name, such as \code{"Ginibre"} or \code{"Poisson"}.}
  \item{data}{The formula's covariates, as a named list of images. For several patterns, each may be
    a list of images. Other names are looked up where the formula was written.}
  \item{...}{Options of Python's \code{fit}, such as \code{method = "contrast_k"}, \code{r_max} or
    \code{shared}.}
}
\details{
  Parameters have Python's names: \code{rho} for \code{lambda}, \code{Intercept}, and
  \code{soil[loam]} for a factor's level. A factor's baseline is its first level in alphabetical
  order.
}
\value{
  An object of class \code{gpudpp_fit}, with \link[=coef.gpudpp_fit]{the usual methods}. It can be
  saved with \code{saveRDS}.
}
\examples{
\dontshow{if (gpudpp_available()) withAutoprint(\{}
X <- spatstat.data::swedishpines
gpudpp_fit(X ~ x, dppGauss)
\dontshow{\})}
}
