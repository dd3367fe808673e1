// The matrix models of spectral/tridiagonal.hpp.
#include "cuda/team.hpp"
#include "spectral/tridiagonal.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;
using namespace gpudpp::spectral;

// A thread to each pattern.
extern "C" __global__ void draw_matrices(const MatrixModel model, const i64 first_replicate,
                                         const i64 patterns, double* entries, double* bounds) {
  const i64 pattern = thread_number();
  if (pattern >= patterns) return;
  bounds[pattern] = draw_matrix(model, first_replicate + pattern, entries + 2 * model.n * pattern);
}

// A thread to each of the batch's points from `first` up to `end`.
extern "C" __global__ void find_points(const MatrixModel model, const i64 first, const i64 end,
                                       const double* entries, const double* bounds,
                                       double* points) {
  const i64 row = first + thread_number(), pattern = row / model.n;
  if (row >= end) return;
  double x[1];
  find_eigenvalues(entries + 2 * model.n * pattern, model.n, bounds[pattern],
                   {double(row % model.n)}, x);
  points[row] = point_of(model, x[0]);
}
