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

// Return what `work` makes of the kernel round an event, whose entries may be complex.
template <class R, class Work>
DPP_INLINE auto with_kernel_round(const R& run, i32 event, const Work& work) {
  const Point<R::d> center = run.arrays.location(event);
  if constexpr (R::along_axis && R::d == 2) {
    if (run.domain.half_space.is_complex) {
      return work(Kernel<2, true, Complex64>{run.domain, run.tables, center});
    }
  }
  return work(Kernel<R::d, R::along_axis>{run.domain, run.tables, center});
}

// The inner product of the first `count` entries of two rows of the factor.
template <class Entry, class Store>
DPP_INLINE Entry row_product(const Store& a, i32 first, i32 second, i32 count) {
  const auto factor = [&](i32 i) -> Entry& { return a.template factor<Entry>(i); };
  Entry sum = {};
  i32 k = 0;
#ifdef DPP_SET
  if (Parts<Entry>::count == 1 && count >= 2 * width) {
    const auto from = [&](i32 i) { return load(&a.template factor<double>(i)); };
    Float64xN sums[2] = {};
    for (; k + 2 * width <= count; k += 2 * width) {
      for (int i = 0; i < 2; ++i) {
        sums[i] += from(first + k + i * width) * from(second + k + i * width);
      }
    }
    sum = Entry{sum_of_lanes(sums[0] + sums[1])};
  }
#endif
  for (; k < count; ++k) sum = unfused(factor(first + k), conjugate(factor(second + k)), sum);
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
template <class R, class AnyKernel>
DPP_INLINE double add_row(R& run, const AnyKernel& kernel, i32 which) {
  using Entry = typename AnyKernel::Entry;
  const auto& a = run.arrays;
  const auto factor = [&](i32 i) -> Entry& { return a.template factor<Entry>(i); };
  Decision& decision = run.chain.decision;
  const i32 row = decision.rows++, event = a.neighbour(which);
  const double r2 = a.distance2(which);
  a.neighbour(which) = a.neighbour(row);
  a.distance2(which) = a.distance2(row);
  a.neighbour(row) = event;
  a.distance2(row) = r2;

  const Point<R::d> location = a.location(event);
  const i32 start = row * (row + 1) / 2;
  double pivot = kernel.diagonal(location);
  Entry projection = kernel.with_center(location);
  DPP_ROLLED
  for (i32 column = 0; column < row; ++column) {
    factor(start + column) = kernel.between(location, a.location(a.neighbour(column)));
  }
  DPP_ROLLED
  for (i32 column = 0, above = 0; column < row; above += ++column) {
    const Entry entry = (factor(start + column) - row_product<Entry>(a, start, above, column)) *
                        real_part(factor(above + column));
    factor(start + column) = entry;
    pivot -= squared_modulus(entry);
    projection = unfused(-entry, a.template projection<Entry>(column), projection);
  }

  // A neighbour with no pivot left adds nothing to those before it.
  const double reciprocal = pivot > 0 ? 1 / square_root(pivot) : 0;
  const double effect =
      squared_modulus(a.template projection<Entry>(row) = projection * reciprocal);
  factor(start + row) = Entry{reciprocal};
  decision.intensity -= effect;
  decision.fragile |= pivot < vanishing_pivot<R::along_axis>;
  decision.lost_pivot |= pivot <= 0;
  run.work_budget -= 8 + 16 * row + start / 2;
  return effect;
}

}  // namespace gpudpp
