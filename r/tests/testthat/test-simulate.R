model <- gpudpp_model(paper)

test_that("the patterns have the model's intensity and K", {
  patterns <- simulate(model, 1000, seed = 1)
  expect_s3_class(patterns, "solist")
  expect_mean(counts(patterns), 50)
  k <- vapply(patterns, function(X) {
    pairs <- closepairs(X, 0.04, what = "all")
    sum(1 / ((1 - abs(pairs$dx)) * (1 - abs(pairs$dy)))) / 50^2
  }, 0)
  expect_mean(k, Kmodel(paper)(0.04))
  expect_failure(expect_mean(k, pi * 0.04^2))
})

test_that("set.seed fixes the patterns, and each call moves on", {
  set.seed(1)
  first <- simulate(model, 2)
  expect_false(identical(simulate(model, 2)[[1]], first[[1]]))
  set.seed(1)
  expect_identical(simulate(model, 2), first)
  before <- .Random.seed
  expect_identical(simulate(model, 2, seed = 1), first)
  expect_identical(.Random.seed, before)
  expect_identical(simulate(model, 2, rng = as.numeric(attr(first, "info")$seed)), first)
})

test_that("options reach Python, whose patterns these are", {
  ours <- simulate(model, 2, rng = 7, first = 1, workers = 1, periodic = TRUE)
  dpp <- reticulate::import("gpudpp")
  theirs <- dpp$sample(dpp$Gaussian(50, 0.04), 3L, rng = 7L, periodic = TRUE)
  expect_identical(cbind(ours[[2]]$x, ours[[2]]$y), theirs[[2L]])
  part <- simulate(model, W = square(2, "km"), region = square(1), drop = TRUE)
  expect_identical(Window(part), square(1, "km"))
  given <- function(points) simulate(model, given = points, rng = 1)
  expect_identical(given(ppp(0.5, 0.4)), given(cbind(0.5, 0.4)))
})

test_that("the result is a list however many there are", {
  expect_length(simulate(model, 0), 0)
  expect_s3_class(simulate(model), "solist")
  expect_s3_class(simulate(model, drop = TRUE), "ppp")
  sparse <- simulate(gpudpp_model("Poisson", 1), 40, seed = 1)
  expect_true(all(0:2 %in% counts(sparse)))
})

test_that("other spaces have spatstat's other classes", {
  W <- box3(c(0, 1), c(0, 2), c(0, 0.5))
  solid <- simulate(gpudpp_model(dppGauss(lambda = 20, alpha = 0.1, d = 3)), 100, seed = 1, W = W)
  expect_s3_class(solid[[1]], "pp3")
  expect_equal(domain(solid[[1]]), W)
  expect_mean(counts(solid), 20)
  line <- simulate(gpudpp_model("Sine", 10), seed = 1, drop = TRUE)
  expect_s3_class(line, "ppx")
  items <- simulate(gpudpp_model("Finite", K = diag(c(1, 0, 1))), drop = TRUE)
  expect_identical(sort(as.vector(items)), c(0, 2))
})

test_that("a model is the simulator of an envelope", {
  X <- simulate(model, seed = 1, W = spatstat.data::letterR, drop = TRUE)
  band <- function() {
    set.seed(2)
    envelope(X, Lest,
      nsim = 5, simulate = gpudpp_simulator(paper), global = TRUE, savepatterns = TRUE,
      correction = "border", verbose = FALSE
    )
  }
  first <- band()
  drawn <- attr(first, "simpatterns")
  expect_identical(band()$hi, first$hi)
  expect_identical(Window(drawn[[5]]), Window(X))
  expect_length(unique(lapply(drawn, coords)), length(drawn))
})
