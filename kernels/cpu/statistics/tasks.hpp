// What the bindings hand to the loops that measure patterns on a CPU.
#pragma once

#include <atomic>

#include "cpu/dispatch.hpp"
#include "statistics/records.hpp"

namespace gpudpp::cpu {

// Patterns end to end.
struct Batch {
  Window window;
  const double* locations;
  const i64* offsets;
  i64 patterns;
  const std::atomic<bool>& stop;
};

struct CurveTask {
  Estimator estimator;
  bool by_terms;  // see cpu/statistics/bumps.hpp
  const double* radii;
  const double* scales;   // for each pattern
  const double* weights;  // for each point, or null
  double* curves;
};

// Distances are measured from the probes, or if there are none from each point to the others.
struct NearestTask {
  const double* probes;
  const double* probe_borders;
  i64 probe_count;
  bool periodic;
  const double* radii;
  i32 radius_count;
  // For each pattern, four rows of radius_count + 1 bins; zero on entry.
  i64* counts;
};

// Locations are shares of the sides. A sparse matrix takes the modes' powers to the sums.
struct WaveTask {
  const double* modes;
  i64 mode_count, step;
  const i64 *starts, *columns;
  const double* weights;
  i64 rows;
  double* sums;
};

// The entry points of work.cpp.
struct StatisticsWork {
  void (*estimate_curves)(const Batch&, const CurveTask&);
  void (*count_nearest)(const Batch&, const NearestTask&);
  void (*sum_waves)(const Batch&, const WaveTask&);
  template <Set>
  static const StatisticsWork& of();
};

}  // namespace gpudpp::cpu
