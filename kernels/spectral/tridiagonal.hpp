// The matrix models of the GUE and of Laguerre's and Jacobi's ensembles (Dumitriu and Edelman,
// 2002; Killip and Nenciu, 2004), and their eigenvalues. Every processor gives the same bits. The
// specification is gpudpp/_engines/reference/tridiagonal.py.
#pragma once

#include "spectral/draws.hpp"
#include "spectral/gamma.hpp"
#include "spectral/records.hpp"

namespace gpudpp::spectral {

DPP_INLINE double normal(Draws& draws) {
  const double radius = square_root(-portable_log(1 - draws.next()));
  return radius * wave<false>(draws.next());
}

// The logarithm of a Gamma variable (Marsaglia and Tsang, 2000), which may itself underflow.
DPP_INLINE double log_gamma_variable(double shape, Draws& draws) {
  const double lowered = shape < 1 ? portable_log(1 - draws.next()) / shape : 0;
  const double offset = shape + (shape < 1) - 1.0 / 3;
  for (;;) {
    const double z = normal(draws), root = 1 + z / square_root(9 * offset);
    const double height = portable_log(1 - draws.next()), cube = root * root * root;
    if (root < 1e-90) continue;
    const double log_cube = portable_log(cube);
    if (height < z * z / 2 + offset * (1 - cube + log_cube)) {
      return lowered + log_cube + portable_log(offset);
    }
  }
}

// The matrix is held as L D L*: each entry of D, followed by that times the square of L's below it.
// Returns a bound on its eigenvalues.
DPP_INLINE double draw_matrix(const MatrixModel& model, u64 replicate, double* entries) {
  Draws draws(model.key, replicate, 0);
  double rest = 1, before = 0, most[2] = {};
  for (i64 j = 0; j < 2 * model.n - 1; ++j) {
    const double left = double(model.n - (j + 1) / 2);
    const bool is_below = j % 2;
    const double shape = is_below ? left : left + model.low_power;
    if (model.family == Family::hermite) {
      entries[j] = is_below ? portable_exp(log_gamma_variable(left, draws)) / before
                            : normal(draws) - model.lower - before;
    } else if (model.family == Family::laguerre) {
      entries[j] = portable_exp(log_gamma_variable(shape, draws));
    } else {
      const double first = log_gamma_variable(shape, draws);
      const double other = left + model.high_power + (is_below ? 1 + model.low_power : 0);
      const double odds = portable_exp(log_gamma_variable(other, draws) - first);
      entries[j] = rest / (1 + odds), rest = odds / (1 + odds);
    }
    before = entries[j];
    is_below ? most[1] = larger(most[1], before) : most[0] = larger(most[0], before);
  }
  entries[2 * model.n - 1] = 0;
  const double root = square_root(most[0]) + square_root(most[1]);
  return 1.001 * root * root;
}

// The eigenvalues of these ranks, each by Newton's method within a bracket. The pivots of the
// shifted matrix count those below x, and keep even the tiniest accurate. No lane affects another.
template <int Count>
DPP_INLINE void find_eigenvalues(const double* entries, i64 n, double bound,
                                 const Float64xN (&ranks)[Count], Float64xN (&x)[Count]) {
  using V = Float64xN;
  const V zero = {}, one = zero + 1;
  V low[Count] = {}, high[Count], last[Count], done[Count] = {};
  DPP_UNROLL
  for (int c = 0; c < Count; ++c) {
    high[c] = last[c] = zero + bound, x[c] = ranks[c] == 0 ? zero : high[c] / 2;
  }
  for (bool is_done = false; !is_done;) {
    V shift[Count], slope[Count], sum[Count] = {}, below[Count] = {};
    DPP_UNROLL
    for (int c = 0; c < Count; ++c) shift[c] = -x[c], slope[c] = -one;
    for (i64 i = 0; i < n; ++i) {
      DPP_UNROLL
      for (int c = 0; c < Count; ++c) {
        const V reciprocal = 1 / (entries[2 * i] + shift[c] + 1e-120);
        const V term = slope[c] * reciprocal, ratio = entries[2 * i + 1] * reciprocal;
        below[c] += reciprocal < 0 ? one : zero, sum[c] += term;
        shift[c] = shift[c] * ratio - x[c], slope[c] = entries[2 * i] * ratio * term - 1;
      }
    }
    is_done = true;
    DPP_UNROLL
    for (int c = 0; c < Count; ++c) {
      const V step = -1 / sum[c], length = magnitude(step), next = x[c] + step;
      const auto is_past = below[c] > ranks[c];
      high[c] = is_past ? x[c] : high[c], low[c] = is_past ? low[c] : x[c];
      const auto is_sound = (below[c] == ranks[c] + (step < 0 ? one : zero)) & (low[c] <= next) &
                            (next <= high[c]) & (length <= last[c] / 2);
      const auto ends =
          (is_sound & (length <= 1e-13 * x[c])) | (high[c] - low[c] <= 1e-15 * high[c] + 1e-110);
      last[c] = is_sound ? length : high[c] - low[c];
      x[c] = done[c] > 0 ? x[c] : is_sound ? next : (low[c] + high[c]) / 2;
      done[c] = ends ? one : done[c];
      is_done &= least(done[c]) > 0;
    }
  }
}

DPP_INLINE double point_of(const MatrixModel& model, double eigenvalue) {
  const double stretch = model.family == Family::jacobi ? 2 : 1;
  return smaller(model.lower + stretch * eigenvalue, model.upper);
}

}  // namespace gpudpp::spectral
