// The Papangelou intensity c = J(x,x) - J(x,N) J(N,N)^-1 J(N,x), by a Cholesky factor that grows
// over the neighbours N, nearest first. The dense solve is the screened one with a full reach.
// Along an axis, R takes the place of J.
#pragma once

#include "coupling/chain.hpp"
#include "coupling/kernel.hpp"

namespace gpudpp {

template <class R>
DPP_INLINE double reach2_for(const R& run, double margin) {
  return reach2_of<R::along_axis>(run.domain, run.tables, margin);
}

template <class R>
DPP_INLINE Kernel<R::d, R::along_axis> kernel_round(const R& run, i32 event) {
  return {run.domain, run.tables, run.arrays.location(event)};
}

// The sum of the products of the first `count` entries of two rows of the factor.
template <class Store>
DPP_INLINE double row_product(const Store& a, i32 first, i32 second, i32 count) {
  double sum = 0;
  i32 k = 0;
#ifdef DPP_SET
  if (count >= 2 * width) {
    Float64xN sums[2] = {};
    for (; k + 2 * width <= count; k += 2 * width) {
      for (int i = 0; i < 2; ++i) {
        sums[i] += load(&a.factor(first + k + i * width)) * load(&a.factor(second + k + i * width));
      }
    }
    sum = sum_of_lanes(sums[0] + sums[1]);
  }
#endif
  for (; k < count; ++k) sum += a.factor(first + k) * a.factor(second + k);
  return sum;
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
  const auto kernel = kernel_round(run, decision.event);
  double pivot = kernel.diagonal(location), projection = kernel.with_center(location);
  DPP_ROLLED
  for (i32 column = 0; column < row; ++column) {
    a.factor(start + column) = kernel.between(location, a.location(a.neighbour(column)));
  }
  DPP_ROLLED
  for (i32 column = 0, above = 0; column < row; above += ++column) {
    const double entry = (a.factor(start + column) - row_product(a, start, above, column)) *
                         a.factor(above + column);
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
  decision.fragile |= pivot < vanishing_pivot<R::along_axis>;
  decision.lost_pivot |= pivot <= 0;
  run.work_budget -= 8 + 16 * row + start / 2;
  return projection * projection;
}

}  // namespace gpudpp
