// What the bindings hand to the chains on a CPU.
#pragma once

#include <atomic>
#include <vector>

#include "coupling/advance.hpp"
#include "coupling/narrow.hpp"
#include "coupling/outcome.hpp"
#include "cpu/dispatch.hpp"

namespace gpudpp::cpu {

// For the narrow tier. A table this small stays in registers.
struct LaneTables {
  enum { size = 32 };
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
  Schedule schedule;
  Start start;
  i64 count;
  i64 work_budget;  // between two looks at `stop`
  const std::atomic<bool>* stop;
  Outcome* outcomes;
};

// The task ends early, with `done` short of its count, at the first chain that does not finish.
struct ChainResult {
  Status status = Status::finished;
  i64 done = 0;
  std::vector<double> locations;
};

// The entry points of work.cpp.
struct CouplingWork {
  void (*run_chains)(const ChainTask&, ChainResult&);
  template <Set>
  static const CouplingWork& of();
};

// And of cpu/axis/work.cpp.
struct AxisWork : CouplingWork {
  template <Set>
  static const AxisWork& of();
};

}  // namespace gpudpp::cpu
