// A study's sums over a batch of whole patterns, in the integers that the CPU uses. Compiled for
// one DPP_D.
#include "cuda/pair_sums.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;

// With `fill_bins`, a counting sort. Points keep no order within a bin, which the sums ignore.
extern "C" __global__ void count_bins(const Rows rows, const __grid_constant__ Bins bins,
                                      const i64* offsets, const double* points, i64* counts,
                                      u32* ranks) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 bin = bin_of(bins, owner_of(rows, offsets, row), measured(bins, points, row));
  ranks[row] = u32(atomicAdd(reinterpret_cast<u64*>(counts + bin), u64(1)));
}

extern "C" __global__ void fill_bins(const Rows rows, const __grid_constant__ Bins bins,
                                     const i64* offsets, const double* points, const i64* starts,
                                     const u32* ranks, double* sorted, i64* originals) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 bin = bin_of(bins, owner_of(rows, offsets, row), measured(bins, points, row));
  put_point(sorted, starts[bin] + ranks[row], point_at(points, row));
  originals[starts[bin] + ranks[row]] = row;
}

// The commonest case of `add_any_pairs` in summaries.cu, which needs far fewer registers: the pair
// correlation of a known intensity in a box.
extern "C" __global__ void add_pairs(const Rows rows, const __grid_constant__ Pairs pairs,
                                     const i64* offsets, const i64* starts, const double* points,
                                     u64* curves) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const Estimator& estimator = pairs.estimator;
  const i64 pattern = owner_of(rows, offsets, row);
  const Point<D> point = measured(pairs.bins, points, row);
  u64* curve = curves + (pattern - rows.first_owner) * estimator.radii;
  for_close_pairs(pairs, pattern, row, starts, points, [&](i64 other, double r2) {
    const Point<D> apart = separation(estimator, point, measured(pairs.bins, points, other));
    add_bump(pairs, pairs.scale, r2, estimator.periodic ? 1 : box_overlap(estimator, apart), curve);
  });
}

// Round the curves to units of 2^-24, ties to even, and sum them and their squares at each radius.
extern "C" __global__ void pool_curves(const Pooling pooling, const u64* curves, Sums* sums,
                                       u64* beyond) {
  const i64 radius = thread_number() % pooling.radii;
  const i64 first = thread_number() / pooling.radii * pooling.group;
  if (first >= pooling.patterns) return;
  Sums group = {};
  for (i64 pattern = first; pattern < smaller(first + pooling.group, pooling.patterns); ++pattern) {
    const u64 fine = curves[pattern * pooling.radii + radius];
    const u64 value = (fine + 0x7ff + (fine >> 12 & 1)) >> 12;
    const u64 high = value >> limb_bits, low = value - (high << limb_bits);
    if (high >> limb_bits) atomicAdd(beyond, u64(1));
    group = {group.values + value, group.high_high + high * high, group.high_low + high * low,
             group.low_low + low * low};
  }
  atomicAdd(&sums[radius].values, group.values);
  atomicAdd(&sums[radius].high_high, group.high_high);
  atomicAdd(&sums[radius].high_low, group.high_low);
  atomicAdd(&sums[radius].low_low, group.low_low);
}

// The histogram's bins start at the count `least`. One more takes all that miss them.
extern "C" __global__ void count_sizes(const i64 patterns, const i64 least, const i64 bins,
                                       const i64* offsets, u64* histogram) {
  const i64 pattern = thread_number();
  if (pattern >= patterns) return;
  const u64 bin = offsets[pattern + 1] - offsets[pattern] - least;
  atomicAdd(histogram + smaller(bin, u64(bins)), u64(1));
}
