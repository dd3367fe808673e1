// What the binding hands to the tile sampler's loops on a CPU.
#pragma once

#include "cpu/dispatch.hpp"
#include "tiles/records.hpp"

namespace gpudpp::cpu {

enum class TileStep { pivots, panels, updates };

// Threads that share a step take its tasks from one counter.
struct TileTask {
  tiles::TileTables tables;
  tiles::TileRound round;
  TileStep step;
  bool is_complex;
  i32 tasks, team;
  i32* taken;
};

// The entry points of work.cpp.
struct TileWork {
  void (*run_tiles)(const TileTask&);
  template <Set>
  static const TileWork& of();
};

}  // namespace gpudpp::cpu
