// Quantiles of the Gamma law, with the same bits on every processor. A library's logarithm and
// exponential would differ in the last.
#pragma once

#include "core/waves.hpp"

namespace gpudpp::spectral {

constexpr double log_two = 0.69314718055994531;

// For a positive number that is not subnormal.
DPP_INLINE double portable_log(double x) {
  // Write x as m 2^doublings, with m within a factor sqrt(2) of 1.
  const i64 doublings = i64(bits_of(x) - bits_of(0.70710678118654752)) >> 52;
  const double m = from_bits(bits_of(x) - (u64(doublings) << 52)), s = (m - 1) / (m + 1);
  double atanh_over_s = 0;
  DPP_UNROLL
  for (int n = 21; n > 0; n -= 2) atanh_over_s = atanh_over_s * (s * s) + 1.0 / n;
  return double(doublings) * log_two + 2 * s * atanh_over_s;
}

// It stops short of overflow and of subnormal numbers.
DPP_INLINE double portable_exp(double x) {
  const double kept = smaller(larger(x, -700.0), 700.0);
  const double doublings = (kept * (1 / log_two) + rounder) - rounder;
  double sum = 1;
  DPP_UNROLL
  for (int n = 13; n > 0; --n) sum = 1 + sum * ((kept - doublings * log_two) * (1.0 / n));
  return sum * from_bits(u64(1023 + i64(doublings)) << 52);
}

// The x below which a Gamma(k + 1) variable lies with this chance. Newton's method runs on the
// logarithm of the smaller tail, which is concave, so that it converges from any start.
DPP_INLINE double gamma_quantile(double k, double log_factorial, double chance) {
  const bool lower = chance < 0.5;
  const double a = k + 1, target = portable_log(larger(lower ? chance : 1 - chance, 1e-300));
  const double normal = square_root(larger(-1.6 * (target + log_two), 0.0));
  double x = lower ? a * portable_exp(-normal / square_root(a)) : a + normal * square_root(a);
  for (int round = 0; round < 100; ++round) {
    double sum = 1, term = 1;
    for (double m = 1; term > 1e-15 * sum; ++m) sum += term *= lower ? x / (a + m) : (a - m) / x;
    const double miss =
        k * portable_log(x) - x - log_factorial + portable_log(lower ? sum * x / a : sum) - target;
    x = lower ? x * portable_exp(-miss * sum / a) : x + miss * sum;
    if (magnitude(miss) < 1e-7) break;
  }
  return x;
}

}  // namespace gpudpp::spectral
