// What the bindings hand to the spectral sampler's loops on a CPU.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "cpu/dispatch.hpp"
#include "spectral/records.hpp"

namespace gpudpp::cpu {

// The addresses of SciPy's routines for one type of number, in this order.
enum Routine { gemm, larfg, larf, larft, trmm, routine_count };
using Routines = std::array<std::uintptr_t, routine_count>;

// Patterns whose modes are chosen. Their modes lie end to end, and so will their points.
struct PlaceTask {
  const spectral::Law& law;
  bool in_disc;
  int outputs;  // numbers for each point
  u64 first_replicate;
  i64 patterns;
  const spectral::Choice* choices;
  const spectral::Mode* modes;
  const Routines* blas;  // null for small patterns, which are quicker without
  double* points;
  const std::atomic<bool>& stop;
};

// Locations on the unit torus, and modes with a row for each axis.
struct HartleyTask {
  const double* locations;
  i64 count;
  const double* modes;
  i64 size;
  int d;
  double* out;
};

struct MatrixTask {
  const spectral::MatrixModel& model;
  u64 first_replicate;
  i64 patterns;
  double* points;
  const std::atomic<bool>& stop;
};

// The entry points of work.cpp.
struct SpectralWork {
  void (*place_points)(const PlaceTask&);
  void (*hartley)(const HartleyTask&);
  void (*matrix_points)(const MatrixTask&);
  template <Set>
  static const SpectralWork& of();
};

}  // namespace gpudpp::cpu
