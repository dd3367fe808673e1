// What one pair of points adds to a kernel estimate of the pair correlation.
#pragma once

#include "core/domain.hpp"

namespace gpudpp {

// Filled in by gpudpp/_statistics/estimator.py.
struct Estimator {
  double side[3];
  double bandwidth;  // the half-width of the Epanechnikov kernel
  double reach2;     // pairs farther apart add nothing
  i32 radii;
  i32 periodic;
  i32 divide_by_distance;  // else by the bandwidth, for the caller to turn into r
  i32 d;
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
// are exact up to 2^17, so the order of the pairs, which differs between backends, does not show.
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

// Calls add(i, term) for each of the rising `radii` that a pair within reach adds to.
template <int D, class Add>
DPP_INLINE void add_pair(const Estimator& estimator, const double* radii, double scale,
                         const Point<D>& apart, const Add& add) {
  const double distance = square_root(squared_length(apart)), half = estimator.bandwidth;
  const double share = estimator.periodic ? 1 : box_overlap(estimator, apart);
  const double peak = peak_of<D>(estimator, scale, distance, share);
  i32 i = 0;
  for (i32 left = estimator.radii; left > 1; left -= left / 2) {
    i += radii[i + left / 2 - 1] <= distance - half ? left / 2 : 0;
  }
  for (; i < estimator.radii && radii[i] < distance + half; ++i) {
    add(i, term_of(peak, radii[i] - distance, 1 / (half * half)));
  }
}

}  // namespace gpudpp
