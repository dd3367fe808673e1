// What one pair of points adds to a kernel estimate of the pair correlation.
#pragma once

#include "portable.hpp"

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

// Round to a multiple of 2^-36. Sums of these are exact up to 2^17, so the order of the pairs,
// which differs between backends, does not show in the result.
DPP_INLINE double on_grid(double term) { return (term + 0x1p16) - 0x1p16; }

// Calls add(i, term) for each radius that the pair adds to. `radii` rise.
// `scale` is 2 / (rho^2 * volume * the area of the unit sphere).
template <int D, class Add>
DPP_INLINE void add_pair(const Estimator& estimator, const double* radii, double scale,
                         const double* a, const double* b, const Add& add) {
  Point<D> apart;
  double r2 = 0;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const double direct = magnitude(a[axis] - b[axis]);
    apart.x[axis] = estimator.periodic ? smaller(direct, estimator.side[axis] - direct) : direct;
    r2 += apart.x[axis] * apart.x[axis];
  }
  if (r2 >= estimator.reach2) return;

  const double distance = square_root(r2), width = estimator.bandwidth;
  double divisor = width;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    if (axis > 0) divisor *= estimator.divide_by_distance ? distance : width;
    if (!estimator.periodic) divisor *= 1 - apart.x[axis] / estimator.side[axis];
  }
  const double peak = 0.75 * scale / divisor, curvature = 1 / (width * width);

  i32 i = 0;
  for (i32 left = estimator.radii; left > 1; left -= left / 2) {
    i += radii[i + left / 2 - 1] <= distance - width ? left / 2 : 0;
  }
  for (; i < estimator.radii && radii[i] < distance + width; ++i) {
    const double offset = radii[i] - distance;
    add(i, on_grid(peak * larger(1 - offset * offset * curvature, 0.0)));
  }
}

}  // namespace gpudpp
