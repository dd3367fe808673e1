// What all chains of a call share: the torus, its cells, and where the tables lie.
#pragma once

#include "portable.hpp"

namespace gpudpp {

// gpudpp/_engines/packing.py fills this in, field for field. Unused axes have one cell.
struct Domain {
  u64 key;
  double side[3];
  double window[3];  // the window is the corner of the torus with these sides
  double cell_side[3];
  double cells_per_unit[3];
  i64 cells[3];
  i64 window_cells[3];
  double mean_gap;  // between the ticks of one cell's clock
  double last_horizon;
  double radial_shift;
  double images_start2;
  i32 radial_last_row;
  i32 reach_at;  // the radial rows come first in Tables::reals, then these
  i32 coefficients_at;
  i32 edges_at[3];
  i32 patch_count[3];
  i32 d;
};

struct Tables {
  const double* reals;
  const i32* patches;
};

// How far apart two places are along each axis, the short way round.
template <int D>
DPP_INLINE Point<D> separation(const Domain& domain, const Point<D>& a, const Point<D>& b) {
  Point<D> apart;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const double direct = magnitude(a.x[axis] - b.x[axis]);
    apart.x[axis] = smaller(direct, domain.side[axis] - direct);
  }
  return apart;
}

template <int D>
DPP_INLINE double squared_length(const Point<D>& v) {
  double sum = v.x[0] * v.x[0];
  DPP_UNROLL
  for (int axis = 1; axis < D; ++axis) sum += v.x[axis] * v.x[axis];
  return sum;
}

// A cell by its position along each axis.
struct Cell {
  i64 x, y, z;
};

DPP_INLINE i64 volume_of(const i64 (&counts)[3]) { return counts[0] * counts[1] * counts[2]; }

// Cells are numbered with the first axis running fastest.
DPP_INLINE i64 number_of(const Domain& domain, Cell cell) {
  return cell.x + domain.cells[0] * (cell.y + domain.cells[1] * cell.z);
}

template <int D>
DPP_INLINE Cell cell_numbered(i64 number, const i64 (&counts)[3]) {
  if (D == 1) return {number, 0, 0};
  const i64 row = number / counts[0], layer = D == 3 ? row / counts[1] : 0;
  return {number - row * counts[0], row - layer * counts[1], layer};
}

}  // namespace gpudpp
