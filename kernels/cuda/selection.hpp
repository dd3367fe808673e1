// Whether a point lies in a box, a ball or a polygon. Each test rounds as the host's does.
#pragma once

#include "cuda/rows.hpp"

namespace gpudpp::cuda {

// By the edges that cross a ray to the right. A point too near an edge for float64 to tell the
// side is counted in `doubts`.
DPP_INLINE bool in_polygon(const Selection& s, double x, double y, u64* doubts) {
  const i64 band = smaller(i64((y - s.bounds.lower[1]) * s.bands_per_unit), s.bands - 1);
  bool inside = false;
  for (i64 i = s.band_starts[band]; i < s.band_starts[band + 1]; ++i) {
    const Edge edge = s.edges[i];  // it runs upward
    if (y < edge.from[1] || y > edge.to[1]) continue;
    const double left = (edge.to[0] - edge.from[0]) * (y - edge.from[1]);
    const double right = (edge.to[1] - edge.from[1]) * (x - edge.from[0]);
    if (magnitude(left - right) <= 1e-15 * (magnitude(left) + magnitude(right))) {
      atomicAdd(doubts, u64(1));
    }
    inside ^= y < edge.to[1] && left > right;
  }
  return inside;
}

DPP_INLINE bool is_inside(const Selection& s, const Point<D>& point, u64* doubts) {
  Point<D> apart;
  bool inside = true;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    apart.x[axis] = point.x[axis] - s.center[axis];
    inside &= s.region.lower[axis] <= point.x[axis] && point.x[axis] <= s.region.upper[axis];
  }
  if (!inside || square_root(squared_length(apart)) > s.radius) return false;
  return D != 2 || s.bands == 0 || in_polygon(s, point.x[0], point.x[D - 1], doubts);
}

}  // namespace gpudpp::cuda
