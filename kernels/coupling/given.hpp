// Given points are the first events of their cells: always alive, always in, and never returned.
// They take no time off the cell's clock. gpudpp/_plan/given.py builds the table.
#pragma once

#include "core/domain.hpp"

namespace gpudpp {

DPP_INLINE double given_birth() { return -infinity(); }

DPP_INLINE bool is_given(double birth) { return is_general && birth == given_birth(); }

// A row of the table. The rows are in order of their cells.
struct Given {
  double cell;
  double words[3];  // in place of the random ones that give a location
};

// The row of a cell's event, or null if the event is random.
DPP_INLINE const Given* given_event(const Domain& domain, const Tables& tables, u64 cell,
                                    u32 index) {
  if (!is_general || index >= u32(domain.given_count)) return nullptr;
  const Given* rows = reinterpret_cast<const Given*>(tables.reals + domain.given_at);
  u32 low = 0;
  for (u32 high = domain.given_count; low < high;) {
    const u32 middle = (low + high) / 2;
    if (rows[middle].cell < double(cell)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  low += index;
  return low < u32(domain.given_count) && rows[low].cell == double(cell) ? rows + low : nullptr;
}

// Whether a location lies in the polygon that was observed, where nothing is born. Its edges are
// rows of x, y, the other end's y, and dx / dy.
DPP_INLINE bool is_barred(const Domain& domain, const Tables& tables, double x, double y) {
  const double* edge = tables.reals + domain.given_at + 4 * domain.given_count;
  bool inside = false;
  DPP_ROLLED
  for (i32 i = 0; is_general && i < domain.barred_count; ++i, edge += 4) {
    inside ^= ((edge[1] <= y) != (edge[2] <= y)) & (x - edge[0] < (y - edge[1]) * edge[3]);
  }
  return inside;
}

}  // namespace gpudpp
