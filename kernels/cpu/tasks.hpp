// What the bindings hand to the hot loops.
#pragma once

#include <atomic>
#include <vector>

#include "advance.hpp"
#include "cpu/windows.hpp"
#include "narrow.hpp"
#include "outcome.hpp"
#include "pairs.hpp"

namespace gpudpp::cpu {

// For the narrow tier. A table this small stays in registers.
struct LaneTables {
  enum { size = 32, rows = 32 };
  NarrowScale scale;
  float cubics[size][4];
  float reaches[size];
};

struct ChainTask {
  Domain domain;
  Tables tables;
  const LaneTables* lanes;  // null if the narrow tier would not pay
  Layout layout;
  char* memory;
  bool sweep;
  Start start;
  i64 count;
  i64 fuel;  // between two looks at `stop`
  const std::atomic<bool>* stop;
  Outcome* outcomes;
};

// The task ends early, with `done` short of its count, at the first chain that does not finish.
struct ChainResult {
  Status status = Status::finished;
  i64 done = 0;
  std::vector<double> places;
};

// Patterns end to end, with places from the lower corner of the window's bounds.
struct Batch {
  const Window& window;
  const double* places;
  const i64* offsets;
  i64 patterns;
  const std::atomic<bool>& stop;
};

// In the order of gpudpp/_statistics/estimator.py.
enum class Correction { translation, isotropic, border, periodic };

struct CurveTask {
  Estimator estimator;  // a bandwidth of 0 asks for K
  Correction correction;
  bool by_terms;  // see cpu/bumps.hpp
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

// A distance is seen if the boundary is no nearer. The rows bin the seen distances, the borders
// of the unseen, all the borders, and the borders of the seen.
enum Row { seen, censored, border_passed, seen_lost, row_count };

// Places of the unit torus, and modes with a row for each axis.
struct HartleyTask {
  const double* places;
  i64 count;
  const double* modes;
  i64 size;
  int d;
  double* out;
};

}  // namespace gpudpp::cpu
