// A block's Schur complement, in either precision. All its threads share the matrix's entries, and
// then each takes a row of the Cholesky factor.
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
  DPP_INLINE Point<D> center() const { return kernel.center; }
  DPP_INLINE double on_diagonal(double entry, i32) const { return along_axis ? entry : 1; }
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
  DPP_INLINE Offset center() const { return {}; }
  DPP_INLINE float on_diagonal(float, i32 row) const { return 1 - shift * shift_factor(row + 1); }
  DPP_INLINE float between(const Offset& a, const Offset& b) const {
    return NarrowSolve<D, 1, float, along_axis>::between(table, a.x, b.x);
  }
  DPP_INLINE float reach2(float margin) const { return narrow_reach2(table, margin); }
};

template <class Real>
struct WideResult {
  Real margin, worst;
  i32 suspect;  // the undecided neighbour that lowers the intensity most, by `worst`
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

// Put the matrix's rows from `top` to `end` where the factor's will be, and their entries with the
// event in the projection.
template <class Entries, class Real>
DPP_INLINE void fill_rows(const Entries& entries, const WideArrays<Real>& a, i32 top, i32 end) {
  i32 row = top, column = threadIdx.x;
  DPP_ROLLED
  for (;; column += a.threads) {
    while (column > row + 1) column -= ++row + 1;
    if (row >= end) break;
    const Point<D, Real> other = column > row ? entries.center() : a.location(a.slots[column]);
    const Real entry = entries.between(a.location(a.slots[row]), other);
    Real& place = column > row ? a.projection[row] : a.factor[row * (row + 1) / 2 + column];
    place = column == row ? entries.on_diagonal(entry, row) : entry;
  }
  __syncthreads();  // every entry is known
}

// The most rows that are filled at first. Many attempts fail within them.
enum : i32 { first_rows = 24 };

// Add neighbours until the mark fails, or the next is beyond the reach of its margin.
template <class Entries, class Real = typename Entries::Real>
DPP_INLINE WideResult<Real> solve_wide(const Entries& entries, const WideArrays<Real>& a, Real mark,
                                       Real hoped, i32 count) {
  Real intensity = entries.alone();
  WideResult<Real> result = {intensity - mark, -1, none, 0, false, false, false, false};
  bool fragile = false;
  for (i32 top = 0;; top = result.rows) {
    const i32 needed = a.within(entries.reach2(smaller(result.margin, hoped)), count);
    if (needed <= top) return result;
    if (top == a.rows) {
      result.needs_rows = a.distance2[a.slots[top]] <= entries.reach2(result.margin);
      return result;
    }
    const i32 most = top + smaller(larger(top, i32(first_rows)), a.threads);
    const i32 end = smaller(smaller(needed, a.rows), most);
    fill_rows(entries, a, top, end);
    const i32 row = top + threadIdx.x, start = row * (row + 1) / 2;
    Real pivot = row < end ? a.factor[start + row] : 0, left = row < end ? a.projection[row] : 0;
    for (i32 column = 0; column < end; ++column) {
      const Real* above = a.factor + column * (column + 1) / 2;
      if (column >= top) {
        if (row == column) {
          // A neighbour with no pivot left adds nothing to those before it.
          a.factor[start + row] = pivot > Entries::least ? reciprocal_root(pivot) : 0;
          a.projection[row] = left * a.factor[start + row];
        }
        __syncthreads();  // this row is whole
        const Real effect = a.projection[column] * a.projection[column];
        const i32 other = a.neighbours[a.slots[column]];
        intensity -= effect;
        result.margin = intensity - mark, result.rows = column + 1;
        result.met_open |= other == known_open;
        if (other >= 0 && effect > result.worst) result.worst = effect, result.suspect = other;
        result.lost_pivot |= above[column] == 0;
        fragile |= result.lost_pivot || above[column] * above[column] > 1 / Entries::vanishing;
        // In float32 the lower bound is lost with a pivot.
        const bool is_blocked = sizeof(Real) == sizeof(float) || result.met_open;
        result.fails = result.margin < 0 || (fragile && (is_blocked || result.suspect != none));
        if (result.fails) return result;
      }
      if (column < row && row < end) {
        Real entry = a.factor[start + column];
#pragma unroll 4
        for (i32 k = 0; k < column; ++k)
          entry = multiply_add(-a.factor[start + k], above[k], entry);
        a.factor[start + column] = entry *= above[column];
        pivot = multiply_add(-entry, entry, pivot);
        left = multiply_add(-entry, a.projection[column], left);
      }
    }
    hoped = 1;
  }
}

// As NarrowSolve::spread, for a solve of so many rows.
DPP_INLINE float spread_of(const WideArrays<float>& a, i32 rows, float error, float shift) {
  float sum = 1, norm = 1;
  DPP_ROLLED
  for (i32 row = rows - 1; row >= 0; --row) {
    __syncthreads();
    const float* entries = a.factor + row * (row + 1) / 2;
    const float weight = a.projection[row] * entries[row];
    norm += magnitude(weight), sum += weight * weight * shift_factor(row + 1);
    for (i32 k = threadIdx.x; k < row; k += a.threads) a.projection[k] -= entries[k] * weight;
  }
  return shift * sum + error * norm * norm;
}

}  // namespace gpudpp::cuda
