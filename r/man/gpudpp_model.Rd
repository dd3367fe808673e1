\name{gpudpp_model}
\alias{gpudpp_model}
\alias{as_spatstat}
\alias{print.gpudpp_model}
\alias{pcfmodel.gpudpp_model}
\alias{Kmodel.gpudpp_model}
\title{Models}
\description{
  \code{gpudpp_model} makes a model for gpudpp to simulate, and \code{as_spatstat} turns one back
  into spatstat's.
}
\usage{
gpudpp_model(.model, ...)

as_spatstat(x, ...)

\method{pcfmodel}{gpudpp_model}(model, ...)

\method{Kmodel}{gpudpp_model}(model, ...)
}
\arguments{
  \item{.model}{A model from \code{dppGauss}, \code{dppMatern}, \code{dppCauchy}, \code{dppBessel}
    or \code{dppPowerExp}, whose \code{lambda} may be an image; a fit from \code{dppm} or
    \code{\link{gpudpp_fit}}; or the name of any model in gpudpp's Python API.}
  \item{...}{With a name, the model's arguments, converted as by \code{\link{gpudpp_call}}. With a
    fit to several patterns, \code{which} pattern's model to take. For \code{as_spatstat}, the pixels
    of a varying intensity, as for \code{\link[spatstat.geom]{as.mask}}. Otherwise ignored.}
  \item{x}{A model or a fit, of one of spatstat's five families.}
  \item{model}{An isotropic model from \code{gpudpp_model}.}
}
\value{
  \code{gpudpp_model} returns an object of that class, and \code{as_spatstat} a
  \code{detpointprocfamily}. \code{pcfmodel} and \code{Kmodel} return functions of distance.
}
\seealso{\code{\link{simulate.gpudpp_model}}}
\examples{
\dontshow{if (gpudpp_available()) withAutoprint(\{}
model <- gpudpp_model(dppMatern(lambda = 50, alpha = 0.01, nu = 2, d = 2))
pcfmodel(model)(c(0.01, 0.05))
as_spatstat(model)

gpudpp_model("Thinned", gpudpp_model("Ginibre", rho = 100), 0.5)
\dontshow{\})}
}
