pines <- spatstat.data::swedishpines
fit <- gpudpp_fit(pines ~ 1, dppGauss)

slope <- as.im(function(x, y) sin(3 * x) * y, owin(c(0, 2), c(0, 1)), dimyx = c(10, 20))
truth <- dppGauss(lambda = exp(4.5 + 0.8 * slope), alpha = 0.03, d = 2)
X <- simulate(gpudpp_model(truth), seed = 1, drop = TRUE)

test_that("the estimates are Python's, and cover the truth", {
  trend <- gpudpp_fit(X ~ s, dppGauss, data = list(s = slope))
  expect_named(coef(trend), c("Intercept", "s", "alpha"))
  expect_true(all(abs(coef(trend) - c(4.5, 0.8, 0.03)) < 4.5 * sqrt(diag(vcov(trend)))))
  expect_identical(dimnames(vcov(trend)), rep(list(names(coef(trend))), 2))
  expected <- exp(coef(trend)[[1]] + coef(trend)[[2]] * slope)
  expect_equal(predict(trend, dimyx = c(10, 20))$v, expected$v)
  expect_mean(counts(simulate(trend, 300, seed = 1)), integral(expected))
  expect_output(print(trend), "Log intensity: ~s")

  dpp <- reticulate::import("gpudpp")
  data <- dpp$Patterns$from_arrays(list(cbind(pines$x, pines$y)), dpp$Box(c(0, 0), c(96, 100)))
  expect_equal(coef(fit), unlist(dpp$fit(data, "gaussian")$parameters))
})

test_that("a Poisson fit is ppm's, with its covariance, likelihood and AIC", {
  expect_equal(AIC(gpudpp_fit(pines, "Poisson")), AIC(ppm(pines ~ 1)))
  soil <- cut(slope, c(-1, 0, 0.3, 1), labels = c("clay", "loam", "sand"))
  threshold <- 0.5
  ours <- gpudpp_fit(X ~ soil + I(y > threshold), "Poisson")
  # Tiles that are pixels make spatstat's quadrature exact.
  Q <- quadscheme(X, gridcentres(Window(X), 20, 10), ntile = c(20, 10))
  theirs <- ppm(Q ~ soil + I(y > 0.5), data = list(soil = soil))
  expect_equal(unname(coef(ours)), unname(coef(theirs)), tolerance = 1e-6)
  expect_equal(unname(vcov(ours)), unname(vcov(theirs)), tolerance = 1e-4)
  expect_equal(AIC(ours), AIC(theirs), tolerance = 1e-6)
  expect_equal(BIC(ours) - AIC(ours), 4 * (log(npoints(X)) - 2))
})

test_that("a family holds the parameters that it is given, and options reach Python", {
  held <- gpudpp_fit(pines, dppMatern(nu = 2), method = "contrast_k", lambda = 0.007)
  expect_named(coef(held), "alpha")
  expect_equal(as_spatstat(held)$fixedpar[c("lambda", "nu")], list(lambda = 0.007, nu = 2))
  expect_error(AIC(held), "'contrast_k' has no likelihood")
  expect_output(print(held), "by contrast_k")
})

test_that("several patterns are fitted together", {
  both <- gpudpp_fit(solist(a = pines, b = pines[square(50)]), "Poisson", shared = list())
  expect_equal(unname(coef(both)), c(intensity(pines), intensity(pines[square(50)])))
  expect_equal(area(simulate(both, which = 2, drop = TRUE)), 2500)
  expect_error(simulate(both, which = 3), "from 1 to 2")
  expect_error(gpudpp_fit(list(pines, rescale(pines)), "Poisson"), "different units")
})

test_that("set.seed fixes the intervals", {
  interval <- function(seed) {
    set.seed(seed)
    confint(fit, "rho", level = 0.8, replicates = 9)
  }
  first <- interval(1)
  expect_identical(dimnames(first), list("rho", c("10 %", "90 %")))
  expect_identical(interval(1), first)
  expect_false(identical(interval(2), first))
  expect_error(confint(fit, "lambda"), "rho, alpha")
})

test_that("a fit prints its unit, and is drawn and tested by spatstat", {
  expect_output(print(fit), "Gaussian process, fitted to 71 points.*0.1 metres.*Std. error.*AIC")
  band <- envelope(fit, Kest, nsim = 3, verbose = FALSE)
  expect_equal(band$obs, Kest(pines)$iso)
  withr::local_pdf(NULL)
  plot(fit, what = "envelope", nsim = 3, xlim = c(0, 10), xaxs = "i")
  expect_equal(par("usr")[1:2], c(0, 10))
  expect_identical(plot(fit, nsim = 3), fit)
  expect_identical(par("mfrow"), c(1L, 1L))
})

test_that("a saved fit works when it is read", {
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  expect_identical(coef(readRDS(file)), coef(fit))
  expect_identical(simulate(readRDS(file), seed = 1), simulate(fit, seed = 1))
})

test_that("bad data and formulas are refused by name", {
  expect_error(gpudpp_fit(~x, dppGauss), "no pattern on its left")
  expect_error(gpudpp_fit(slope ~ x, dppGauss), "class im")
  expect_error(gpudpp_fit(X ~ depth, dppGauss), "'depth' was not found")
  expect_error(gpudpp_fit(X ~ f, dppGauss, list(f = function(x, y) x)), "as.im\\(f, W\\)")
  expect_error(gpudpp_fit(X ~ s, dppGauss, slope), "list of images")
  expect_error(gpudpp_fit(X), "family is missing")
  expect_error(gpudpp_fit(X, truth), "intensity =")
  expect_error(gpudpp_fit(spatstat.data::amacrine, dppGauss), "2 types")
})
