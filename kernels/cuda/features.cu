// What eigenfunctions that were found numerically are made of. Compiled for one DPP_D.
#include "core/waves.hpp"
#include "cuda/rows.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;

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

// sqrt(2) times Chebyshev's polynomials, at the cosines of these angles, which are in turns.
extern "C" __global__ void chebyshev_terms(const i64 rows, const i64 columns, const double* turns,
                                           double* values) {
  const i64 i = thread_number();
  if (i < rows * columns) values[i] = wave<true>(double(i % columns) * turns[i / columns]);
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
  features[i] *= hartley_wave<1, true>(orders + mode, turns + row);
}
