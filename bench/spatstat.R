# CPU seconds per pattern of spatstat's simulate() and of its bare rdpp(), on the unit square.
# Arguments: family, rho, alpha, nu, patterns.
suppressMessages(library(spatstat))
arguments <- commandArgs(trailingOnly = TRUE)
rho <- as.numeric(arguments[2])
alpha <- as.numeric(arguments[3])
nu <- as.numeric(arguments[4])
patterns <- as.integer(arguments[5])
model <- switch(arguments[1],
  Gaussian = dppGauss(lambda = rho, alpha = alpha, d = 2),
  Matern = dppMatern(lambda = rho, alpha = alpha, nu = nu, d = 2),
  Cauchy = dppCauchy(lambda = rho, alpha = alpha, nu = nu, d = 2)
)
seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")]) / patterns

set.seed(1)
if (patterns > 1) invisible(simulate(model, nsim = 1))
whole <- seconds(simulate(model, nsim = patterns))
spectrum <- dppeigen(model, trunc = 0.99, Wscale = c(1, 1))
bare <- seconds(for (i in seq_len(patterns)) rdpp(spectrum$eig, spectrum$index))
cat(whole, bare, as.character(packageVersion("spatstat")), "\n")
