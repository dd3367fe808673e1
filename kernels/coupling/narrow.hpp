// The narrow tier: the Schur complement over a few neighbours in float32, with a bound on its
// error. A decision stands only if the mark lies outside that bound, so no pattern depends on this
// rounding. docs/exactness.md derives the bound.
//
// `Real` is float for a GPU's thread, and a vector with a decision in each lane for a CPU.
#pragma once

#include "coupling/screening.hpp"

namespace gpudpp {

// Both tables are indexed by the leading bits of a float, with four entries to an octave.
[[maybe_unused]] constexpr int narrow_row_shift = 21;

struct alignas(16) Cubic {
  float c[4];
};

// See gpudpp/_plan/narrow.py. Lengths are in a unit that suits the table of J.
struct NarrowScale {
  double per_length;
  float cell_side[3];
  float slop;     // the most by which float32 can put a distance out
  float widest2;  // no narrow search looks further
  float error;    // of each entry of J / H, the factor's rounding included
};

// J / H at a squared distance. It is NaN where the table is not to be trusted, as at a cusp.
template <class Table, class Real>
DPP_INLINE Real narrow_j(const Table& table, Real r2) {
  using Word = decltype(bits_of(r2));
  const Word bits = bits_of(r2 + 1.0f);
  const Word row = (bits >> narrow_row_shift) - (127 << 2);
  const Real t = float_from_bits((bits & ((1u << narrow_row_shift) - 1)) | 127u << 23) - 1.125f;
  Real c[4];
  table.cubic(smaller(row, Word{} + (Table::size - 1)), c);
  return multiply_add(multiply_add(multiply_add(c[3], t, c[2]), t, c[1]), t, c[0]);
}

// How far a search must have looked for this margin to accept. It is infinite unless the margin is
// positive, and so for NaN.
template <class Table, class Real>
DPP_INLINE Real narrow_reach2(const Table& table, Real margin) {
  using Word = decltype(bits_of(margin));
  constexpr u32 least = (127 << 2) - Table::size, most = (127 << 2) - 1;
  const Word bits = bits_of(margin > 0 ? margin : Real{}) >> narrow_row_shift;
  return table.reach2(smaller(larger(bits, Word{} + least), Word{} + most) - least);
}

// Call with constant rows, as from an unrolled loop, and a GPU keeps all of it in registers.
template <int D, int Rows, class Real>
struct NarrowSolve {
  Real offset[Rows][D];  // from the event to each neighbour
  Real triangle[Rows * (Rows + 1) / 2];
  Real projection[Rows];
  Real intensity;

  // Cholesky's, with the reciprocal of the diagonal on the diagonal.
  DPP_INLINE Real& factor(int row, int column) { return triangle[row * (row + 1) / 2 + column]; }

  // Add the neighbour at offset[row]. Returns what it takes from the intensity.
  template <class Table>
  DPP_INLINE Real add_row(const Table& table, int row) {
    const Real origin[D] = {};
    Real pivot = Real{} + 1, left = narrow_j(table, distance2(offset[row], origin));
    DPP_UNROLL_ON_GPU
    for (int column = 0; column < row; ++column) {
      Real entry = narrow_j(table, distance2(offset[row], offset[column]));
      DPP_UNROLL_ON_GPU
      for (int k = 0; k < column; ++k)
        entry = multiply_add(-factor(row, k), factor(column, k), entry);
      factor(row, column) = entry *= factor(column, column);
      pivot = multiply_add(-entry, entry, pivot);
      left = multiply_add(-entry, projection[column], left);
    }
    // A pivot this small makes the error infinite, so the floor never reaches a verdict.
    factor(row, row) = reciprocal_root(larger(Real{} + 1e-12f, pivot));
    projection[row] = left *= factor(row, row);
    intensity = multiply_add(-left, left, intensity);
    return left * left;
  }

  // The most by which the intensity can be out if each entry of J is out by `error`. That is
  // error (1 + |w|_1)^2 / (1 - error |y|^2), where w holds the solve's weights and y bounds the row
  // sums of the factor's inverse. Rows that were never added must be zero. Call it once, last.
  DPP_INLINE Real spread(float error, int rows) {
    Real y[Rows], strain = {};
    DPP_UNROLL_ON_GPU
    for (int row = 0; row < rows; ++row) {
      y[row] = Real{} + 1;
      DPP_UNROLL_ON_GPU
      for (int k = 0; k < row; ++k) y[row] = multiply_add(magnitude(factor(row, k)), y[k], y[row]);
      y[row] *= factor(row, row);
      strain = multiply_add(y[row], y[row] * error, strain);
    }
    Real norm = Real{} + 1;
    DPP_UNROLL_ON_GPU
    for (int row = rows - 1; row >= 0; --row) {
      const Real weight = projection[row] * factor(row, row);
      norm += magnitude(weight);
      DPP_UNROLL_ON_GPU
      for (int k = 0; k < row; ++k)
        projection[k] = multiply_add(-factor(row, k), weight, projection[k]);
    }
    // Up to a strain of 1/2, 1 / (1 - strain) is at most 1 + 2 strain. No margin is above 1.
    return strain < 0.5f ? error * norm * norm * (1 + 2 * strain) : Real{} + 1e30f;
  }

  static DPP_INLINE Real distance2(const Real (&a)[D], const Real (&b)[D]) {
    Real sum = (a[0] - b[0]) * (a[0] - b[0]);
    DPP_UNROLL_ON_GPU
    for (int axis = 1; axis < D; ++axis)
      sum = multiply_add(a[axis] - b[axis], a[axis] - b[axis], sum);
    return sum;
  }
};

}  // namespace gpudpp
