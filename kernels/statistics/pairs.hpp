// What one pair of points adds to Ripley's K, or to a kernel estimate of the pair correlation.
// Sums are of whole numbers, so the order of the pairs, which differs between backends, does not
// show.
#pragma once

#include "core/domain.hpp"
#include "statistics/windows.hpp"

namespace gpudpp {

// One point of a pair.
template <int D>
struct End {
  Point<D> at;
  double border;  // its distance from the boundary, if the correction needs that
  double weight;
};

// The share of the box that a copy shifted by `apart` covers.
template <int D>
DPP_INLINE double box_overlap(const Estimator& estimator, const Point<D>& apart) {
  double share = 1;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) share *= 1 - magnitude(apart.x[axis]) / estimator.side[axis];
  return share;
}

// What a pair adds at its own distance, if the window shows this share of such pairs.
// `scale` is 2 / (rho^2 * volume * the area of the unit sphere).
template <int D>
DPP_INLINE double peak_of(const Estimator& estimator, double scale, double distance, double share) {
  double divisor = estimator.bandwidth * share;
  DPP_UNROLL
  for (int axis = 1; axis < D; ++axis) {
    divisor *= estimator.divide_by_distance ? distance : estimator.bandwidth;
  }
  return 0.75 * scale / divisor;
}

// What it adds at `offset` from its distance. That is rounded to a multiple of 2^-36, whose sums
// are exact up to 2^17.
template <class T>
DPP_INLINE T term_of(double peak, T offset, double curvature) {
  constexpr double lift = 0x1p16;
  return larger((lift + peak) - offset * offset * (peak * curvature), lift - T{}) - lift;
}

// How far apart two points of a box are along each axis.
template <int D>
DPP_INLINE Point<D> separation(const Estimator& estimator, const Point<D>& a, const Point<D>& b) {
  Point<D> apart;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const double direct = a.x[axis] - b.x[axis];
    apart.x[axis] =
        estimator.periodic ? short_way(direct, estimator.side[axis]) : magnitude(direct);
  }
  return apart;
}

// The share of all pairs like this one that the window shows.
template <int D>
DPP_INLINE double seen_share(const Window& window, const Estimator& estimator, const End<D>& a,
                             const End<D>& b, double distance) {
  if (estimator.correction == Correction::isotropic) {
    double sum = 0;
    DPP_ROLLED
    for (int end = 0; end < 2; ++end) {
      const bool is_inside = distance <= (end ? b.border : a.border);
      Point<D> at;
      DPP_UNROLL
      for (int axis = 0; axis < D; ++axis) at.x[axis] = end ? b.at.x[axis] : a.at.x[axis];
      sum += is_inside ? 1 : 1 / sphere_share(window, at, distance);
    }
    return 2 / sum;
  }
  if (estimator.correction != Correction::translation) return 1;
  if (window.shape == Shape::ball) return ball_overlap<D>(window, distance);
  if (D != 2 || window.shape == Shape::box) {
    return box_overlap(estimator, separation(estimator, a.at, b.at));
  }
  return polygon_overlap(window, a.at.x[0] - b.at.x[0], a.at.x[D - 1] - b.at.x[D - 1], distance);
}

// Calls add(i, part) for each radius at which K steps by that part of the pair's weight.
// `below(x)` counts the radii below x.
template <int D, class Below, class Add>
DPP_INLINE void add_steps(const Window& window, const Estimator& estimator, const End<D>& a,
                          const End<D>& b, double distance, const Below& below, const Add& add) {
  const i32 first = below(distance - window.slack);
  if (first == estimator.radii) return;
  if (estimator.correction != Correction::border) return add(first, 1.0);
  // Each end counts the other at the radii that keep its own ball inside the window.
  DPP_ROLLED
  for (int end = 0; end < 2; ++end) {
    const i32 last = below((end ? b.border : a.border) + window.slack);
    if (first < last) add(first, 0.5);
    if (first < last && last < estimator.radii) add(last, -0.5);
  }
}

// Steps of K, whose weights are near 1, in units of 2^-16 and 2^-44. A sum of 2^35 of them fits.
struct Limbs {
  i64 high, low;
};

DPP_INLINE bool is_small_step(double step) { return magnitude(step) < 0x1p20; }

DPP_INLINE Limbs limbs_of(double step) {
  const i64 high = i64(step * 0x1p16);
  return {high, i64((step * 0x1p16 - double(high)) * 0x1p28)};
}

DPP_INLINE double value_of(Limbs sum) {
  return double(sum.high) * 0x1p-16 + double(sum.low) * 0x1p-44;
}

}  // namespace gpudpp
