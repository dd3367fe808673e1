// A warp's Schur complement, with a lane to each row of the Cholesky factor, in either precision.
#pragma once

#include "coupling/kernel.hpp"
#include "cuda/wavefront/narrow_tier.hpp"
#include "cuda/wavefront/wide_search.hpp"

namespace gpudpp::cuda {

// The entries in float64, at locations on the torus.
struct ExactEntries {
  using Real = double;
  Kernel<D, along_axis> kernel;
  static constexpr double least = 0, vanishing = vanishing_pivot<along_axis>;  // pivots

  DPP_INLINE double alone() const { return 1; }
  DPP_INLINE double diagonal(const Point<D>& a, i32) const { return kernel.diagonal(a); }
  DPP_INLINE double with_center(const Point<D>& a) const { return kernel.with_center(a); }
  DPP_INLINE double between(const Point<D>& a, const Point<D>& b) const {
    return kernel.between(a, b);
  }
  DPP_INLINE double reach2(double margin) const {
    return reach2_of<along_axis>(kernel.domain, kernel.tables, margin);
  }
};

// The narrow tier's entries, at offsets from the event. The intensity is a lower bound.
struct RoundedEntries {
  using Real = float;
  using Offset = Point<D, float>;
  NarrowTable table;
  float shift;
  static constexpr float least = least_pivot, vanishing = least_pivot;

  DPP_INLINE float alone() const { return 1 - shift; }
  DPP_INLINE float diagonal(const Offset&, i32 row) const {
    return 1 - shift * shift_factor(row + 1);
  }
  DPP_INLINE float with_center(const Offset& a) const { return between(a, {}); }
  DPP_INLINE float between(const Offset& a, const Offset& b) const {
    return NarrowSolve<D, 1, float, along_axis>::between(table, a.x, b.x);
  }
  DPP_INLINE float reach2(float margin) const { return narrow_reach2(table, margin); }
};

template <class Real>
struct WideResult {
  Real margin;
  i32 suspect;  // the undecided neighbour that lowers the intensity most
  i32 rows;
  bool fails, met_open, needs_rows, lost_pivot;
};

DPP_INLINE double reciprocal_root(double x) { return rsqrt(x); }
using gpudpp::reciprocal_root;

// The undecided neighbour that most probably cost a row its pivot: itself, or the closest to it.
template <class Real>
DPP_INLINE i32 culprit_of(const WideArrays<Real>& a, i32 row) {
  const Point<D, Real> location = a.location(a.slots[row]);
  i32 culprit = none;
  Real least = 0;
  DPP_ROLLED
  for (i32 k = 0; k <= row; ++k) {
    const i32 slot = a.slots[k];
    if (a.neighbours[slot] < 0) continue;
    const Real r2 = NarrowSolve<D, 1, Real, along_axis>::distance2(a.location(slot).x, location.x);
    if (culprit == none || r2 < least) least = r2, culprit = a.neighbours[slot];
  }
  return culprit;
}

// Add neighbours until the mark fails, or the next is beyond the reach of its margin.
template <class Entries, class Real = typename Entries::Real>
DPP_INLINE WideResult<Real> solve_wide(const Entries& entries, const WideArrays<Real>& a, Real mark,
                                       i32 count) {
  Real intensity = entries.alone(), worst = -1;
  WideResult<Real> result = {intensity - mark, none, 0, false, false, false, false};
  if (count && a.distance2[a.slots[0]] > entries.reach2(result.margin)) return result;
  const i32 rows = smaller(count, a.rows);
  bool fragile = false;
  for (i32 top = 0; top < rows; top += warp_size) {
    const i32 row = top + threadIdx.x;
    const Point<D, Real> location = a.location(a.slots[smaller(row, rows - 1)]);
    const i32 start = row * (row + 1) / 2;
    Real pivot = entries.diagonal(location, row), left = entries.with_center(location);
    for (i32 column = 0; column < smaller(top + warp_size, rows); ++column) {
      const Real* above = a.factor + column * (column + 1) / 2;
      const i32 slot = a.slots[column];
      if (column >= top) {
        if (row == column) {
          // A neighbour with no pivot left adds nothing to those before it.
          a.factor[start + row] = pivot > Entries::least ? reciprocal_root(pivot) : 0;
          a.projection[row] = left * a.factor[start + row];
        }
        __syncwarp();  // this row is whole
        const Real effect = a.projection[column] * a.projection[column];
        const i32 other = a.neighbours[slot];
        intensity -= effect;
        result.margin = intensity - mark, result.rows = column + 1;
        result.met_open |= other == known_open;
        if (other >= 0 && effect > worst) worst = effect, result.suspect = other;
        result.lost_pivot |= above[column] == 0;
        fragile |= result.lost_pivot || above[column] * above[column] > 1 / Entries::vanishing;
        // In float32 the lower bound is lost with a pivot.
        const bool is_blocked = sizeof(Real) == sizeof(float) || result.met_open;
        result.fails = result.margin < 0 || (fragile && (is_blocked || result.suspect != none));
        if (result.fails || column + 1 == count) return result;
        if (a.distance2[a.slots[column + 1]] > entries.reach2(result.margin)) return result;
      }
      if (column < row && row < rows) {
        Real entry = entries.between(location, a.location(slot));
#pragma unroll 4
        for (i32 k = 0; k < column; ++k)
          entry = multiply_add(-a.factor[start + k], above[k], entry);
        a.factor[start + column] = entry *= above[column];
        pivot = multiply_add(-entry, entry, pivot);
        left = multiply_add(-entry, a.projection[column], left);
      }
    }
  }
  result.needs_rows = count > rows;
  return result;
}

// As NarrowSolve::spread, for a solve of so many rows.
DPP_INLINE float spread_of(const WideArrays<float>& a, i32 rows, float error, float shift) {
  float sum = 1, norm = 1;
  DPP_ROLLED
  for (i32 row = rows - 1; row >= 0; --row) {
    __syncwarp();
    const float* entries = a.factor + row * (row + 1) / 2;
    const float weight = a.projection[row] * entries[row];
    norm += magnitude(weight), sum += weight * weight * shift_factor(row + 1);
    for (i32 k = threadIdx.x; k < row; k += warp_size) a.projection[k] -= entries[k] * weight;
  }
  return shift * sum + error * norm * norm;
}

}  // namespace gpudpp::cuda
