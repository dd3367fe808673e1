paper <- dppGauss(lambda = 50, alpha = 0.04, d = 2)

expect_mean <- function(values, expected, sigmas = 4.5) {
  expect_lt(abs(mean(values) - expected), sigmas * sd(values) / sqrt(length(values)))
}

counts <- function(patterns) vapply(patterns, npoints, 0L)

there_and_back <- function(x) from_python(to_python(x))

# A square with a hole, and in that an island with a hole of its own.
ring <- function(low, high) list(x = c(low, high, high, low), y = c(low, low, high, high))
nested <- owin(
  poly = list(ring(2, 4), lapply(ring(1, 5), rev), lapply(ring(2.5, 3), rev), ring(0, 6)),
  unitname = c("metre", "metres")
)
