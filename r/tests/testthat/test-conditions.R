test_that("Python's error arrives with its own words and class, and no traceback", {
  error <- expect_error(
    gpudpp_model(dppGauss(lambda = 50, alpha = 0.09, d = 2)),
    class = "gpudpp_InputError"
  )
  expect_s3_class(error, "gpudpp_error")
  expect_match(conditionMessage(error), "^alpha=0.09 is too large for rho=50: [^\n]*$")
})

test_that("bad options are named", {
  model <- gpudpp_model(paper)
  expect_error(simulate(model, periodc = TRUE), "Did you mean 'periodic'")
  expect_error(simulate(model, 2.5), "2.5 is not valid")
  expect_error(simulate(model, periodic = NA), "is NA")
  expect_error(simulate(model, W = "square"), "not a window")
  expect_error(simulate(model, window = square(2)), "as W")
  expect_error(gpudpp_model("Gaussian", 50), "^TypeError: .*alpha", class = "gpudpp_TypeError")
})

test_that("Python's warning arrives each time, and the call goes on", {
  for (time in 1:2) {
    expect_warning(
      patterns <- simulate(gpudpp_model(paper), 3, W = owin(c(0, 1), c(0, 0.05)), periodic = TRUE),
      class = "gpudpp_ThinBoxWarning"
    )
    expect_length(patterns, 3)
  }
})
