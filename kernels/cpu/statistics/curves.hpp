// Sums over the close pairs of each pattern of a batch: Ripley's K and the pair correlation.
#pragma once

#include "cpu/statistics/bumps.hpp"
#include "cpu/statistics/tasks.hpp"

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
        start = larger(start, i + 1);
        if (const i64 most = pairs_ + end - start + 16; most > i64(firsts_.size())) {
          firsts_.resize(2 * most), seconds_.resize(2 * most);
        }
        const i32 found = grid_.within(p, start, end, estimator.reach2, seconds_.data() + pairs_);
        for (i32 k = 0; k < found; k += 16) std::fill_n(firsts_.data() + pairs_ + k, 16, i32(i));
        pairs_ += found;
      });
      if (pairs_ <= 1024 && i + 1 < count) continue;
      const double scale = task_.scales[pattern];
      measure();
      estimator.bandwidth > 0 ? add_smoothed(scale, curve) : add_counted(scale, curve);
      pairs_ = 0;
    }
    if (estimator.bandwidth == 0) sum_steps(task_.scales[pattern], curve);
    bumps_.finish(curve);
    std::copy_n(curve, estimator.radii, task_.curves + pattern * estimator.radii);
  }

 private:
  // The pairs' squared distances, and the shares that the window shows. Short loops like these run
  // on vectors.
  void measure() {
    const Estimator estimator = task_.estimator;
    const size_t count = pairs_;
    for (auto* each : {&distances_, &peaks_, &shares_})
      each->resize(larger(each->size(), count + width));
    shifts_.resize(larger(shifts_.size(), count));
    double *distances = distances_.data(), *shares = shares_.data();
    Point<D>* shifts = shifts_.data();
    const i32 *firsts = firsts_.data(), *seconds = seconds_.data();
    for (size_t n = 0; n < count; ++n) {
      for (int axis = 0; axis < D; ++axis) {
        shifts[n].x[axis] = grid_.point(firsts[n]).x[axis] - grid_.point(seconds[n]).x[axis];
      }
    }
    for (size_t n = 0; n < count; ++n) {
      distances[n] = squared_length(separation(estimator, shifts[n], Point<D>{}));
    }
    if (estimator.correction == Correction::translation && batch_.window.shape == Shape::box) {
      for (size_t n = 0; n < count; ++n) shares[n] = box_overlap(estimator, shifts[n]);
      return;
    }
    for (size_t n = 0; n < count; ++n) {
      const End<D> a = end_at(firsts[n]), b = end_at(seconds[n]);
      shares[n] = seen_share(batch_.window, estimator, a, b, square_root(distances[n]));
    }
  }

  // `scale` times each pair's weights.
  double* weighted(double scale) {
    double* products = peaks_.data();
    std::fill_n(products, pairs_, scale);
    for (i64 n = 0; task_.weights && n < pairs_; ++n) {
      const double a = weights_[firsts_[n]], b = weights_[seconds_[n]];
      products[n] = scale * (a * b);
    }
    for (i64 n = 0; task_.estimator.least_cosine > 0 && n < pairs_; ++n) {
      if (!is_in_sector(shifts_[n])) products[n] = 0;
    }
    return products;
  }

  bool is_in_sector(Point<D> shift) const {
    const Estimator& estimator = task_.estimator;
    double along = 0;
    for (int axis = 0; axis < smaller(D, 2); ++axis) {
      const double side = estimator.side[axis];
      if (estimator.periodic) shift.x[axis] -= side * std::rint(shift.x[axis] / side);
      along += shift.x[axis] * estimator.direction[axis];
    }
    return magnitude(along) >= estimator.least_cosine * square_root(squared_length(shift));
  }

  void add_smoothed(double scale, double* curve) {
    const Estimator estimator = task_.estimator;
    double *distances = distances_.data(), *peaks = weighted(scale), *shares = shares_.data();
    for (i64 n = 0, count = pairs_; n < count; ++n) {
      const double r2 = distances[n];
      distances[n] = square_root(r2);
      const double peak = peak_of<D>(estimator, peaks[n], distances[n], shares[n]);
      peaks[n] = r2 < estimator.reach2 ? peak : 0;
    }
    bumps_.add(distances, peaks, pairs_, curve);
  }

  // A step that is too large for the limbs goes to the curve itself.
  void add_counted(double scale, double* curve) {
    const Window window = batch_.window;
    const Estimator estimator = task_.estimator;
    double *distances = distances_.data(), *wholes = weighted(1), *shares = shares_.data();
    const i64 count = pairs_;
    for (i64 n = 0; n < count; ++n)
      distances[n] = square_root(distances[n]), wholes[n] /= shares[n];
    const auto below = [&](double x) { return radii_.below(x); };
    for (i64 n = 0; n < count; ++n) {
      const End<D> a = end_at(firsts_[n]), b = end_at(seconds_[n]);
      add_steps(window, estimator, a, b, distances[n], below, [&](i32 at, double part) {
        const double step = part * wholes[n];
        if (!is_small_step(step)) {
          curve[at] += scale * step;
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

  const Batch& batch_;
  const CurveTask& task_;
  Grid<D> grid_;
  Radii radii_;
  Bumps bumps_;
  std::vector<Limbs> steps_;
  std::vector<double> weights_, borders_, sums_, distances_, peaks_, shares_;
  std::vector<i32> firsts_, seconds_;  // the points of the pairs that wait to be added
  i64 pairs_ = 0;
  std::vector<Point<D>> shifts_;
};

template <int D>
void estimate_curves(const Batch& batch, const CurveTask& task) {
  PairSums<D> sums(batch, task);
  for (i64 pattern = 0; pattern < batch.patterns; ++pattern) sums.add_pattern(pattern);
}

}  // namespace gpudpp::cpu
