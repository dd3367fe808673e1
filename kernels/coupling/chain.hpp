// The state of one chain between steps, and the handle through which steps work on it.
#pragma once

#include "core/domain.hpp"
#include "coupling/arrays.hpp"

namespace gpudpp {

// A chain that needs more capacity is replayed from its start in larger arrays.
enum class Status : i32 { finished, running, needs_chunks, needs_neighbours, stalled, lost_pivot };

enum class Phase : i32 {
  clear_slots,
  prefetch,
  accumulator,
  extend,
  clear_buckets,
  sort,
  forward,
  collect
};

// A decision in progress. Intensities are relative to H, as marks are.
struct Decision {
  double mark;
  double intensity;  // given the first `rows` neighbours
  double covered2;   // every neighbour within this squared distance has been gathered
  double suspect_effect;
  i32 event;  // none between decisions
  i32 gathered;
  i32 rows;
  i32 suspect;        // the unread neighbour that lowers the intensity most
  bool without_open;  // the second pass, which leaves open neighbours out
  bool met_open;
  bool fragile;     // a pivot has vanished
  bool lost_pivot;  // and none of it is left
};

struct Chain {
  u64 replicate;
  i64 cursor;  // how far the phase has come
  u32 tile;
  u32 decisions;
  double horizon;          // events born before -horizon are open
  double last_open_death;  // of the sweep's current run
  Decision decision;
  i32 chunks;
  i32 root;  // the event alive at 0 that is being collected
  i32 first_kept, last_kept, kept;
  Status status;
  Phase phase;
  State open;     // how an event that is open at the current horizon is stored
  State deepest;  // and at the longest horizon so far
};

template <class Store, bool AlongAxis = false>
struct Run {
  static constexpr int d = Store::d;
  static constexpr bool along_axis = AlongAxis;
  const Domain& domain;
  Tables tables;
  Store arrays;
  Chain chain;
  i64 work_budget;  // work left before the run pauses; a unit is a few nanoseconds on a CPU
};

// In and out hold at every horizon. An event that was open at a shorter one is unread again.
DPP_INLINE State state_now(const Chain& chain, State stored, double birth) {
  if (stored == State::in || stored == State::out) return stored;
  return ((stored >= chain.open) | (birth < -chain.horizon)) ? State::open : State::unread;
}

template <class R>
DPP_INLINE State state_of(const R& run, i32 event) {
  return state_now(run.chain, run.arrays.state(event), run.arrays.birth(event));
}

template <class R>
DPP_INLINE void double_horizon(R& run) {
  run.chain.horizon *= 2;
  run.chain.open = State(u8(run.chain.open) + 1);
  run.chain.deepest = larger(run.chain.deepest, run.chain.open);
  if (run.chain.horizon > run.domain.last_horizon) run.chain.status = Status::stalled;
}

DPP_INLINE void enter(Chain& chain, Phase phase) {
  chain.phase = phase;
  chain.cursor = 0;
}

}  // namespace gpudpp
