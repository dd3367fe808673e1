# Extracted from test-fit.R:27

# setup ------------------------------------------------------------------------
library(testthat)
test_env <- simulate_test_env(package = "gpudpp", path = "..")
attach(test_env, warn.conflicts = FALSE)

# prequel ----------------------------------------------------------------------
pines <- spatstat.data::swedishpines
fit <- gpudpp_fit(pines ~ 1, dppGauss)
slope <- as.im(function(x, y) sin(3 * x) * y, owin(c(0, 2), c(0, 1)), dimyx = c(10, 20))
truth <- dppGauss(lambda = exp(4.5 + 0.8 * slope), alpha = 0.03, d = 2)
X <- simulate(gpudpp_model(truth), seed = 1, drop = TRUE)

# test -------------------------------------------------------------------------
expect_equal(AIC(gpudpp_fit(pines, "Poisson")), AIC(ppm(pines ~ 1)))
soil <- cut(slope, c(-1, 0, 0.3, 1), labels = c("clay", "loam", "sand"))
threshold <- 1
ours <- gpudpp_fit(X ~ soil + I(x > threshold), "Poisson")
