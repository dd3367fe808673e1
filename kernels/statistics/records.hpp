// What the statistics are told of a window and an estimator. Locations are measured from the lower
// corner of the window's bounding box.
#pragma once

#include "core/portable.hpp"

namespace gpudpp {

// In the order of gpudpp/_statistics/estimator.py.
enum class Correction : i32 { translation, isotropic, border, periodic, none };

struct Estimator {
  double side[3];
  double bandwidth;                   // the half-width of the Epanechnikov kernel; 0 asks for K
  double reach2;                      // pairs farther apart add nothing
  double direction[2], least_cosine;  // of the pairs that count, on a CPU; 0 takes all
  i32 radii;
  i32 periodic;
  i32 divide_by_distance;  // else by the bandwidth, for the caller to turn into r
  i32 d;
  Correction correction;
};

// From (x, y) to (x, y), with the inside on the left. Those of a ring follow each other.
struct Segment {
  double at[4];
  DPP_INLINE double operator[](int i) const { return at[i]; }
};

struct Bounds {
  double left, bottom, right, top;
};

// A polygon's edges in a tree of boxes, so that a query costs little more for more corners.
struct Outline {
  enum { leaf_size = 8 };
  const Segment* edges;
  const Bounds* boxes;  // node n has the children 2n and 2n + 1
  i64 count, leaves;
  // For exact overlaps: the corners' x, rising, and the edges that cross from each to the next.
  const double* cuts;
  const i64* slab_starts;
  const i64* slab_edges;
  i64 cut_count;
};

// Shares of a polygon's area that a shifted copy covers: by direction, over half a turn with both
// its ends, and by length. A share is NaN near where interpolation would be too coarse.
struct OverlapTable {
  const double* shares;  // null if there is no table
  i64 directions, lengths;
  double step;
};

enum class Shape : i32 { box, ball, polygon };

struct Window {
  Shape shape;
  i32 d;
  double side[3];
  double volume;
  double slack;  // distances that differ by less may differ by rounding alone
  Outline outline;
  OverlapTable overlaps;
};

// A distance to the nearest point is seen if the boundary is no nearer. The rows of a histogram bin
// the seen distances, the borders of the unseen, all the borders, and the borders of the seen.
enum NearestRow { seen, censored, border_passed, seen_lost, nearest_rows };

}  // namespace gpudpp
