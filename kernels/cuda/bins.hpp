// Finding the points near a location, in patterns that are sorted into a grid of bins.
#pragma once

#include "cuda/rows.hpp"

namespace gpudpp::cuda {

DPP_INLINE Point<D> measured(const Bins& bins, const double* points, i64 row) {
  Point<D> point = point_at(points, row);
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) point.x[axis] -= bins.origin[axis];
  return point;
}

DPP_INLINE i64 bin_along(const Bins& bins, const Point<D>& point, int axis) {
  const i64 along = larger(i64(point.x[axis] * bins.per_unit[axis]), i64(0));
  return bins.folded ? along % bins.counts[axis] : smaller(along, bins.counts[axis] - 1);
}

DPP_INLINE i64 bin_of(const Bins& bins, i64 pattern, const Point<D>& point) {
  i64 bin = pattern;
  DPP_UNROLL
  for (int axis = D - 1; axis >= 0; --axis) {
    bin = bin * bins.counts[axis] + bin_along(bins, point, axis);
  }
  return bin;
}

// Calls visit(bin) once for the point's bin, and for each that touches it. An axis has one bin, or
// at least three.
template <class Visit>
DPP_INLINE void for_bins_around(const Bins& bins, bool periodic, i64 pattern, const Point<D>& point,
                                const Visit& visit) {
  const i32 around = volume_of(bins.counts) == 1 ? 1 : D == 1 ? 3 : D == 2 ? 9 : 27;
  DPP_ROLLED
  for (i32 i = 0; i < around; ++i) {
    i64 bin = pattern;
    i32 rest = i;
    bool exists = true;
    DPP_UNROLL
    for (int axis = D - 1; axis >= 0; --axis, rest /= 3) {
      const i64 count = bins.counts[axis];
      const i64 at = bin_along(bins, point, axis) + (rest + 1) % 3 - 1;
      exists &= (0 <= at && at < count) || ((periodic || bins.folded) && count > 1);
      bin = bin * count + (at < 0 ? count - 1 : at == count ? 0 : at);
    }
    if (exists) visit(bin);
  }
}

// How many of the rising radii are below x.
DPP_INLINE i32 radii_below(const double* radii, i32 count, double x) {
  i32 i = 0;
  for (i32 left = count + 1; left > 1; left -= left / 2) {
    i += radii[i + left / 2 - 1] < x ? left / 2 : 0;
  }
  return i;
}

}  // namespace gpudpp::cuda
