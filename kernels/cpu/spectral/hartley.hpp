// cos(2 pi k.x) + sin(2 pi k.x) for each location x (rows) and mode k (columns).
#pragma once

#include "core/waves.hpp"
#include "cpu/spectral/tasks.hpp"

namespace gpudpp::cpu {

template <int D>
void hartley(const HartleyTask& task) {
  auto [locations, count, modes, size, d, out] = task;
  for (i64 row = 0; row < count; ++row, locations += D, out += size) {
    // The last vector of a row overlaps the one before.
    for (i64 next = 0; size >= width && next < size; next += width) {
      const i64 j = smaller<i64>(next, size - width);
      Float64xN k[D], x[D];
      for (int axis = 0; axis < D; ++axis) {
        k[axis] = load(modes + axis * size + j), x[axis] = spread(locations[axis]);
      }
      store(out + j, hartley_wave<D, false>(k, x));
    }
    for (i64 j = 0; size < width && j < size; ++j) {
      double k[D];
      for (int axis = 0; axis < D; ++axis) k[axis] = modes[axis * size + j];
      out[j] = hartley_wave<D, false>(k, locations);
    }
  }
}

}  // namespace gpudpp::cpu
