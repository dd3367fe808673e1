\name{gpudpp-package}
\alias{gpudpp-package}
\alias{gpudpp}
\alias{gpudpp_available}
\title{Fast, Exact Determinantal Point Processes for spatstat}
\description{
  Simulates (\code{\link{simulate.gpudpp_model}}) and fits (\code{\link{gpudpp_fit}}) determinantal
  point processes with the Python library gpudpp, which does all of the mathematics.
}
\usage{
gpudpp_available()
}
\value{
  Whether Python could be started and could load gpudpp.
}
\section{Finding Python}{
  Python starts at the first call that needs it. In a clone of gpudpp, \command{./run R} starts R
  with the right one. Otherwise set the environment variable \env{RETICULATE_PYTHON} to a Python
  that has gpudpp, or call \code{\link[reticulate]{use_virtualenv}} first.
}
\section{Conditions}{
  Errors have the class \code{gpudpp_error} and warnings \code{gpudpp_warning}. Each also has its
  Python class with the same prefix, such as \code{gpudpp_InputError}. Messages use Python's names,
  in which \code{rho} is spatstat's \code{lambda}.
}
\examples{
\dontshow{if (gpudpp_available()) withAutoprint(\{}
model <- gpudpp_model(dppGauss(lambda = 50, alpha = 0.04, d = 2))
plot(simulate(model, nsim = 4))
\dontshow{\})}
}
\keyword{package}
