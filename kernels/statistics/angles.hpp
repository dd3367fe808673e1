// Inverse trigonometry that gives the same bits on every processor, within a few of the last.
#pragma once

#include "statistics/records.hpp"

namespace gpudpp {

constexpr double pi = 3.14159265358979323846;

DPP_INLINE double clamped(double x, double low, double high) {
  return x < low ? low : high < x ? high : x;
}

// atan2
DPP_INLINE double angle_of(double y, double x) {
  const double low = smaller(magnitude(x), magnitude(y)), high = larger(magnitude(x), magnitude(y));
  // Turn back by the nearest multiple of pi / 8, which leaves a tangent under 0.2.
  const double eighths = low > 0.668 * high ? 2 : low > 0.199 * high ? 1 : 0;
  const double known = eighths == 1 ? 0.41421356237309504880 : eighths / 2;
  const double t = high > 0 ? (low - known * high) / (high + known * low) : 0, s = t * t;
  double even = 0, odd = 0;
  DPP_UNROLL
  for (int n = 21; n > 0; n -= 4)
    even = even * (s * s) + 1.0 / n, odd = odd * (s * s) + 1.0 / (n + 2);
  double angle = eighths * (pi / 8) + t * (even - s * odd);
  if (magnitude(y) > magnitude(x)) angle = pi / 2 - angle;
  if (x < 0) angle = pi - angle;
  return bits_of(y) >> 63 ? -angle : angle;
}

DPP_INLINE double arc_cosine(double x) { return angle_of(square_root((1 - x) * (1 + x)), x); }

}  // namespace gpudpp
