# Time 99 patterns as ppp objects, from the R package and from spatstat's simulate, in one run.
#
#   ./run Rscript bench/from_r.R
#
# It needs the package in r/ installed, and fails if a ratio is under 100. Times are by the clock,
# and gpudpp has one thread. Each call of gpudpp has a model that it has not seen, so its time
# includes the planning. Starting Python happens once a session, and is shown apart.

suppressMessages(library(gpudpp))

nsim <- 99
target <- 100
# k moves the intensity a little, which makes a new model.
models <- list(
  "Gaussian, lambda=50, alpha=0.04" = function(k) dppGauss(lambda = 50 * k, alpha = 0.04, d = 2),
  "Gaussian, lambda=100, alpha=0.05" = function(k) dppGauss(lambda = 100 * k, alpha = 0.05, d = 2),
  "Matern, lambda=50, alpha=0.01, nu=5" = function(k) dppMatern(lambda = 50 * k, alpha = 0.01, nu = 5, d = 2)
)

seconds <- function(draw) {
  gc()
  start <- Sys.time()
  patterns <- draw()
  taken <- as.numeric(Sys.time() - start, units = "secs")
  stopifnot(length(patterns) == nsim, all(vapply(patterns, is.ppp, NA)))
  taken
}

set.seed(1)
start <- Sys.time()
stopifnot(gpudpp_available())
cat(sprintf("%s, spatstat.model %s\n", R.version.string, packageVersion("spatstat.model")))
cat(sprintf("Starting Python: %.2f s\n\n", as.numeric(Sys.time() - start, units = "secs")))

rows <- lapply(models, function(model) {
  ours <- vapply(1 + 1e-6 * 0:9, function(k) {
    seconds(function() simulate(gpudpp_model(model(k)), nsim, W = square(1), workers = 1))
  }, 0)
  theirs <- seconds(function() simulate(model(1), nsim, W = square(1)))
  data.frame(
    spatstat_s = theirs, first_ms = 1000 * ours[1], later_ms = 1000 * median(ours[-1]),
    first_ratio = theirs / ours[1], later_ratio = theirs / median(ours[-1])
  )
})
table <- do.call(rbind, rows)
print(round(table, 1), width = 120)
if (min(table$first_ratio, table$later_ratio) < target) stop("A ratio is under ", target, ".", call. = FALSE)
