// Orthonormal polynomials along one axis, and draws from their squares times their weight. The
// tables come from gpudpp/_spectra/polynomials.py.
#pragma once

#include "spectral/draws.hpp"
#include "spectral/gamma.hpp"
#include "spectral/records.hpp"

namespace gpudpp::spectral {

struct Polynomials {
  static constexpr double large = 0x1p300;

  const Weight& weight;
  const double* recurrence;  // for each degree: the mean, and the spreads below it and above it
  const double* edges;
  const double* heights;  // by degree and cell
  const double* totals;
  i64 cells;

  DPP_INLINE Polynomials(const Tabled& t, i64 axis)
      : weight(t.weights[axis]),
        recurrence(t.table + 3 * axis * t.rows),
        edges(t.edges + axis * (t.columns + 1)),
        heights(t.heights + axis * t.rows * t.columns),
        totals(t.totals + axis * t.rows * (t.columns + 1)),
        cells(t.columns) {}

  DPP_INLINE double next(i64 degree, double x, double value, double before) const {
    const double* terms = recurrence + 3 * degree;
    return ((x - terms[0]) * value - terms[1] * before) * terms[2];
  }

  // The values of the first degrees, all times one factor that makes the largest 1.
  DPP_INLINE void values_at(double x, i64 count, double* values) const {
    double value = 1, before = 0, largest = 1;
    for (i64 degree = 0; degree < count; ++degree) {
      if (magnitude(value) > large) {
        for (i64 j = 0; j < degree; ++j) values[j] /= large;
        value /= large, before /= large, largest /= large;
      }
      values[degree] = value, largest = larger(largest, magnitude(value));
      value = next(degree, x, value, before), before = values[degree];
    }
    for (i64 j = 0; j < count; ++j) values[j] *= 1 / largest;
  }

  DPP_INLINE double log_square(i64 degree, double x) const {
    double value = 1, before = 0, scale = 0;
    for (i64 k = 0; k < degree; ++k) {
      const double later = next(k, x, value, before);
      before = value, value = later;
      if (magnitude(value) > large) value /= large, before /= large, scale += 300 * log_two;
    }
    return 2 * (scale + log(magnitude(value)));
  }

  // By rejection under a height in each cell. Where the weight is infinite at an end, the last
  // cell's proposals follow that power, and its height leaves the power out.
  DPP_INLINE double draw(i64 degree, Draws& draws) const {
    for (;;) {
      const i64 cell = step_below(totals + degree * (cells + 1), cells, draws.next());
      const bool is_low = cell == 0 && weight.low_power < 0;
      const bool is_high = cell == cells - 1 && weight.high_power < 0;
      double share = 1 - draws.next();
      if (is_low || is_high) {
        const double power = is_low ? weight.low_power : weight.high_power;
        share = portable_exp(portable_log(share) / (1 + power));
      }
      const double step = share * (edges[cell + 1] - edges[cell]);
      const double x = is_high ? edges[cells] - step : smaller(edges[cell] + step, edges[cell + 1]);
      double density = log_square(degree, x) + weight.constant;
      density += x * (weight.linear + x * weight.square);
      if (weight.low_power != 0 && !is_low) density += weight.low_power * log(x - edges[0]);
      if (weight.high_power != 0 && !is_high) density += weight.high_power * log(edges[cells] - x);
      if (log(draws.next() * heights[degree * cells + cell]) < density) return x;
    }
  }
};

}  // namespace gpudpp::spectral
