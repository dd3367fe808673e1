// The patterns of a matrix model, with an eigenvalue to each lane.
#pragma once

#include <vector>

#include "cpu/spectral/tasks.hpp"
#include "spectral/tridiagonal.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

inline void matrix_points(const MatrixTask& task) {
  constexpr int vectors = 4, lanes = vectors * width;  // enough to hide a division's wait
  const i64 n = task.model.n;
  std::vector<double> entries(2 * n);
  for (i64 pattern = 0; pattern < task.patterns; ++pattern) {
    const double bound = draw_matrix(task.model, task.first_replicate + pattern, entries.data());
    for (i64 first = 0; first < n; first += lanes) {
      if (task.stop.load(std::memory_order_relaxed)) return;
      double numbers[lanes];
      for (int i = 0; i < lanes; ++i) numbers[i] = double(smaller(first + i, n - 1));
      Float64xN ranks[vectors], x[vectors];
      for (int i = 0; i < vectors; ++i) ranks[i] = load(numbers + i * width);
      spectral::find_eigenvalues(entries.data(), n, bound, ranks, x);
      for (int i = 0; i < lanes && first + i < n; ++i) {
        task.points[pattern * n + first + i] = point_of(task.model, x[i / width][i % width]);
      }
    }
  }
}

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
