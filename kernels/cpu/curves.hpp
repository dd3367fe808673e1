// Sums over the close pairs of each pattern of a batch: Ripley's K and the pair correlation.
#pragma once

#include "cpu/bumps.hpp"
#include "cpu/statistics_tasks.hpp"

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
    const bool needs_borders = task_.estimator.correction == Correction::isotropic ||
                               task_.estimator.correction == Correction::border;
    for (i64 i = 0; i < count; ++i) {
      if (task_.weights) weights_[i] = task_.weights[first + grid_.original(i)];
      if (needs_borders) borders_[i] = boundary_distance(batch_.window, grid_.point(i));
    }
    sums_.assign(estimator.radii + 3 * Bumps::block, 0);
    steps_.assign(estimator.bandwidth > 0 ? 0 : estimator.radii, Limbs{});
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
    if (estimator.bandwidth == 0) sum_steps(task_.scales[pattern], curve);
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
      peaks[n] = batch_.window.as_released ? scale * weights_[i] * weights_[j]
                                           : scale * (weights_[i] * weights_[j]);
      shifts[n] = shift(i, j);
    }
    if (task_.estimator.correction == Correction::translation &&
        batch_.window.shape == Shape::box) {
      for (size_t n = 0; n < count; ++n) shares[n] = box_overlap(estimator, shifts[n]);
    } else {
      for (size_t n = 0; n < count; ++n) {
        const auto [i, j, r2] = pairs_[n];
        shares[n] = seen_share(batch_.window, estimator, end_at(i), end_at(j), square_root(r2));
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

  // A step that is too large for the limbs goes to the curve itself.
  void add_counted(double scale, double* curve) {
    const Window& window = batch_.window;
    const auto below = [&](double x) { return radii_.below(x); };
    for (const Pair& pair : pairs_) {
      const End<D> a = end_at(pair.i), b = end_at(pair.j);
      const double distance = square_root(pair.r2);
      add_steps(window, task_.estimator, a, b, distance, below, [&](i32 at, double part) {
        const double share = seen_share(window, task_.estimator, a, b, distance);
        const double step = part * (a.weight * b.weight / share);
        if (window.as_released || !is_small_step(step)) {
          curve[at] += part * (scale * a.weight * b.weight / share);
        } else {
          const Limbs limbs = limbs_of(step);
          steps_[at].high += limbs.high, steps_[at].low += limbs.low;
        }
      });
    }
  }

  void sum_steps(double scale, double* curve) const {
    Limbs small = {};
    double large = 0;
    for (size_t i = 0; i < steps_.size(); ++i) {
      small = {small.high + steps_[i].high, small.low + steps_[i].low};
      curve[i] = (large += curve[i]) + scale * value_of(small);
    }
  }

  End<D> end_at(i64 i) const { return {grid_.point(i), borders_[i], weights_[i]}; }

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
  std::vector<Limbs> steps_;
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
