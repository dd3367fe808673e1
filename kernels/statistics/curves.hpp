// Sums over the close pairs of each pattern of a batch: Ripley's K and the pair correlation.
#pragma once

#include <optional>

#include "statistics/bumps.hpp"
#include "statistics/tasks.hpp"

namespace gpudpp::cpu {

template <int D>
class PairSums {
 public:
  PairSums(const Batch& batch, const CurveTask& task)
      : batch_(batch),
        task_(task),
        grid_(batch.window.side, batch.window.volume, task.estimator.periodic),
        radii_(task.radii, task.estimator.radii),
        bumps_(radii_, task.estimator, task.by_terms) {}

  void add_pattern(i64 pattern) {
    const Estimator& estimator = task_.estimator;
    const i64 first = batch_.offsets[pattern], count = batch_.offsets[pattern + 1] - first;
    grid_.fill(batch_.locations + first * D, count, square_root(estimator.reach2));
    weights_.assign(count, 1);
    borders_.resize(count);
    const bool needs_borders =
        task_.correction == Correction::isotropic || task_.correction == Correction::border;
    for (i64 i = 0; i < count; ++i) {
      if (task_.weights) weights_[i] = task_.weights[first + grid_.original(i)];
      if (needs_borders) borders_[i] = batch_.window.boundary_distance(grid_.point(i));
    }
    sums_.assign(estimator.radii + 3 * Bumps::block, 0);
    double* curve = sums_.data() + -reinterpret_cast<size_t>(sums_.data()) % 64 / sizeof(double);
    for (i64 i = 0; i < count && !batch_.stop.load(std::memory_order_relaxed); ++i) {
      const Point<D> p = grid_.point(i);
      grid_.around(p, [&](i64 start, i64 end) {
        grid_.within(p, larger(start, i + 1), end, estimator.reach2,
                     [&](i64 j, double r2) { pairs_.push_back({i, j, r2}); });
      });
      if (pairs_.size() <= 1024 && i + 1 < count) continue;
      const double scale = task_.scales[pattern];
      estimator.bandwidth > 0 ? add_smoothed(scale, curve) : add_counted(scale, curve);
      pairs_.clear();
    }
    if (estimator.bandwidth == 0) std::partial_sum(curve, curve + estimator.radii, curve);
    bumps_.finish(curve);
    std::copy_n(curve, estimator.radii, task_.curves + pattern * estimator.radii);
  }

 private:
  struct Pair {
    i64 i, j;
    double r2;
  };

  // In short loops, of which those that divide run on vectors.
  void add_smoothed(double scale, double* curve) {
    const Estimator estimator = task_.estimator;
    const size_t count = pairs_.size();
    for (auto* each : {&distances_, &peaks_, &shares_}) each->resize(count + width);
    double *distances = distances_.data(), *peaks = peaks_.data(), *shares = shares_.data();
    shifts_.resize(count);
    Point<D>* shifts = shifts_.data();
    for (size_t n = 0; n < count; ++n) {
      const auto [i, j, r2] = pairs_[n];
      distances[n] = r2;
      peaks[n] = scale * weights_[i] * weights_[j];
      shifts[n] = shift(i, j);
    }
    if (task_.correction == Correction::translation && batch_.window.shape == Window::box) {
      for (size_t n = 0; n < count; ++n) shares[n] = box_overlap(estimator, shifts[n]);
    } else {
      for (size_t n = 0; n < count; ++n) {
        shares[n] = seen_share(pairs_[n].i, pairs_[n].j, square_root(pairs_[n].r2));
      }
    }
    for (size_t n = 0; n < count; ++n) {
      const double r2 = distances[n];
      distances[n] = square_root(r2);
      const double peak = peak_of<D>(estimator, peaks[n], distances[n], shares[n]);
      peaks[n] = r2 < estimator.reach2 ? peak : 0;
    }
    bumps_.add(distances, peaks, count, curve);
  }

  // Steps, which a running sum turns into K.
  void add_counted(double scale, double* curve) {
    const i32 radii = task_.estimator.radii;
    const double slack = batch_.window.slack;
    for (const auto [i, j, r2] : pairs_) {
      const double distance = square_root(r2), weight = scale * weights_[i] * weights_[j];
      const i32 first = radii_.below(distance - slack);
      if (first == radii) continue;
      if (task_.correction != Correction::border) {
        curve[first] += weight / seen_share(i, j, distance);
        continue;
      }
      // Each end counts the other at the radii that keep its own ball inside the window.
      for (const double border : {borders_[i], borders_[j]}) {
        const i32 end = radii_.below(border + slack);
        if (first < end) curve[first] += weight / 2;
        if (first < end && end < radii) curve[end] -= weight / 2;
      }
    }
  }

  // The share of all pairs like this one that the window shows.
  double seen_share(i64 i, i64 j, double distance) {
    const Window& window = batch_.window;
    if (task_.correction == Correction::periodic || task_.correction == Correction::none) return 1;
    if (task_.correction == Correction::isotropic) {
      double sum = 0;
      for (const i64 k : {i, j}) {
        sum += distance <= borders_[k] ? 1 : 1 / window.sphere_share(grid_.point(k), distance);
      }
      return 2 / sum;
    }
    if (window.shape == Window::box) return box_overlap(task_.estimator, shift(i, j));
    if (window.shape == Window::ball) return window.overlap_share<D>(distance);
    return polygon_overlap(shift(i, j), distance);
  }

  DPP_APART double polygon_overlap(const Point<D>& apart, double distance) {
    const double dx = apart.x[0], dy = apart.x[D - 1];
    const double share = task_.overlaps.shares ? task_.overlaps.at(dx, dy, distance) : NAN;
    if (!std::isnan(share)) return share;
    if (!exact_) exact_.emplace(batch_.window.outline.edges());
    return exact_->at(dx, dy) / batch_.window.volume;
  }

  Point<D> shift(i64 i, i64 j) const {
    Point<D> apart = grid_.point(i);
    for (int axis = 0; axis < D; ++axis) apart.x[axis] -= grid_.point(j).x[axis];
    return apart;
  }

  const Batch& batch_;
  const CurveTask& task_;
  Grid<D> grid_;
  Radii radii_;
  Bumps bumps_;
  std::optional<ExactOverlap> exact_;
  std::vector<double> weights_, borders_, sums_, distances_, peaks_, shares_;
  std::vector<Pair> pairs_;
  std::vector<Point<D>> shifts_;
};

template <int D>
void estimate_curves(const Batch& batch, const CurveTask& task) {
  PairSums<D> sums(batch, task);
  for (i64 pattern = 0; pattern < batch.patterns; ++pattern) sums.add_pattern(pattern);
}

}  // namespace gpudpp::cpu
