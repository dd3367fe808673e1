// cos(2 pi k.x) + sin(2 pi k.x) for each place x (rows) and mode k (columns), while |k.x| << 2^51.
#pragma once

#include "cpu/tasks.hpp"

namespace gpudpp::cpu {

template <int D>
void hartley(const HartleyTask& task) {
  auto [places, count, modes, size, d, out] = task;
  // Taylor's series of sin(2 pi t) / t in t^2, which is exact to rounding for |t| <= 1/4.
  double series[11] = {2 * 3.14159265358979323846 * 1.41421356237309504880};
  for (int n = 1; n < 11; ++n)
    series[n] = series[n - 1] * -39.478417604357434 / (2 * n * (2 * n + 1));
  for (i64 row = 0; row < count; ++row, places += D, out += size) {
    DPP_INDEPENDENT
    for (i64 k = 0; k < size; ++k) {
      double turns = -0.125;
      for (int axis = 0; axis < D; ++axis) turns += modes[axis * size + k] * places[axis];
      const double t = 0.25 - magnitude(turns - ((turns + 0x1.8p52) - 0x1.8p52));
      double sum = series[10];
      DPP_UNROLL
      for (int n = 9; n >= 0; --n) sum = sum * (t * t) + series[n];
      out[k] = sum * t;
    }
  }
}

}  // namespace gpudpp::cpu
