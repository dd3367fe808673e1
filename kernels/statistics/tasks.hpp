// What the bindings hand to the loops that measure patterns on a CPU.
#pragma once

#include <atomic>

#include "statistics/overlaps.hpp"
#include "statistics/pairs.hpp"
#include "statistics/windows.hpp"

namespace gpudpp::cpu {

// Patterns end to end, with locations from the lower corner of the window's bounds.
struct Batch {
  const Window& window;
  const double* locations;
  const i64* offsets;
  i64 patterns;
  const std::atomic<bool>& stop;
};

// In the order of gpudpp/_statistics/estimator.py.
enum class Correction { translation, isotropic, border, periodic, none };

struct CurveTask {
  Estimator estimator;  // a bandwidth of 0 asks for K
  Correction correction;
  bool by_terms;  // see statistics/bumps.hpp
  const double* radii;
  const double* scales;   // for each pattern
  const double* weights;  // for each point, or null
  OverlapTable overlaps;  // of a polygon; its shares may be null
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

// A distance is seen if the boundary is no nearer. The rows bin the seen distances, the borders
// of the unseen, all the borders, and the borders of the seen.
enum Row { seen, censored, border_passed, seen_lost, row_count };

}  // namespace gpudpp::cpu
