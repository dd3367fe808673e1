// The structure factor's sums, for one wave vector or a vector of them.
#pragma once

#include "core/waves.hpp"

namespace gpudpp {

// |sum of exp(2 pi i k.x)|^2 over some points of the unit torus, which are summed `step` at a time.
template <int D, class V, class Location>
DPP_INLINE V power_at(const V (&k)[D], i64 first, i64 end, i64 step, const Location& location) {
  V opposite[D], sums[2] = {};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) opposite[axis] = -k[axis];
  for (; first < end; first += step) {
    V some[2] = {};
    for (i64 row = first; row < smaller(first + step, end); ++row) {
      const Point<D> point = location(row);
      V x[D];
      DPP_UNROLL
      for (int axis = 0; axis < D; ++axis) x[axis] = point.x[axis] - V{};
      some[0] += hartley_wave<D, false>(k, x), some[1] += hartley_wave<D, false>(opposite, x);
    }
    sums[0] += some[0], sums[1] += some[1];
  }
  // The squares of cos + sin at k and at -k average to the squared modulus of exp.
  return (sums[0] * sums[0] + sums[1] * sums[1]) / 2;
}

// A row of a sparse matrix times the powers.
DPP_INLINE double smoothed_power(const double* powers, const i64* starts, const i64* columns,
                                 const double* weights, i64 row) {
  double sum = 0;
  for (i64 i = starts[row]; i < starts[row + 1]; ++i) sum += weights[i] * powers[columns[i]];
  return sum;
}

}  // namespace gpudpp
