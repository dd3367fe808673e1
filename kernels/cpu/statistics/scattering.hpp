// The structure factor's sums for each pattern of a batch, term by term.
#pragma once

#include <vector>

#include "cpu/statistics/tasks.hpp"
#include "statistics/scattering.hpp"

namespace gpudpp::cpu {

template <int D>
void sum_waves(const Batch& batch, const WaveTask& task) {
  const i64 padded = task.mode_count + width;
  std::vector<double> modes(D * padded), powers(padded);
  for (i64 i = 0; i < D * task.mode_count; ++i) modes[i % D * padded + i / D] = task.modes[i];
  const auto location = [&](i64 row) { return loaded<Point<D>>(batch.locations + row * D); };
  for (i64 pattern = 0; pattern < batch.patterns; ++pattern) {
    const i64 first = batch.offsets[pattern], end = batch.offsets[pattern + 1];
    for (i64 j = 0; j < task.mode_count; j += width) {
      if (batch.stop.load(std::memory_order_relaxed)) return;
      Float64xN k[D];
      for (int axis = 0; axis < D; ++axis) k[axis] = load(&modes[axis * padded + j]);
      store(&powers[j], power_at<D>(k, first, end, task.step, location));
    }
    for (i64 row = 0; row < task.rows; ++row) {
      task.sums[pattern * task.rows + row] =
          smoothed_power(powers.data(), task.starts, task.columns, task.weights, row);
    }
  }
}

}  // namespace gpudpp::cpu
