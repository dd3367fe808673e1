// A thread adds one point's pairs with later points to its pattern's curve.
#pragma once

#include "cuda/bins.hpp"
#include "statistics/pairs.hpp"

namespace gpudpp::cuda {

// Calls visit(other, squared distance) for the later points within reach.
template <class Visit>
DPP_INLINE void for_close_pairs(const Pairs& pairs, i64 pattern, i64 row, const i64* starts,
                                const double* points, const Visit& visit) {
  const Point<D> point = measured(pairs.bins, points, row);
  const auto distance2 = [&](i64 other) {
    return squared_length(separation(pairs.estimator, point, measured(pairs.bins, points, other)));
  };
  for_bins_around(pairs.bins, pairs.estimator.periodic, pattern, point, [&](i64 bin) {
    // Few pairs are within reach. Finding them first lets a warp's threads add theirs together.
    for (i64 first = larger(starts[bin], row + 1), end = starts[bin + 1]; first < end;
         first += 32) {
      u32 hits = 0;
      for (i32 k = 0; k < smaller(end - first, i64(32)); ++k) {
        hits |= u32(distance2(first + k) <= pairs.estimator.reach2) << k;
      }
      for (; hits; hits &= hits - 1)
        visit(first + lowest_bit(hits), distance2(first + lowest_bit(hits)));
    }
  });
}

// A pair's kernel, in units of 2^-36. `beyond` counts terms too large for that.
DPP_INLINE void add_bump(const Pairs& pairs, double scale, double r2, double share, u64* curve) {
  const Estimator& estimator = pairs.estimator;
  if (r2 == estimator.reach2) return;
  const double distance = square_root(r2), half = estimator.bandwidth, *radii = pairs.radii;
  const double peak = peak_of<D>(estimator, scale, distance, share);
  if (!(peak < 0x1p16)) atomicAdd(pairs.beyond, u64(1));
  i32 i = radii_below(radii, estimator.radii, distance - half);
  for (; peak < 0x1p16 && i < estimator.radii && radii[i] < distance + half; ++i) {
    atomicAdd(curve + i, u64(term_of(peak, radii[i] - distance, 1 / (half * half)) * 0x1p36));
  }
}

}  // namespace gpudpp::cuda
