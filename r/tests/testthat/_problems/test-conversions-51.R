# Extracted from test-conversions.R:51

# setup ------------------------------------------------------------------------
library(testthat)
test_env <- simulate_test_env(package = "gpudpp", path = "..")
attach(test_env, warn.conflicts = FALSE)

# prequel ----------------------------------------------------------------------
windows <- list(
  rectangle = owin(c(-3, 1), c(10, 12), unitname = list("foot", "feet", 0.1)),
  holes = spatstat.data::letterR,
  nested = nested,
  mask = as.mask(spatstat.data::letterR, dimyx = c(23, 17)),
  row = owin(c(0, 3), c(0, 1), mask = matrix(c(TRUE, FALSE, TRUE), 1)),
  corners = owin(c(0, 2), c(0, 2), mask = diag(2) == 1)
)
for (name in names(windows)) {
  test_that(paste("a window keeps its area, its inside and its unit:", name), {
    W <- windows[[name]]
    window <- to_python(W)
    expect_equal(to_r(window$volume), area(W))
    set.seed(1)
    x <- runif(2000, W$xrange[1], W$xrange[2])
    y <- runif(2000, W$yrange[1], W$yrange[2])
    expect_identical(as.vector(to_r(window$contains(cbind(x, y)))), inside.owin(x, y, W))
    expect_identical(inside.owin(x, y, from_python(window)), inside.owin(x, y, W))
    expect_identical(unitname(from_python(window, W)), unitname(W))
  })

  test_that(paste("patterns fill the very window that was passed:", name), {
    W <- windows[[name]]
    model <- gpudpp_model("Gaussian", 20 / area(W), 0.06 * sqrt(area(W)))
    patterns <- simulate(model, 300, seed = 1, W = W)
    expect_identical(Window(patterns[[300]]), W)
    expect_true(all(vapply(patterns, function(X) all(inside.owin(X, w = W)), NA)))
    expect_mean(counts(patterns), 20)
  })
}

# test -------------------------------------------------------------------------
Z <- as.im(function(x, y) x + 10 * y, spatstat.data::letterR, dimyx = c(9, 5))
X <- runifrect(500, Frame(Z))[as.owin(Z)]
expect_identical(as.vector(to_r(to_python(Z)(cbind(X$x, X$y)))), Z[X])
for (image in list(Z, Z > 20, cut(Z, 3, labels = c("a", "b", "c")))) {
    back <- there_and_back(image)
    expect_identical(back$type, image$type)
    expect_identical(as.vector(back$v), as.vector(image$v))
    expect_equal(back[c("dim", "xcol", "yrow")], image[c("dim", "xcol", "yrow")])
  }
