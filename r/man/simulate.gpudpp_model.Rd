\name{simulate.gpudpp_model}
\alias{simulate.gpudpp_model}
\alias{simulate.gpudpp_fit}
\alias{gpudpp_simulator}
\title{Simulation}
\description{
  Draws exact, independent patterns of a model or a fit. \code{\link{set.seed}} fixes them.
}
\usage{
\method{simulate}{gpudpp_model}(object, nsim = 1, seed = NULL, ..., W = NULL, drop = FALSE)

\method{simulate}{gpudpp_fit}(object, nsim = 1, seed = NULL, ..., which = 1)

gpudpp_simulator(model, ...)
}
\arguments{
  \item{object}{A model or a fit.}
  \item{nsim}{The number of patterns.}
  \item{seed}{A seed for this call alone, which leaves R's generator as it was.}
  \item{...}{Options of Python's \code{sample}, such as \code{periodic}, \code{method},
    \code{workers} or \code{given}. \code{rng = 1} gives the patterns that it gives in Python.}
  \item{W}{An \code{owin} of any type, a \code{box3} or a \code{boxx}. By default it is the window of
    the fitted data or of the intensity's image, and otherwise the unit square.}
  \item{drop}{Whether to return a single pattern by itself, and not in a list.}
  \item{which}{For a fit to several patterns, the number of the one whose model and window to take.}
  \item{model}{Anything that \code{\link{gpudpp_model}} takes by itself.}
}
\details{
  A pattern is the part of the whole plane's process that lies in the window. spatstat draws on a
  torus, which \code{periodic = TRUE} does here.
}
\value{
  \code{simulate} returns a list of patterns, whose attribute \code{info} has the method, Python's
  seed and gpudpp's version. They are \code{ppp} objects in the plane, \code{pp3} in a box of three
  dimensions and \code{ppx} in any other box. In any other space they are matrices of coordinates.

  \code{gpudpp_simulator} returns a function that takes a pattern and draws another in its window,
  for the argument \code{simulate} of \code{\link[spatstat.explore]{envelope}}.
}
\examples{
\dontshow{if (gpudpp_available()) withAutoprint(\{}
model <- dppGauss(lambda = 100, alpha = 0.05, d = 2)
X <- simulate(gpudpp_model(model), W = disc(0.5), drop = TRUE)
plot(envelope(X, Lest, nsim = 19, simulate = gpudpp_simulator(model), verbose = FALSE))
\dontshow{\})}
}
