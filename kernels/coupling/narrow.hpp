// The narrow tier: the Schur complement over a few neighbours in float32, with a bound on its
// error. A decision stands only if the mark lies outside that bound, so no pattern depends on this
// rounding. docs/exactness.md derives the bound.
//
// `Real` is float for a GPU's thread, and a vector with a decision in each lane for a CPU.
#pragma once

#include "coupling/screening.hpp"

namespace gpudpp {

// The table of J is indexed by the leading bits of a float, with four entries to an octave.
[[maybe_unused]] constexpr int narrow_row_shift = 21;

struct alignas(16) Cubic {
  float c[4];
};

// See gpudpp/_plan/tables/narrow.py. Lengths are in a unit that suits the table of J.
struct NarrowScale {
  double per_length;
  float cell_side[3];
  float slop;     // the most by which float32 can put a distance out
  float widest2;  // no narrow search looks further
  float usual2;   // nor does a first one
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
// positive, and so for NaN. The table has 2^Bits entries to an octave.
template <int Bits = 2, class Table, class Real>
DPP_INLINE Real narrow_reach2(const Table& table, Real margin) {
  using Word = decltype(bits_of(margin));
  constexpr u32 least = (127 << Bits) - Table::size, most = (127 << Bits) - 1;
  const Word bits = bits_of(margin > 0 ? margin : Real{}) >> (23 - Bits);
  return table.reach2(smaller(larger(bits, Word{} + least), Word{} + most) - least);
}

// The cell that holds x, among those that part each octave of x + 1 into 2^Bits. `within` gets the
// position in it, from -1/2 to 1/2.
template <int Bits, class Real>
DPP_INLINE auto octave_cell(Real x, Real& within) {
  const auto bits = bits_of(x + 1.0f);
  within = float_from_bits(bits << (9 + Bits) >> 9 | 127u << 23) - 1.5f;
  return (bits >> (23 - Bits)) - (127u << Bits);
}

// The correlation that R gives two points, at the offsets a and b along the axis from the candidate
// and the squared distance r2. It is NaN where the table is not to be trusted.
template <int D, class Table, class Real>
DPP_INLINE Real narrow_r(const Table& table, Real a, Real b, Real r2) {
  const PolarCells& polar = table.polar();
  const Real inverse = reciprocal_root(r2 + 1e-30f);
  const Real depth = smaller(-2.0f * larger(a, b), Real{} + polar.deepest);
  Real x, y = {}, z, c[PolarCells::terms];
  auto cell =
      octave_cell<PolarCells::distance_bits>(smaller(r2 * inverse, Real{} + polar.farthest), x) *
          polar.layer +
      octave_cell<PolarCells::depth_bits>(larger(depth, Real{}), z);
  if constexpr (D > 1) {
    const Real cosine = smaller(magnitude(a - b) * inverse, Real{} + 0.9999999f);
    cell += octave_cell<PolarCells::angle_bits>(cosine, y) * polar.row;
  }
  table.polar_cell(cell, c);
  const auto line = [](Real first, Real second, Real t) { return multiply_add(second, t, first); };
  const Real in_x = line(c[0], line(c[1], line(c[2], c[3], x), x), x);
  const Real with_y = line(line(c[4], c[5], x), line(c[6], c[7], y), y);
  const Real with_z = line(line(c[8], c[9], x), line(line(c[10], c[11], x), c[12], y), y);
  const Real with_z2 = line(line(c[13], c[14], x), c[15], y);
  return line(line(in_x, with_y, y), line(with_z, with_z2, z), z);
}

// Let each entry be out by at most e. For any numbers f_i, Cauchy and Schwarz put the errors
// between plus and minus the diagonal matrix of e f_i times the sum of all 1 / f_j. A solve takes
// that off its diagonal, so its intensity is a lower bound. The event is row 0, and near rows
// matter most.
DPP_INLINE float shift_factor(int row) { return float(smaller(row + 1, 16)); }

// What is taken off row 0. Each 1 / f_j is 1 / 16, but for excesses that sum to under 2.39.
DPP_INLINE float diagonal_shift(float error, int neighbours) {
  return error * (2.39f + float(neighbours + 1) / 16);
}

[[maybe_unused]] constexpr float least_pivot = 1e-8f;

// Call with constant rows, as from an unrolled loop, and a GPU keeps all of it in registers.
template <int D, int Rows, class Real, bool AlongAxis>
struct NarrowSolve {
  Real offset[Rows][D];  // from the event to each neighbour
  Real triangle[Rows * (Rows + 1) / 2];
  Real projection[Rows];
  Real intensity;
  float error, shift;  // of each entry, and of the event's entry on the diagonal

  DPP_INLINE void start(float entry_error, int rows) {
    error = entry_error, shift = diagonal_shift(error, rows);
    intensity = Real{} + (1 - shift);
  }

  // Cholesky's, with the reciprocal of the diagonal on the diagonal.
  DPP_INLINE Real& factor(int row, int column) { return triangle[row * (row + 1) / 2 + column]; }

  template <class Table>
  static DPP_INLINE Real between(const Table& table, const Real (&a)[D], const Real (&b)[D]) {
    if constexpr (AlongAxis) {
      return narrow_r<D>(table, a[D - 1], b[D - 1], distance2(a, b));
    } else {
      return narrow_j(table, distance2(a, b));
    }
  }

  // Add the neighbour at offset[row]. Returns what it takes from the intensity.
  template <class Table>
  DPP_INLINE Real add_row(const Table& table, int row) {
    const Real origin[D] = {};
    Real pivot = Real{} + (1 - shift * shift_factor(row + 1));
    Real left = between(table, offset[row], origin);
    DPP_UNROLL_ON_GPU
    for (int column = 0; column < row; ++column) {
      Real entry = between(table, offset[row], offset[column]);
      DPP_UNROLL_ON_GPU
      for (int k = 0; k < column; ++k)
        entry = multiply_add(-factor(row, k), factor(column, k), entry);
      factor(row, column) = entry *= factor(column, column);
      pivot = multiply_add(-entry, entry, pivot);
      left = multiply_add(-entry, projection[column], left);
    }
    // A row with no pivot fails any mark, with so large a weight that the failure is no verdict.
    factor(row, row) = reciprocal_root(larger(Real{} + least_pivot, pivot));
    projection[row] = left = (pivot < least_pivot ? Real{} + 1 : left) * factor(row, row);
    intensity = multiply_add(-left, left, intensity);
    return left * left;
  }

  // The most by which the true intensity can be higher. That is the least of a quadratic form, and
  // so at most the form at this solve's weights. Rows that were never added must be zero. Call it
  // once, last.
  DPP_INLINE Real spread(int rows) {
    Real sum = Real{} + 1, norm = sum;
    DPP_UNROLL_ON_GPU
    for (int row = rows - 1; row >= 0; --row) {
      const Real weight = projection[row] * factor(row, row);
      norm += magnitude(weight);
      sum = multiply_add(weight, weight * shift_factor(row + 1), sum);
      DPP_UNROLL_ON_GPU
      for (int k = 0; k < row; ++k)
        projection[k] = multiply_add(-factor(row, k), weight, projection[k]);
    }
    return shift * sum + error * norm * norm;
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
