\name{gpudpp_call}
\alias{gpudpp_call}
\title{Any Other Function of gpudpp}
\description{
  Calls a function or class of the Python library by its name.
}
\usage{
gpudpp_call(.name, ...)
}
\arguments{
  \item{.name}{A name in the Python API, such as \code{"count_law"} or \code{"Gaussian.alpha_max"}.}
  \item{...}{Its arguments. Patterns, windows, images, models and fits are converted, also within
    lists. A named list becomes a dict. Functions of R are refused. If the function takes \code{rng}
    and is given none, R's generator supplies it.}
}
\value{
  Patterns, windows, images and models come back as R's objects, also within lists. Other results
  are converted by \pkg{reticulate}, or stay Python objects whose fields \code{$} reads.
}
\examples{
\dontshow{if (gpudpp_available()) withAutoprint(\{}
gpudpp_call("Gaussian.alpha_max", rho = 50)
law <- gpudpp_call("count_law", dppGauss(lambda = 50, alpha = 0.04, d = 2), square(2))
law$var()
\dontshow{\})}
}
