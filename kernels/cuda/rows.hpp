// Finished patterns: their points are rows of coordinates, end to end.
#pragma once

#include "cuda/thread.hpp"

namespace gpudpp::cuda {

constexpr int D = DPP_D;

// The chain or pattern that holds a row, given the row at which each starts.
DPP_INLINE i64 owner_of(const Rows& rows, const i64* offsets, i64 row) {
  i64 low = rows.first_owner, high = rows.end_owner;
  while (high - low > 1) {
    const i64 middle = (low + high) / 2;
    const bool after = offsets[middle] <= row;
    low = after ? middle : low;
    high = after ? high : middle;
  }
  return low;
}

DPP_INLINE Point<D> point_at(const double* points, i64 row) {
  Point<D> point;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) point.x[axis] = points[row * D + axis];
  return point;
}

DPP_INLINE void put_point(double* points, i64 row, const Point<D>& point) {
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) points[row * D + axis] = point.x[axis];
}

}  // namespace gpudpp::cuda
