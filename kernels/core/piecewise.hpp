// A function of one variable as a Chebyshev series on each of some intervals.
#pragma once

#include "core/portable.hpp"

namespace gpudpp {

// See gpudpp/_core/numerics/piecewise.py. It is 0 past its last edge.
struct Piecewise {
  enum { terms = 16 };
  const double* edges;
  const double* series;
  i64 pieces;
};

DPP_INLINE double value_at(const Piecewise& table, double x) {
  if (x > table.edges[table.pieces]) return 0;
  i64 piece = 0;
  for (i64 left = table.pieces; left > 1; left -= left / 2) {
    piece += table.edges[piece + left / 2] <= x ? left / 2 : 0;
  }
  const double low = table.edges[piece], *series = table.series + piece * Piecewise::terms;
  const double t = 2 * (x - low) / (table.edges[piece + 1] - low) - 1;
  double last = 0, before = 0;
  DPP_UNROLL
  for (int n = Piecewise::terms - 1; n > 0; --n) {
    const double next = 2 * t * last + (series[n] - before);
    before = last, last = next;
  }
  return t * last + (series[0] - before);
}

}  // namespace gpudpp
