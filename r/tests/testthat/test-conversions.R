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

test_that("a pattern keeps its points and types", {
  X <- spatstat.data::amacrine
  back <- from_python(to_python(X), Window(X))[[1]]
  expect_identical(coords(back), coords(X))
  expect_identical(marks(back), marks(X))
  expect_identical(unitname(back), unitname(X))
  expect_identical(marks(there_and_back(X[1])[[1]]), droplevels(marks(X)[1]))
  expect_identical(npoints(there_and_back(X[0])[[1]]), 0L)
  ordered <- patterns_from_python(to_python(X), types = c("on", "absent", "off"))[[1]]
  expect_identical(marks(ordered), factor(marks(X), c("on", "absent", "off")))
})

test_that("an image keeps its orientation, gaps and classes", {
  Z <- as.im(function(x, y) x + 10 * y, spatstat.data::letterR, dimyx = c(9, 5))
  X <- runifrect(500, Frame(Z))[as.owin(Z)]
  expect_identical(as.vector(to_r(to_python(Z)(cbind(X$x, X$y)))), Z[X])
  for (image in list(Z, Z > 20, cut(Z, 3, labels = c("a", "b", "c")))) {
    back <- there_and_back(image)
    expect_identical(back$type, image$type)
    expect_identical(as.vector(back$v), as.vector(image$v))
    expect_equal(list(back$dim, back$xcol, back$yrow), list(image$dim, image$xcol, image$yrow))
  }
})

test_that("a disc holds every point of Python's ball", {
  W <- gpudpp_call("Ball", c(1, 2), 3)
  angles <- seq(0, 2 * pi, length.out = 5000)
  expect_true(all(inside.owin(1 + 3 * cos(angles), 2 + 3 * sin(angles), W)))
  expect_equal(area(W), 9 * pi, tolerance = 1e-5)
})

test_that("what gpudpp cannot hold is refused by name", {
  expect_error(to_python(spatstat.data::longleaf), "unmark", class = "gpudpp_error")
  expect_error(to_python(spatstat.data::finpines), "data.frame")
  expect_error(to_python(ppp(0.5, 0.5, marks = factor(NA))), "Point 1 has no mark")
  expect_error(to_python(emptywindow(square(1))), "empty")
  expect_error(to_python(as.im(1i, square(1))), "complex")
  expect_error(to_python(function(x, y) x), "as.im")
})
