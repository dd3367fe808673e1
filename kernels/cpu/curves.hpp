// Sums over the close pairs of each pattern of a batch: Ripley's K and the pair correlation.
#pragma once

#include "cpu/grid.hpp"
#include "cpu/tasks.hpp"

namespace gpudpp::cpu {

template <int D>
class PairSums {
 public:
  PairSums(const Batch& batch, const CurveTask& task)
      : batch_(batch),
        task_(task),
        grid_(batch.window.side, task.estimator.periodic),
        radii_(task.radii, task.estimator.radii) {}

  void add_pattern(i64 pattern) {
    const Estimator& estimator = task_.estimator;
    const i64 first = batch_.offsets[pattern], count = batch_.offsets[pattern + 1] - first;
    grid_.fill(batch_.places + first * D, count, square_root(estimator.reach2));
    weights_.assign(count, 1);
    borders_.resize(count);
    const bool needs_borders =
        task_.correction == Correction::isotropic || task_.correction == Correction::border;
    for (i64 i = 0; i < count; ++i) {
      if (task_.weights) weights_[i] = task_.weights[first + grid_.original(i)];
      if (needs_borders) borders_[i] = batch_.window.boundary_distance(grid_.point(i));
    }
    sums_.assign(estimator.radii + 16, 0);
    double* curve = sums_.data() + -reinterpret_cast<size_t>(sums_.data()) % 64 / sizeof(double);
    for (i64 i = 0; i < count && !batch_.stop.load(std::memory_order_relaxed); ++i) {
      const Point<D> p = grid_.point(i);
      grid_.around(p, [&](i64 start, i64 end) {
        grid_.within(p, larger(start, i + 1), end, estimator.reach2,
                     [&](i64 j, double r2) { pairs_.push_back({i, j, r2}); });
      });
      if (pairs_.size() > 1024 || i + 1 == count) add_pairs(task_.scales[pattern], curve);
    }
    if (estimator.bandwidth == 0) std::partial_sum(curve, curve + estimator.radii, curve);
    std::copy_n(curve, estimator.radii, task_.curves + pattern * estimator.radii);
  }

 private:
  struct Pair {
    i64 i, j;
    double r2;
  };

  void add_pairs(double scale, double* curve) {
    const Estimator estimator = task_.estimator;
    const double half = estimator.bandwidth, curvature = 1 / (half * half);
    const double* radii = radii_.data();
    for (const auto [i, j, r2] : pairs_) {
      const double distance = square_root(r2), weight = scale * weights_[i] * weights_[j];
      const i32 first = radii_.below(distance - half);
      if (first == estimator.radii) continue;
      if (half > 0) {
        if (r2 == estimator.reach2) continue;
        const double peak = peak_of<D>(estimator, weight, distance, seen_share(i, j, distance));
        if (peak == INFINITY && radii[first] < distance + half) curve[first] = peak;
        // Whole vectors run past the kernel's ends, where it adds 0.
        for (i32 k = first & -width, end = radii_.below(distance + half); k < end; k += width) {
          store(curve + k, load(curve + k) + term_of(peak, load(radii + k) - distance, curvature));
        }
      } else if (task_.correction != Correction::border) {
        curve[first] += weight / seen_share(i, j, distance);
      } else {
        // Each end counts the other at the radii that keep its own ball inside the window.
        for (const double border : {borders_[i], borders_[j]}) {
          const i32 end = radii_.below(std::nextafter(border, INFINITY));
          if (first < end) curve[first] += weight / 2;
          if (first < end && end < estimator.radii) curve[end] -= weight / 2;
        }
      }
    }
    pairs_.clear();
  }

  // The share of all pairs like this one that the window shows.
  double seen_share(i64 i, i64 j, double distance) const {
    const Window& window = batch_.window;
    if (task_.correction == Correction::periodic) return 1;
    if (task_.correction == Correction::isotropic) {
      double sum = 0;
      for (const i64 k : {i, j}) {
        sum += distance <= borders_[k] ? 1 : 1 / window.sphere_share(grid_.point(k), distance);
      }
      return 2 / sum;
    }
    Point<D> shift = grid_.point(i);
    for (int axis = 0; axis < D; ++axis) shift.x[axis] -= grid_.point(j).x[axis];
    return window.shape == Window::box ? box_overlap(task_.estimator, shift)
                                       : window.overlap_share(shift, distance);
  }

  const Batch& batch_;
  const CurveTask& task_;
  Grid<D> grid_;
  Radii radii_;
  std::vector<double> weights_, borders_, sums_;
  std::vector<Pair> pairs_;
};

template <int D>
void estimate_curves(const Batch& batch, const CurveTask& task) {
  PairSums<D> sums(batch, task);
  for (i64 pattern = 0; pattern < batch.patterns; ++pattern) sums.add_pattern(pattern);
}

}  // namespace gpudpp::cpu
