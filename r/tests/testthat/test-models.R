models <- list(
  paper,
  dppMatern(lambda = 50, alpha = 0.015, nu = 2.5, d = 2),
  dppCauchy(lambda = 50, alpha = 0.05, nu = 1.5, d = 2),
  dppBessel(lambda = 50, alpha = 0.04, sigma = 3, d = 2),
  dppPowerExp(lambda = 50, alpha = 0.15, nu = 3, d = 2),
  dppMatern(lambda = 50, alpha = 0.015, nu = 2.5, d = 3)
)
r <- c(0.005, 0.02, 0.05, 0.1)

for (model in models) {
  test_that(paste("the parameters mean what they do in spatstat:", model$name, dim(model)), {
    ours <- gpudpp_model(model)
    # spatstat has no closed form for one kernel, and cuts its series where `trunc` says.
    is_series <- is.null(model$kernel)
    theirs <- if (is_series) pcfmodel(model, trunc = 1 - 1e-6) else pcfmodel(model)
    expect_equal(pcfmodel(ours)(r), theirs(r), tolerance = if (is_series) 1e-3 else 1e-10)
    k <- c(0.5, 2, 5, 9)
    density <- to_r(held_by(ours$handle)$spectral_density(k))
    expect_equal(as.vector(density), dppspecden(model)(k), tolerance = 1e-10)
    back <- as_spatstat(ours)
    expect_identical(back$name, model$name)
    expect_equal(back$fixedpar[names(model$fixedpar)], model$fixedpar)
  })
}

test_that("K is spatstat's", {
  expect_equal(Kmodel(gpudpp_model(paper))(r), Kmodel(paper)(r))
  expect_equal(Kmodel(gpudpp_model(paper))(0.1), Kmodel(paper)(0.1))
})

test_that("an image for lambda is the intensity", {
  lambda <- as.im(function(x, y) 40 * x, owin(c(0, 2), c(0, 1)), dimyx = c(4, 8))
  model <- gpudpp_model(dppGauss(lambda = lambda, alpha = 0.04, d = 2))
  patterns <- simulate(model, 500, seed = 1)
  expect_mean(counts(patterns), integral(lambda))
  expect_mean(vapply(patterns, function(X) sum(X$x < 1), 0), 20)
  back <- as_spatstat(model, dimyx = c(4, 8))
  expect_equal(back$thin$v * back$fixedpar$lambda, lambda$v)
})

test_that("a fit of spatstat's is a model, in its own window", {
  X <- spatstat.data::swedishpines
  fit <- dppm(X ~ 1, dppGauss, rmax = 12)
  expect_equal(pcfmodel(gpudpp_model(fit))(1:5), pcfmodel(fit)(1:5))
  expect_identical(Window(simulate(gpudpp_model(fit), drop = TRUE)), Window(X))
})

test_that("any model can be made by its name, from others", {
  model <- gpudpp_model("Thinned", model = gpudpp_model("Ginibre", rho = 40), retention = 0.5)
  expect_output(print(model), "Ginibre")
  expect_mean(counts(simulate(model, 300, seed = 1)), 20)
  expect_error(as_spatstat(model), "spatstat has no model Ginibre")
  grid <- gpudpp_call("grid", "gaussian", rho = c(10, 20), alpha = 0.04)
  expect_identical(vapply(grid, function(model) intensity(as_spatstat(model)), 0), c(10, 20))
})

test_that("what is no model is refused", {
  expect_error(gpudpp_model(dppGauss(lambda = 50)), "no value for alpha")
  expect_error(gpudpp_model(3), "class numeric is not a model")
  expect_error(gpudpp_model("Gausian"), "no 'Gausian'")
  expect_error(gpudpp_model("Box", c(0, 0), c(1, 1)), "does not make a model")
  expect_error(gpudpp_model(paper, alpha = 0.01), "complete")
})
