// The pair correlation of each pattern of a batch. A grid finds the close pairs of large patterns.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <numeric>
#include <vector>

#include "pairs.hpp"

namespace gpudpp::cpu {

struct CurveTask {
  Estimator estimator;
  const double* radii;
  const double* places;  // from the window's lower corner
  const i64* offsets;
  const double* scales;
  i64 patterns;
  const std::atomic<bool>* stop;
  double* curves;  // zero on entry
};

// A pattern sorted into cells that are wider than the estimator's reach.
template <int D>
class PairGrid {
 public:
  void fill(const Estimator& estimator, const double* places, i64 count) {
    const double finest = std::pow(double(count) / 4, 1.0 / D);
    for (int axis = 0; axis < D; ++axis) {
      const i64 fit = i64(std::min(estimator.side[axis] / std::sqrt(estimator.reach2), finest));
      // With fewer than three, a cell's two neighbours on a torus would be the same.
      cells_[axis] = fit < 4 ? 1 : fit;
    }
    const auto cell_of = [&](const double* place) {
      i64 cell = 0;
      for (int axis = D - 1; axis >= 0; --axis) {
        const i64 along = i64(place[axis] / estimator.side[axis] * double(cells_[axis]));
        cell = cell * cells_[axis] + std::clamp<i64>(along, 0, cells_[axis] - 1);
      }
      return cell;
    };
    starts_.assign(cells_[0] * cells_[1] * cells_[2] + 1, 0);
    for (i64 i = 0; i < count; ++i) ++starts_[cell_of(places + i * D)];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    places_.resize(count * D);
    for (i64 i = 0; i < count; ++i) {
      std::copy_n(places + i * D, D, places_.data() + --starts_[cell_of(places + i * D)] * D);
    }
  }

  // Visit each pair of the same or touching cells once.
  template <class Visit>
  void for_each_pair(const std::atomic<bool>& stop, const Visit& visit) const {
    for (i64 cell = 0; cell + 1 < i64(starts_.size()); ++cell) {
      for_each_touching(cell, [&](i64 other) {
        for (i64 i = starts_[cell]; i < starts_[cell + 1]; ++i) {
          if (stop.load(std::memory_order_relaxed)) return;
          for (i64 j = std::max(starts_[other], i + 1); j < starts_[other + 1]; ++j) {
            visit(&places_[i * D], &places_[j * D]);
          }
        }
      });
    }
  }

 private:
  template <class Visit>
  void for_each_touching(i64 cell, const Visit& visit) const {
    const i64 nx = cells_[0], ny = cells_[1], nz = cells_[2];
    const i64 x = cell % nx + nx, y = cell / nx % ny + ny, z = cell / (nx * ny) + nz;
    for (i64 k = z - (nz > 1); k <= z + (nz > 1); ++k) {
      for (i64 j = y - (ny > 1); j <= y + (ny > 1); ++j) {
        for (i64 i = x - (nx > 1); i <= x + (nx > 1); ++i) {
          const i64 other = i % nx + nx * (j % ny + ny * (k % nz));
          if (other >= cell) visit(other);
        }
      }
    }
  }

  i64 cells_[3] = {1, 1, 1};
  std::vector<i64> starts_;
  std::vector<double> places_;
};

template <int D>
void estimate_curves(const CurveTask& task) {
  const Estimator estimator = task.estimator;
  PairGrid<D> grid;
  for (i64 pattern = 0; pattern < task.patterns; ++pattern) {
    const i64 first = task.offsets[pattern];
    const double scale = task.scales[pattern];
    double* curve = task.curves + pattern * estimator.radii;
    grid.fill(estimator, task.places + first * D, task.offsets[pattern + 1] - first);
    grid.for_each_pair(*task.stop, [&](const double* a, const double* b) {
      add_pair<D>(estimator, task.radii, scale, a, b,
                  [&](i32 i, double term) { curve[i] += term; });
    });
  }
}

}  // namespace gpudpp::cpu
