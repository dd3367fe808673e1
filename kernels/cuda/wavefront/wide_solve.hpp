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
  Kernel<D, along_axis, EntryOf<double>::Type> kernel;
  static constexpr double least = 0, vanishing = vanishing_pivot<along_axis>;  // pivots

  DPP_INLINE double alone() const { return 1; }
  DPP_INLINE Point<D> center() const { return kernel.center; }
  DPP_INLINE double on_diagonal(double entry, i32) const { return along_axis ? entry : 1; }
  DPP_INLINE auto between(const Point<D>& a, const Point<D>& b) const {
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
  bool fails, met_open, needs_rows, is_fragile, lost_pivot;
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
  // Row r has r + 2 of them, so they are numbered as in a triangle that is one larger.
  DPP_ROLLED
  for (i32 i = triangle(top + 1) + threadIdx.x; i < triangle(end + 1); i += a.threads) {
    const float area = float(2 * i + 1);
    i32 row = i32(area * reciprocal_root(area)) - 1;
    row -= triangle(row + 1) > i;
    const i32 column = i - triangle(row + 1);
    const Point<D, Real> other = column > row ? entries.center() : a.location(a.slots[column]);
    using Entry = typename WideArrays<Real>::Entry;
    const Entry entry = entries.between(a.location(a.slots[row]), other);
    Entry& place = column > row ? a.projection[row] : a.factor[triangle(row) + column];
    place = column == row ? Entry{entries.on_diagonal(real_part(entry), row)} : entry;
  }
  __syncthreads();  // every entry is known
}

// Count a finished row against the mark.
template <class Entries, class Real>
DPP_INLINE void count_row(const WideArrays<Real>& a, i32 row, WideResult<Real>& result) {
  const Real effect = squared_modulus(a.projection[row]),
             inverse = real_part(a.factor[triangle(row) + row]);
  const i32 other = a.neighbours[a.slots[row]];
  result.margin -= effect, result.rows = row + 1;
  result.met_open |= other == known_open;
  if (other >= 0 && effect > result.worst) result.worst = effect, result.suspect = other;
  result.fails = result.margin < 0;
  if (!result.is_fragile && inverse > 0 && inverse * inverse <= 1 / Entries::vanishing) return;
  result.is_fragile = true, result.lost_pivot |= inverse == 0;
  // In float32 the lower bound is lost with a pivot.
  result.fails |= sizeof(Real) == sizeof(float) || result.met_open || result.suspect != none;
}

// Turn the rows from `top` to `end` into the factor's, as far as the first that fails the mark.
template <class Entries, class Real>
DPP_INLINE void factor_rows(const WideArrays<Real>& a, i32 top, i32 end, WideResult<Real>& result) {
  constexpr int panel = 4;  // columns that share a pass over the earlier ones
  const i32 row = top + threadIdx.x;
  using Entry = typename WideArrays<Real>::Entry;
  Entry *entries = a.factor + triangle(row), left = row < end ? a.projection[row] : Entry{};
  Real pivot = row < end ? real_part(entries[row]) : 0;
  for (i32 first = 0, last; first < end; first = last + 1) {
    last = smaller(first + panel, first < top ? top : end) - 1;
    const Entry* above[panel];
    Entry sums[panel] = {};
    DPP_UNROLL
    for (int j = 0; j < panel; ++j) above[j] = a.factor + triangle(smaller(first + j, last));
    DPP_UNROLL
    for (int j = 0; j < panel; ++j) {
      const i32 column = first + j;
      if (column > last) break;
      if (column >= top) {
        if (row == column) {
          // A neighbour with no pivot left adds nothing to those before it.
          const Real inverse = pivot > Entries::least ? reciprocal_root(pivot) : 0;
          entries[row] = Entry{inverse}, a.projection[row] = left * inverse;
        }
        __syncthreads();  // this row is whole
        count_row<Entries>(a, column, result);
        if (result.fails) return;
      }
      if (row <= column || row >= end) continue;
      DPP_UNROLL_BY(2)
      for (i32 k = 0; j == 0 && k < first; ++k) {
        DPP_UNROLL
        for (int i = 0; i < panel; ++i)
          sums[i] = multiply_add(entries[k], conjugate(above[i][k]), sums[i]);
      }
      // Each of the earlier sums has given way to its entry.
      DPP_UNROLL
      for (int i = 0; i < j; ++i)
        sums[j] = multiply_add(sums[i], conjugate(above[j][first + i]), sums[j]);
      entries[column] = sums[j] = (entries[column] - sums[j]) * real_part(above[j][column]);
      pivot = real_part(multiply_add(-sums[j], conjugate(sums[j]), Entry{pivot}));
      left = multiply_add(-sums[j], a.projection[column], left);
    }
  }
}

// The most rows that are filled at first. Many attempts fail within them.
enum : i32 { first_rows = 24 };

// Add neighbours until the mark fails, or the next is beyond the reach of its margin. The first
// rows are those that the margin hoped for would need.
template <class Entries, class Real = typename Entries::Real>
DPP_INLINE WideResult<Real> solve_wide(const Entries& entries, const WideArrays<Real>& a, Real mark,
                                       Real hoped, i32 count) {
  WideResult<Real> result = {entries.alone() - mark, -1, none};
  for (; !result.fails; hoped = 1) {
    const i32 needed = a.within(entries.reach2(smaller(result.margin, hoped)), count);
    const i32 top = result.rows, most = top + smaller(larger(top, i32(first_rows)), a.threads);
    const i32 end = smaller(smaller(needed, a.rows), most);
    result.needs_rows = needed > top;
    if (end <= top) break;
    fill_rows(entries, a, top, end);
    factor_rows<Entries>(a, top, end, result);
  }
  result.needs_rows &= !result.fails;
  return result;
}

// As NarrowSolve::spread, for a solve of so many rows.
DPP_INLINE float spread_of(const WideArrays<float>& a, i32 rows, float error, float shift) {
  float sum = 1, norm = 1;
  DPP_ROLLED
  for (i32 row = rows - 1; row >= 0; --row) {
    __syncthreads();
    const float* entries = a.factor + triangle(row);
    const float weight = a.projection[row] * entries[row];
    norm += magnitude(weight), sum += weight * weight * shift_factor(row + 1);
    for (i32 k = threadIdx.x; k < row; k += a.threads) a.projection[k] -= entries[k] * weight;
  }
  return shift * sum + error * norm * norm;
}

}  // namespace gpudpp::cuda
