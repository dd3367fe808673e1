// Histograms of the distance to the nearest point, from which G, F and J are estimated.
#pragma once

#include "cpu/statistics/grid.hpp"
#include "cpu/statistics/tasks.hpp"
#include "statistics/nearest.hpp"
#include "statistics/windows.hpp"

namespace gpudpp::cpu {

template <int D>
void count_nearest(const Batch& batch, const NearestTask& task) {
  const Window& window = batch.window;
  const Radii radii(task.radii, task.radius_count);
  const i64 bins = task.radius_count + 1;
  const double farthest =
      larger(task.radii[task.radius_count - 1], 1e-9 * window.side[0]) + window.slack;
  Grid<D> grid(window.side, window.volume, task.periodic);
  for (i64 pattern = 0; pattern < batch.patterns; ++pattern) {
    const i64 first = batch.offsets[pattern], count = batch.offsets[pattern + 1] - first;
    const double reach = smaller(farthest, 2.5 * std::pow(window.volume / double(count), 1.0 / D));
    grid.fill(batch.locations + first * D, count, reach);
    i64* rows = task.counts + pattern * nearest_rows * bins;
    for (i64 i = 0; i < (task.probes ? task.probe_count : count); ++i) {
      if (batch.stop.load(std::memory_order_relaxed)) return;
      Point<D> p;
      if (task.probes) std::copy_n(task.probes + i * D, D, p.x);
      if (!task.probes) p = grid.point(i);
      const i64 skipped = task.probes ? i64(none) : i;
      const double border = task.periodic ? INFINITY
                            : task.probes ? task.probe_borders[i]
                                          : boundary_distance(window, p);
      double r2 = INFINITY;
      grid.around(
          p, [&](i64 start, i64 end) { r2 = smaller(r2, grid.nearest(p, start, end, skipped)); });
      if (r2 > reach * reach && reach < smaller(farthest, border + window.slack)) {
        r2 = grid.nearest(p, 0, count, skipped);
      }
      add_nearest(
          window.slack, r2, border, task.radius_count, [&](double x) { return radii.below(x); },
          [&](NearestRow row, i32 bin) { ++rows[row * bins + bin]; });
    }
  }
}

}  // namespace gpudpp::cpu
