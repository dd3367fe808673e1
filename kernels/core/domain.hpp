// What all chains of a call share: the torus, its cells, and where the tables lie.
#pragma once

#include "core/vectors.hpp"

namespace gpudpp {

// Whether chains may have given points, and tables that are shared among models. A GPU has a build
// without them, which takes fewer registers.
#if defined(DPP_D) && !defined(DPP_GENERAL)
[[maybe_unused]] constexpr bool is_general = false;
#else
constexpr bool is_general = true;
#endif

// See gpudpp/_plan/tables/prefilter.py.
struct PrefilterScale {
  double per_length, steps_per_unit[3];
  float step[3], slop, linear, quadratic, floor;
};

// The grids of two depths, a distance across the axis and a whole distance, side by side. See
// gpudpp/_plan/axis/splines.py.
struct SplineGrids {
  double root[4], even[4], shift[4], start[4], end[4];
};

// The float32 table of R, in cells of the distance, the cosine of the angle with the axis, and the
// lesser depth. Each cell is one line of the cache. See gpudpp/_plan/axis/narrow.py.
struct PolarCells {
  enum { terms = 16, distance_bits = 4, angle_bits = 3, depth_bits = 3 };
  i32 at;
  u32 layer, row;           // the cells for each distance, and for each angle
  float farthest, deepest;  // the last distance has zeros
};

// What only the coupling along an axis reads.
struct HalfSpace {
  SplineGrids grids;
  double per_length, unit2;    // from a length to the tables' unit, and that unit's square
  double retention;            // the share of the points drawn that are returned
  double age_per_cell;         // see birth_in
  i64 first_empty, end_empty;  // the cells along the axis that have no candidates
  i32 kernel_at, sheets_at;
  i32 depths, widths;
  PolarCells polar;
  i32 is_complex;  // as Ginibre's kernel is
};

// Unused axes have one cell.
struct Domain {
  u64 key;
  double side[3];
  double window[3];  // the window is the corner of the torus with these sides
  double cell_side[3];
  double cells_per_unit[3];
  i64 cells[3];
  i64 first_cell[3], end_cell[3];  // those whose points are wanted
  i64 tiles[3];                    // that meet those cells
  i32 tile_bits[3];                // a whole tile has 2 to this power cells along each axis
  double mean_gap;                 // between the ticks of one cell's clock
  double last_horizon;
  double radial_shift;
  double radial_scale;  // from a squared distance to the table's own unit
  double images_start2;
  PrefilterScale prefilter;
  HalfSpace half_space;
  i32 radial_last_row;
  i32 reach_at;  // the radial rows come first in Tables::reals, then these
  i32 coefficients_at;
  i32 edges_at[3];
  i32 patch_count[3];
  i32 image_rings;  // if not 0, the images are looked up one by one, so many on each side
  i32 given_at, given_count;
  i32 barred_count;  // edges, which follow the given points
  i32 d;
};

// One model of several in a call, each of which has a run of consecutive chains.
struct Variant {
  Domain domain;
  u64 first_replicate;
  i64 reals_at;  // where its tables start
};

struct Tables {
  const double* reals;
  const i32* patches;
};

DPP_INLINE double short_way(double difference, double side) {
  return smaller(magnitude(difference), side - magnitude(difference));
}

// How far apart two locations are along each axis, the short way round.
template <int D>
DPP_INLINE Point<D> separation(const Domain& domain, const Point<D>& a, const Point<D>& b) {
  Point<D> apart;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    apart.x[axis] = short_way(a.x[axis] - b.x[axis], domain.side[axis]);
  }
  return apart;
}

// From `origin` to a location, the short way round.
template <int D>
DPP_INLINE Point<D> offset(const Domain& domain, const Point<D>& to, const Point<D>& origin) {
  Point<D> step;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const double x = to.x[axis] - origin.x[axis], side = domain.side[axis];
    step.x[axis] = x + (x + x < -side ? side : 0) - (x + x > side ? side : 0);
  }
  return step;
}

template <int D>
DPP_INLINE double squared_length(const Point<D>& v) {
  double sum = v.x[0] * v.x[0];
  DPP_UNROLL
  for (int axis = 1; axis < D; ++axis) sum += v.x[axis] * v.x[axis];
  return sum;
}

template <int D>
DPP_INLINE bool in_window(const Domain& domain, const Point<D>& location) {
  bool inside = true;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) inside &= location.x[axis] <= domain.window[axis];
  return inside;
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

// The wanted cells of one tile. Tiles are numbered as cells are, from the first that is wanted.
struct Tile {
  i64 first[3], counts[3];
};

template <int D>
DPP_INLINE Tile tile_numbered(const Domain& domain, u32 number) {
  Tile tile = {{0, 0, 0}, {1, 1, 1}};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const u32 rest = axis + 1 < D ? number / u32(domain.tiles[axis]) : 0;
    const i32 bits = domain.tile_bits[axis];
    const i64 along = (domain.first_cell[axis] >> bits) + (number - rest * u32(domain.tiles[axis]));
    tile.first[axis] = larger(along << bits, domain.first_cell[axis]);
    tile.counts[axis] = smaller((along + 1) << bits, domain.end_cell[axis]) - tile.first[axis];
    number = rest;
  }
  return tile;
}

}  // namespace gpudpp
