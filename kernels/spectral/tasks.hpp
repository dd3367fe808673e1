// What the bindings hand to the spectral sampler's loops.
#pragma once

#include "core/portable.hpp"

namespace gpudpp::cpu {

// Locations on the unit torus, and modes with a row for each axis.
struct HartleyTask {
  const double* locations;
  i64 count;
  const double* modes;
  i64 size;
  int d;
  double* out;
};

}  // namespace gpudpp::cpu
