// What is done with a batch of finished patterns: putting their points in order, and summing their
// statistics in integers. Compiled for one DPP_D. The records are mirrored in
// gpudpp/_engines/cuda/records.py.
#include "cuda/thread.hpp"
#include "pairs.hpp"

namespace gpudpp::cuda {

// One thread works on each of the rows [first_row, end_row) of the batch's patterns, end to end.
struct Rows {
  i64 first_row, end_row;
  i64 first_pattern, end_pattern;  // the patterns that hold them
};

struct Corners {
  double lower[3], upper[3];
};

struct Pooling {
  i64 patterns;
  i64 radii;
  i64 group;  // patterns that one thread sums
};

// A value is split at this bit, so that the sums of its square's parts fit in 64 bits.
constexpr int limb_bits = 20;

struct Sums {
  u64 values, high_high, high_low, low_low;
};

DPP_INLINE i64 pattern_of(const Rows& rows, const i64* offsets, i64 row) {
  i64 low = rows.first_pattern, high = rows.end_pattern;
  while (high - low > 1) {
    const i64 middle = (low + high) / 2;
    const bool after = offsets[middle] <= row;
    low = after ? middle : low;
    high = after ? high : middle;
  }
  return low;
}

}  // namespace gpudpp::cuda

using namespace gpudpp;
using namespace gpudpp::cuda;

extern "C" __global__ void compact(const Rows rows, const Corners window, const i64* offsets,
                                   const i64* starts, const double* pool, double* points) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 pattern = pattern_of(rows, offsets, row);
  const double* place = pool + (starts[pattern] + row - offsets[pattern]) * DPP_D;
  DPP_UNROLL
  for (int axis = 0; axis < DPP_D; ++axis) {
    points[row * DPP_D + axis] = smaller(place[axis] + window.lower[axis], window.upper[axis]);
  }
}

// Add each point's pairs with the later points of its pattern to that pattern's curve, in units of
// 2^-36. `beyond` counts terms too large for that.
extern "C" __global__ void add_pairs(const Rows rows, const __grid_constant__ Estimator estimator,
                                     const double scale, const double* radii, const i64* offsets,
                                     const i64* starts, const double* pool, u64* curves,
                                     u64* beyond) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 pattern = pattern_of(rows, offsets, row), later = offsets[pattern + 1] - row - 1;
  const double* place = pool + (starts[pattern] + row - offsets[pattern]) * DPP_D;
  u64* curve = curves + (pattern - rows.first_pattern) * estimator.radii;
  for (i64 other = 1; other <= later; ++other) {
    add_pair<DPP_D>(estimator, radii, scale, place, place + other * DPP_D, [&](i32 i, double term) {
      if (term < 0x1p16) {
        atomicAdd(curve + i, u64(term * 0x1p36));
      } else {
        atomicAdd(beyond, 1);
      }
    });
  }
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
    if (high >> limb_bits) atomicAdd(beyond, 1);
    own = {own.values + value, own.high_high + high * high, own.high_low + high * low,
           own.low_low + low * low};
  }
  atomicAdd(&sums[radius].values, own.values);
  atomicAdd(&sums[radius].high_high, own.high_high);
  atomicAdd(&sums[radius].high_low, own.high_low);
  atomicAdd(&sums[radius].low_low, own.low_low);
}

extern "C" __global__ void count_sizes(const i64 patterns, const i64 bins, const i64* offsets,
                                       u64* histogram, u64* beyond) {
  const i64 pattern = thread_number();
  if (pattern >= patterns) return;
  const i64 count = offsets[pattern + 1] - offsets[pattern];
  atomicAdd(count < bins ? histogram + count : beyond, 1);
}
