// A study's sums over a batch of whole patterns, in the integers that the CPU uses. Compiled for
// one DPP_D.
#include "cuda/rows.hpp"
#include "statistics/pairs.hpp"

namespace gpudpp::cuda {

DPP_INLINE Point<D> measured(const Bins& bins, const double* points, i64 row) {
  Point<D> point = point_at(points, row);
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) point.x[axis] -= bins.origin[axis];
  return point;
}

DPP_INLINE i64 bin_along(const Bins& bins, const Point<D>& point, int axis) {
  return larger(smaller(i64(point.x[axis] * bins.per_unit[axis]), bins.counts[axis] - 1), i64(0));
}

DPP_INLINE i64 bin_of(const Bins& bins, i64 pattern, const Point<D>& point) {
  i64 bin = pattern;
  DPP_UNROLL
  for (int axis = D - 1; axis >= 0; --axis)
    bin = bin * bins.counts[axis] + bin_along(bins, point, axis);
  return bin;
}

// Calls visit(bin) once for the point's bin, and for each that touches it. An axis has one bin, or
// at least three.
template <class Visit>
DPP_INLINE void for_bins_around(const Bins& bins, bool periodic, i64 pattern, const Point<D>& point,
                                const Visit& visit) {
  const i32 around = volume_of(bins.counts) == 1 ? 1 : D == 1 ? 3 : D == 2 ? 9 : 27;
  DPP_ROLLED
  for (i32 i = 0; i < around; ++i) {
    i64 bin = pattern;
    i32 rest = i;
    bool exists = true;
    DPP_UNROLL
    for (int axis = D - 1; axis >= 0; --axis, rest /= 3) {
      const i64 count = bins.counts[axis];
      const i64 at = bin_along(bins, point, axis) + (rest + 1) % 3 - 1;
      exists &= (0 <= at && at < count) || (periodic && count > 1);
      bin = bin * count + (at < 0 ? count - 1 : at == count ? 0 : at);
    }
    if (exists) visit(bin);
  }
}

}  // namespace gpudpp::cuda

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
                                     const u32* ranks, double* sorted) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 bin = bin_of(bins, owner_of(rows, offsets, row), measured(bins, points, row));
  put_point(sorted, starts[bin] + ranks[row], point_at(points, row));
}

// Add each point's pairs with later points to its pattern's curve, in units of 2^-36. `beyond`
// counts terms too large for that.
extern "C" __global__ void add_pairs(const Rows rows, const __grid_constant__ Bins bins,
                                     const __grid_constant__ Estimator estimator,
                                     const double scale, const double* radii, const i64* offsets,
                                     const i64* starts, const double* points, u64* curves,
                                     u64* beyond) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 pattern = owner_of(rows, offsets, row);
  const Point<D> point = measured(bins, points, row);
  u64* curve = curves + (pattern - rows.first_owner) * estimator.radii;
  const auto apart = [&](i64 other) {
    return separation(estimator, point, measured(bins, points, other));
  };
  const auto add = [&](i32 i, double term) {
    if (term < 0x1p16) {
      atomicAdd(curve + i, u64(term * 0x1p36));
    } else {
      atomicAdd(beyond, u64(1));
    }
  };
  for_bins_around(bins, estimator.periodic, pattern, point, [&](i64 bin) {
    // Few pairs are within reach. Finding them first lets a warp's threads add theirs together.
    for (i64 first = larger(starts[bin], row + 1), end = starts[bin + 1]; first < end;
         first += 32) {
      u32 hits = 0;
      for (i32 k = 0; k < smaller(end - first, i64(32)); ++k) {
        hits |= u32(squared_length(apart(first + k)) < estimator.reach2) << k;
      }
      for (; hits; hits &= hits - 1)
        add_pair(estimator, radii, scale, apart(first + lowest_bit(hits)), add);
    }
  });
}

// Round the curves to units of 2^-24, ties to even, and sum them and their squares at each radius.
extern "C" __global__ void pool_curves(const Pooling pooling, const u64* curves, Sums* sums,
                                       u64* beyond) {
  const i64 radius = thread_number() % pooling.radii;
  const i64 first = thread_number() / pooling.radii * pooling.group;
  if (first >= pooling.patterns) return;
  Sums own = {};
  for (i64 pattern = first; pattern < smaller(first + pooling.group, pooling.patterns); ++pattern) {
    const u64 fine = curves[pattern * pooling.radii + radius];
    const u64 value = (fine + 0x7ff + (fine >> 12 & 1)) >> 12;
    const u64 high = value >> limb_bits, low = value - (high << limb_bits);
    if (high >> limb_bits) atomicAdd(beyond, u64(1));
    own = {own.values + value, own.high_high + high * high, own.high_low + high * low,
           own.low_low + low * low};
  }
  atomicAdd(&sums[radius].values, own.values);
  atomicAdd(&sums[radius].high_high, own.high_high);
  atomicAdd(&sums[radius].high_low, own.high_low);
  atomicAdd(&sums[radius].low_low, own.low_low);
}

// The histogram's bins start at the count `least`. One more takes all that miss them.
extern "C" __global__ void count_sizes(const i64 patterns, const i64 least, const i64 bins,
                                       const i64* offsets, u64* histogram) {
  const i64 pattern = thread_number();
  if (pattern >= patterns) return;
  const u64 bin = offsets[pattern + 1] - offsets[pattern] - least;
  atomicAdd(histogram + smaller(bin, u64(bins)), u64(1));
}
