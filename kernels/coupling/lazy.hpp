// The lazy schedule: go through the events alive at 0 in the window, decide those that need it,
// and list the accepted ones by tile, cell and tick, which is the canonical order of a pattern.
// The coupling along an axis takes it too: its candidates are the events alive at 0.
#pragma once

#include "coupling/events.hpp"

namespace gpudpp {

constexpr double first_lazy_horizon = 16;

// Whether an event of the chain's tile, which is alive at 0, is returned if it is in.
template <class R>
DPP_INLINE bool is_wanted(const R& run, i32 event) {
  const double birth = run.arrays.birth(event);
  const bool may_be_kept = R::along_axis ? birth == 0 : !is_given(birth);
  return may_be_kept & in_window(run.domain, run.arrays.location(event));
}

template <class R>
DPP_INLINE void keep(R& run, i32 event) {
  Chain& chain = run.chain;
  if (chain.kept++ == 0) {
    chain.first_kept = event;
  } else {
    run.arrays.link(chain.last_kept) = event;
  }
  chain.last_kept = event;
}

// Collect until an event needs deciding, and return it. Returns none at the end or at a pause.
template <bool Lazy, class R>
DPP_INLINE i32 collect(R& run) {
  const auto& a = run.arrays;
  Chain& chain = run.chain;
  while (run.work_budget > 0 && chain.status == Status::running) {
    run.work_budget -= 2;
    if (chain.root == none) {
      const Tile tile = tile_numbered<R::d>(run.domain, chain.tile);
      if (chain.cursor == volume_of(tile.counts)) {
        chain.cursor = 0;
        if (!Lazy && ++chain.tile < volume_of(run.domain.tiles)) continue;
        if (!Lazy) chain.tile = 0;
        chain.status = Status::finished;
        break;
      }
      const Cell step = cell_numbered<R::d>(chain.cursor++, tile.counts);
      const Cell cell = {tile.first[0] + step.x, tile.first[1] + step.y, tile.first[2] + step.z};
      i32 chunk = chunk_at(run, cell, 0);
      if (chunk == none) break;
      while (a.chunk(chunk).newer != none) chunk = a.chunk(chunk).newer;
      chain.root = chunk * chunk_size;
    }
    if (a.death(chain.root) <= 0) {
      chain.root = none;
      continue;
    }
    const State state = is_wanted(run, chain.root) ? state_of(run, chain.root) : State::out;
    if (state == State::unread) return chain.root;
    if (state == State::open) {
      double_horizon(run);
      continue;
    }
    if (Lazy) {
      // A longer horizon costs more, so one hard event must not set it for all that follow.
      chain.horizon = first_lazy_horizon;
      chain.open = State::open;
    }
    if (state == State::in) keep(run, chain.root);
    const bool ends_chunk = (chain.root + 1) % chunk_size == 0;
    chain.root = ends_chunk ? a.chunk_of(chain.root).older * chunk_size : chain.root + 1;
  }
  return none;
}

}  // namespace gpudpp
