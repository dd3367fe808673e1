// The Papangelou intensity c = J(x,x) - J(x,N) J(N,N)^-1 J(N,x), by a Cholesky factor that grows
// over the neighbours N, nearest first. The dense solve is the screened one with a full reach.
#pragma once

#include "coupling/chain.hpp"
#include "coupling/j_table.hpp"
#include "coupling/screening.hpp"

namespace gpudpp {

template <class R>
DPP_INLINE double reach2_for(const R& run, double margin) {
  return reach2_for(run.domain, run.tables, margin);
}

// The nearest neighbour that is gathered but not yet in the factor, or none within reach.
template <class R>
DPP_INLINE i32 nearest_unused(const R& run, double reach2) {
  const Decision& decision = run.chain.decision;
  i32 nearest = none;
  // Positive doubles are in the order of their bits, which are quicker to compare and select.
  u64 least = bits_of(reach2);
  DPP_ROLLED
  for (i32 i = decision.rows; i < decision.gathered; ++i) {
    const u64 r2 = bits_of(run.arrays.distance2(i));
    nearest = r2 <= least ? i : nearest;
    least = smaller(r2, least);
  }
  return nearest;
}

// Add neighbour `which` to the factor as its next row. Returns what it takes from the intensity.
template <class R>
DPP_INLINE double add_row(R& run, i32 which) {
  const auto& a = run.arrays;
  Decision& decision = run.chain.decision;
  const i32 row = decision.rows++, event = a.neighbour(which);
  const double r2 = a.distance2(which);
  a.neighbour(which) = a.neighbour(row);
  a.distance2(which) = a.distance2(row);
  a.neighbour(row) = event;
  a.distance2(row) = r2;

  const Point<R::d> location = a.location(event);
  const i32 start = row * (row + 1) / 2;
  double pivot = 1;
  double projection = j_between(run.domain, run.tables, location, a.location(decision.event));
  DPP_ROLLED
  for (i32 column = 0, above = 0; column < row; above += ++column) {
    double entry = j_between(run.domain, run.tables, location, a.location(a.neighbour(column)));
    for (i32 k = 0; k < column; ++k) entry -= a.factor(start + k) * a.factor(above + k);
    entry *= a.factor(above + column);
    a.factor(start + column) = entry;
    pivot -= entry * entry;
    projection -= entry * a.projection(column);
  }
  // A neighbour with no pivot left adds nothing to those before it.
  const double reciprocal = pivot > 0 ? 1 / square_root(pivot) : 0;
  projection *= reciprocal;
  a.factor(start + row) = reciprocal;
  a.projection(row) = projection;
  decision.intensity -= projection * projection;
  decision.fragile |= pivot < vanishing_pivot;
  run.work_budget -= 8 + 16 * row + start / 2;
  return projection * projection;
}

}  // namespace gpudpp
