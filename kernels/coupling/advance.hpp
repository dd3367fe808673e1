// Starting a chain and advancing it in resumable steps: all that a driver calls.
#pragma once

#include "coupling/decision.hpp"
#include "coupling/lazy.hpp"
#include "coupling/sweep.hpp"

namespace gpudpp {

enum class Schedule : i32 { lazy, sweep, axis };

// A sweep computes all the tiles of a pattern, and any other chain one of them. This is where a run
// of consecutive chains starts.
struct Start {
  u64 replicate;
  i64 tile;
};

template <Schedule S>
DPP_INLINE i64 chains_per_pattern(const Domain& domain) {
  return S != Schedule::sweep ? volume_of(domain.tiles) : 1;
}

template <Schedule S>
DPP_INLINE Chain new_chain(const Domain& domain, Start start, i64 index) {
  const u32 tiles = u32(chains_per_pattern<S>(domain)), position = u32(start.tile + index);
  Chain chain = {};
  chain.replicate = start.replicate + position / tiles;
  chain.tile = position % tiles;
  chain.horizon = S != Schedule::sweep ? first_lazy_horizon : first_sweep_horizon;
  chain.decision.event = chain.root = none;
  chain.status = Status::running;
  chain.phase = Phase::clear_slots;
  chain.open = chain.deepest = State::open;
  return chain;
}

template <class R>
DPP_INLINE void clear_slots(R& run) {
  Chain& chain = run.chain;
  const i64 slots = run.arrays.layout.slots, end = smaller(chain.cursor + 256, slots);
  DPP_ROLLED
  for (i64 slot = chain.cursor; slot < end; ++slot) run.arrays.slot(slot) = none;
  chain.cursor = end;
  if (end == slots) enter(chain, Phase::prefetch);
}

// Chains in lockstep make their first chunks together. Made on demand, each chunk would keep all
// the other chains waiting.
template <Schedule S, class R>
DPP_INLINE void prefetch_cell(R& run) {
  Chain& chain = run.chain;
  const auto& a = run.arrays;
  if (a.layout.prefetch == 0 || chain.cursor == volume_of(run.domain.cells)) {
    enter(chain, S != Schedule::sweep ? Phase::collect : Phase::accumulator);
    return;
  }
  const Cell cell = cell_numbered<R::d>(chain.cursor, run.domain.cells);
  i32& slot = slot_of(run, cell);
  ++chain.cursor;
  DPP_ROLLED
  for (i32 i = 0, chunk = none; i < a.layout.prefetch; ++i) {
    chunk = make_chunk(run, cell, chunk);
    if (i == 0) slot = chunk;
  }
}

// Do a piece of the current phase. Returns the event to decide next, if that turns one up.
template <Schedule S, class R>
DPP_INLINE i32 next_event(R& run) {
  const Phase phase = run.chain.phase;
  if (phase == Phase::collect) return collect<S != Schedule::sweep>(run);
  run.work_budget -= 16;
  if (phase == Phase::clear_slots) clear_slots(run);
  if (phase == Phase::prefetch) prefetch_cell<S>(run);
  if constexpr (S == Schedule::sweep) {
    if (phase == Phase::forward) return next_birth(run);
    if (phase == Phase::accumulator || phase == Phase::extend) extend_cell(run);
    if (phase == Phase::clear_buckets) clear_buckets(run);
    if (phase == Phase::sort) sort_chunk(run);
  }
  return none;
}

// A driver may pause after any step, with no effect on the pattern. It should once the work budget
// is spent.
template <Schedule S, class R>
DPP_INLINE void step(R& run) {
  if (run.chain.decision.event == none) {
    const i32 event = next_event<S>(run);
    if (event == none) return;
    run.arrays.link(event) = none;
    begin_decision(run, event);
  }
  continue_decision(run);
}

// Write a finished chain's pattern as rows of coordinates, from the window's lower corner.
template <class R>
DPP_INLINE void write_locations(const R& run, double* out) {
  i32 event = run.chain.first_kept;
  DPP_ROLLED
  for (i32 i = 0; i < run.chain.kept; ++i, event = run.arrays.link(event)) {
    DPP_UNROLL
    for (int axis = 0; axis < R::d; ++axis) *out++ = run.arrays.location(event).x[axis];
  }
}

}  // namespace gpudpp
