// cos(2 pi k.x) + sin(2 pi k.x) for each location x (rows) and mode k (columns), while |k.x| <<
// 2^51.
#pragma once

#include "core/vectors.hpp"
#include "spectral/tasks.hpp"

namespace gpudpp::cpu {

template <int D>
void hartley(const HartleyTask& task) {
  auto [locations, count, modes, size, d, out] = task;
  // Taylor's series of sin(2 pi t) / t in t^2, which is exact to rounding for |t| <= 1/4.
  double c[11] = {2 * 3.14159265358979323846 * 1.41421356237309504880};
  for (int n = 1; n < 11; ++n) c[n] = c[n - 1] * -39.478417604357434 / (2 * n * (2 * n + 1));
  const auto wave = [&](auto turns) {
    const auto t = 0.25 - magnitude(turns - ((turns + 0x1.8p52) - 0x1.8p52));
    const auto s = t * t, s2 = s * s, s4 = s2 * s2;
    return t * (((c[0] + c[1] * s) + s2 * (c[2] + c[3] * s)) +
                s4 * (((c[4] + c[5] * s) + s2 * (c[6] + c[7] * s)) +
                      s4 * ((c[8] + c[9] * s) + s2 * c[10])));
  };
  for (i64 row = 0; row < count; ++row, locations += D, out += size) {
    // The last vector of a row overlaps the one before.
    for (i64 next = 0; size >= width && next < size; next += width) {
      const i64 k = smaller<i64>(next, size - width);
      Float64xN turns = spread(-0.125);
      for (int axis = 0; axis < D; ++axis) turns += load(modes + axis * size + k) * locations[axis];
      store(out + k, wave(turns));
    }
    for (i64 k = 0; size < width && k < size; ++k) {
      double turns = -0.125;
      for (int axis = 0; axis < D; ++axis) turns += modes[axis * size + k] * locations[axis];
      out[k] = wave(turns);
    }
  }
}

}  // namespace gpudpp::cpu
