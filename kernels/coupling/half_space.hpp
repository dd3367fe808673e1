// R / H between two locations, on the half-space that ends at a candidate: what the coupling along
// an axis has in place of J. The axis is the last coordinate. gpudpp/_plan/axis builds the tables.
#pragma once

#include "core/domain.hpp"
#include "core/numbers.hpp"
#include "core/waves.hpp"

namespace gpudpp {

constexpr int spline_terms = 6;

DPP_INLINE double sum_of_lanes(Float64xN x) {
  double lanes[width];
  store(lanes, x);
  DPP_UNROLL
  for (int half = width / 2; half > 0; half /= 2) {
    for (int i = 0; i < half; ++i) lanes[i] += lanes[i + half];
  }
  return lanes[0];
}

// Where each of four lengths lies on its grid, and the weights of the quintic B-splines there.
struct SplineWeights {
  enum { padded = width > 2 ? 8 : spline_terms };
  i32 first[4];
  alignas(8 * width) double of[4][padded];

  DPP_INLINE SplineWeights(const SplineGrids& grids, const double (&x)[4]) {
    // Each column is a polynomial in the position between two knots, with its highest power first.
    DPP_TABLE double powers[spline_terms][8] = {{-1, 5, -10, 10, -5, 1}, {5, -20, 30, -20, 5},
                                                {-10, 20, 0, -20, 10},   {10, 20, -60, 20, 10},
                                                {-5, -50, 0, 50, 5},     {1, 26, 66, 26, 1}};
    double between[4];
    DPP_UNROLL
    for (int i = 0; i < 4; ++i) {
      const double root = square_root(square_root(x[i] + grids.shift[i]));
      const double position = grids.root[i] * root + (grids.even[i] * x[i] - grids.start[i]);
      const double within = smaller(position, grids.end[i]);
      first[i] = i32(within), between[i] = within - first[i];
    }
    DPP_UNROLL
    for (int i = 0; i < 4; ++i) {
      DPP_UNROLL
      for (int k = 0; k < spline_terms; k += width) {
        Float64xN sum = load(powers[0] + k);
        DPP_UNROLL
        for (int n = 1; n < spline_terms; ++n)
          sum = multiply_add(sum, between[i] - Float64xN{}, load(powers[n] + k));
        store(of[i] + k, sum);
      }
    }
  }
};

// The sum of rows of coefficients, `stride` apart, by the weights of one length.
DPP_INLINE Float64xN weighted_rows(const double* rows, i32 stride, const double* weights) {
  Float64xN sum = load(rows) * weights[0];
  DPP_UNROLL
  for (int k = 1; k < spline_terms; ++k)
    sum = multiply_add(load(rows + k * stride), weights[k] - Float64xN{}, sum);
  return sum;
}

// The weights sum to 120 along each axis, which the coefficients allow for. A load may pass the
// end of a row or a table by two numbers, which must be finite. `a` and `b` are offsets from the
// candidate.
template <int D>
DPP_CALLED double r_between(const Domain& domain, const Tables& tables, const Point<D>& a,
                            const Point<D>& b) {
  const HalfSpace& table = domain.half_space;
  double across2 = 0;
  DPP_UNROLL
  for (int axis = 0; axis + 1 < D; ++axis) {
    across2 += (a.x[axis] - b.x[axis]) * (a.x[axis] - b.x[axis]);
  }
  const double nearer = -larger(a.x[D - 1], b.x[D - 1]), deeper = -smaller(a.x[D - 1], b.x[D - 1]);
  const double along = deeper - nearer;
  // Only given points lie ahead, at a negative depth. They have sheets of their own.
  const i32 sheet = is_general && nearer < 0 ? 1 + (deeper < 0) : 0;
  double lengths[4] = {sheet == 2 ? -deeper : magnitude(nearer), sheet == 1 ? deeper : along,
                       D == 2 ? magnitude(a.x[0] - b.x[0]) : square_root(across2),
                       square_root(across2 + along * along)};
  for (double& length : lengths) length *= table.per_length;
  const SplineWeights weights(table.grids, lengths);

  const i32 row = table.widths, layer = table.depths * row;
  const double* kernel = tables.reals + table.kernel_at + weights.first[3];
  const double* corner = tables.reals + table.sheets_at + weights.first[1] * row +
                         (sheet * table.depths + weights.first[0]) * layer + weights.first[2];
  Float64xN parts[(spline_terms + width - 1) / width] = {}, sum = {};
  DPP_UNROLL
  for (int i = 0; i < (D > 1 ? spline_terms : 1); ++i) {
    DPP_UNROLL
    for (int k = 0; k < spline_terms; k += width) {
      // On a line the sheets have one width, and the terms go along their second axis.
      parts[k / width] +=
          D == 1 ? weighted_rows(corner + k, layer, weights.of[0])
                 : weighted_rows(corner + i * layer + k, row, weights.of[1]) * weights.of[0][i];
    }
  }
  DPP_UNROLL
  for (int k = 0; k < spline_terms; k += width) {
    sum += parts[k / width] * load(weights.of[D == 1 ? 1 : 2] + k) +
           load(kernel + k) * load(weights.of[3] + k);
  }
  return sum_of_lanes(sum);
}

// The same for Ginibre, by the formula in gpudpp/_plan/axis/ginibre.py.
DPP_CALLED Complex64 complex_r_between(const Domain& domain, const Tables& tables,
                                       const Point<2>& a, const Point<2>& b) {
  constexpr double edge_layer = 4, half_pi = 1.5707963267948966, root_of_half = 0.7071067811865476;
  const HalfSpace& table = domain.half_space;
  const double depth = -0.5 * (a.x[1] + b.x[1]) * table.per_length;
  const double across = (a.x[0] - b.x[0]) * table.per_length;
  const double along = (a.x[1] - b.x[1]) * table.per_length;
  const SplineWeights weights(table.grids, {larger(depth + edge_layer, 0.0), 0, magnitude(across)});
  const double* corner =
      tables.reals + table.sheets_at + weights.first[0] * table.widths + weights.first[2];
  double parts[2];
  DPP_UNROLL
  for (int part = 0; part < 2; ++part, corner += table.depths * table.widths) {
    Float64xN sum = {};
    DPP_UNROLL
    for (int k = 0; k < spline_terms; k += width) {
      sum += weighted_rows(corner + k, table.widths, weights.of[0]) * load(weights.of[2] + k);
    }
    parts[part] = sum_of_lanes(sum);
  }
  const Complex64 phase = {wave<true>(depth * across), wave<true>(depth * across - 0.25)};
  return multiply_add(phase, {parts[0], across < 0 ? -parts[1] : parts[1]}, {}) *
         (root_of_half * floored_exp(-half_pi * along * along));
}

// The words "birth" and "horizon" keep their meaning along an axis: a candidate is open if it was
// born before the horizon, and it counts as born the earlier, the farther its cell lies from the
// cells that are wanted. Those that are to be returned are born at 0.
DPP_INLINE double birth_in(const Domain& domain, const i64 (&cell)[3], const Tile& wanted) {
  i64 outside = 0;
  DPP_UNROLL
  for (int axis = 0; axis < 3; ++axis) {
    const i64 step = cell[axis] - wanted.first[axis];
    const i64 past = step < 0 ? step + domain.cells[axis] : step;
    outside = larger(outside, smaller(past + 1 - wanted.counts[axis], domain.cells[axis] - past));
  }
  return outside ? -1 - domain.half_space.age_per_cell * double(outside) : 0;
}

// In place of an event's life, given its cell's birth. The uniform that would be the life thins.
DPP_INLINE Float64xN age_of(const Domain& domain, double born, Float64xN uniform) {
  return (uniform < domain.half_space.retention ? Float64xN{} : Float64xN{} + 0.5) - born;
}

// A cell's clock starts here, and its ticks above 0 are the candidates. An empty past has none.
DPP_INLINE double first_tick(const Domain& domain, i64 cell_along) {
  const HalfSpace& table = domain.half_space;
  return table.first_empty <= cell_along && cell_along < table.end_empty ? 0 : 1;
}

}  // namespace gpudpp
