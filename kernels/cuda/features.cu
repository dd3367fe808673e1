// Eigenfunctions that were found numerically: their bounds, their proposals, and the terms that
// they are made of. Compiled for one DPP_D.
#include "core/waves.hpp"
#include "cuda/selection.hpp"
#include "cuda/team.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;

// A warp to each pattern. Its ceiling is the largest sum over its modes of a column of `squares`.
extern "C" __global__ void find_ceilings(const Chosen batch, const i64 columns,
                                         const double* squares, const double factor) {
  const i64 pattern = thread_number() / warp_size;
  if (pattern >= batch.patterns) return;
  const spectral::Mode* modes = batch.modes + pattern * batch.capacity;
  const i64 size = smaller(batch.choices[pattern].size, batch.capacity);
  double most = 0;
  for (i64 column = ByWarp{}.first(); column < columns; column += warp_size) {
    double sum = 0;
    for (i64 j = 0; j < size; ++j) sum += squares[i64(modes[j].k[0]) * columns + column];
    most = larger(most, sum);
  }
  most = ByWarp{}.combined(most, [](double a, double b) { return larger(a, b); });
  if (ByWarp{}.first() == 0) batch.choices[pattern].ceiling = larger(factor * most, 1.0);
}

// A thread to each proposal, which holds shares of the sides of the space's bounds. One that is
// outside the space gets an infinite mark. One too near an edge to tell may go either way.
extern "C" __global__ void locate_proposals(const i64 rows, const __grid_constant__ Selection space,
                                            const spectral::Proposal* made, double* points,
                                            double* marks, u64* doubts) {
  const i64 row = thread_number();
  if (row >= rows) return;
  Point<D> point;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const double lower = space.bounds.lower[axis], upper = space.bounds.upper[axis];
    point.x[axis] = smaller(lower + made[row].x[axis] * (upper - lower), upper);
  }
  put_point(points, row, point);
  if (marks[row] >= 0 && !is_inside(space, point, doubts)) marks[row] = infinity();
}

// In place, from a point of a disc to two angles in turns: one whose cosine runs from -1 at the
// centre to 1 at the edge, and the one round the centre.
extern "C" __global__ void to_polar(const i64 rows, const __grid_constant__ Selection disc,
                                    double* points) {
  const i64 row = thread_number();
  if (row >= rows) return;
  constexpr double turn = 6.283185307179586;
  const double x = points[2 * row] - disc.center[0], y = points[2 * row + 1] - disc.center[1];
  points[2 * row] = acos(smaller(2 * square_root(x * x + y * y) / disc.radius - 1, 1.0)) / turn;
  points[2 * row + 1] = atan2(y, x) / turn;
}

// A thread to each point and landmark.
extern "C" __global__ void kernel_to_landmarks(const Piecewise kernel, const i64 rows,
                                               const i64 columns, const double* points,
                                               const double* landmarks, double* values) {
  const i64 i = thread_number();
  if (i >= rows * columns) return;
  Point<D> apart = point_at(points, i / columns);
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) apart.x[axis] -= landmarks[i % columns * D + axis];
  values[i] = value_at(kernel, square_root(squared_length(apart)));
}

// sqrt(2) times Chebyshev's polynomials, at the cosines of the first angles of `to_polar`.
extern "C" __global__ void chebyshev_terms(const i64 rows, const i64 columns, const double* turns,
                                           double* values) {
  const i64 i = thread_number();
  if (i < rows * columns) values[i] = wave<true>(double(i % columns) * turns[i / columns * 2]);
}

// Multiply each feature by the wave round a disc that its mode has.
extern "C" __global__ void times_angular(const Chosen batch, const Round round,
                                         const double* orders, const double* turns,
                                         double* features) {
  const i64 i = thread_number(), row = i / round.size, j = i % round.size;
  if (row >= round.active * round.proposals) return;
  const i64 pattern = round.patterns[row / round.proposals];
  if (j >= batch.choices[pattern].size) return;
  const i64 mode = i64(batch.modes[pattern * batch.capacity + j].k[0]);
  features[i] *= hartley_wave<1, true>(orders + mode, turns + 2 * row + 1);
}
