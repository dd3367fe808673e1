// The sweep schedule: U and L run forward from -n over the whole torus, and n doubles until they
// meet. L is the events that are in, and U those that are in or open. An event that one run found
// in or out stays so in every longer run, so each run decides only the others.
//
// Each function does one small piece of its phase, so that a chain can pause anywhere.
#pragma once

#include "coupling/events.hpp"

namespace gpudpp {

constexpr double first_sweep_horizon = 0.5;
enum { buckets_per_chunk = chunk_size / 2 };

template <class R>
DPP_INLINE i64 buckets_in_use(const R& run) {
  return i64(run.chain.chunks) * buckets_per_chunk;
}

// Whether no run need wait for an event: it is given, or is out, as a barred one is from the start.
template <class R>
DPP_INLINE bool is_fixed(const R& run, i32 event) {
  return is_given(run.arrays.birth(event)) || (is_general && run.arrays.state(event) == State::out);
}

// Make a cell's events back to the horizon. A point alive from -n to 0 is in U and not in L, so
// runs shorter than its age cannot succeed: a first pass over the cells skips them.
template <class R>
DPP_INLINE void extend_cell(R& run) {
  Chain& chain = run.chain;
  const auto& a = run.arrays;
  const bool accumulator = chain.phase == Phase::accumulator;
  const Cell cell = cell_numbered<R::d>(chain.cursor, run.domain.cells);
  i32 chunk = chunk_at(run, cell, accumulator ? 0 : -chain.horizon);
  for (; accumulator && chunk != none; chunk = a.chunk(chunk).newer) {
    DPP_ROLLED
    for (i32 event = chunk * chunk_size; event < (chunk + 1) * chunk_size; ++event) {
      if (is_fixed(run, event)) continue;
      while (a.death(event) > 0 && a.birth(event) < -chain.horizon) double_horizon(run);
    }
  }
  if (++chain.cursor == volume_of(run.domain.cells)) {
    enter(chain, accumulator ? Phase::extend : Phase::clear_buckets);
  }
}

template <class R>
DPP_INLINE void clear_buckets(R& run) {
  Chain& chain = run.chain;
  const i64 end = smaller(chain.cursor + 256, buckets_in_use(run));
  DPP_ROLLED
  for (; chain.cursor < end; ++chain.cursor) run.arrays.bucket(chain.cursor) = none;
  if (end == buckets_in_use(run)) {
    chain.last_open_death = -chain.horizon;
    enter(chain, Phase::sort);
  }
}

// Births are uniform in time, so buckets of equal duration sort them in linear time.
template <class R>
DPP_INLINE void sort_chunk(R& run) {
  Chain& chain = run.chain;
  const auto& a = run.arrays;
  const i64 buckets = buckets_in_use(run);
  const double buckets_per_time = double(buckets) / chain.horizon;
  const i32 first = i32(chain.cursor) * chunk_size;
  DPP_ROLLED
  for (i32 event = first; event < first + chunk_size; ++event) {
    const double birth = a.birth(event);
    if (is_fixed(run, event)) continue;
    if (birth < -chain.horizon) {
      chain.last_open_death = larger(chain.last_open_death, a.death(event));
    } else if (state_of(run, event) == State::unread) {
      i32* next = &a.bucket(smaller(i64((birth + chain.horizon) * buckets_per_time), buckets - 1));
      while (*next != none && a.birth(*next) < birth) next = &a.link(*next);
      a.link(event) = *next;
      *next = event;
    }
  }
  if (++chain.cursor == chain.chunks) enter(chain, Phase::forward);
}

// The next birth of the run, or none at its end.
template <class R>
DPP_INLINE i32 next_birth(R& run) {
  Chain& chain = run.chain;
  const auto& a = run.arrays;
  for (; chain.cursor < buckets_in_use(run); ++chain.cursor) {
    const i32 event = a.bucket(chain.cursor);
    if (event != none) {
      a.bucket(chain.cursor) = a.link(event);
      return event;
    }
  }
  if (chain.last_open_death > 0) {
    double_horizon(run);
    enter(chain, Phase::extend);
  } else {
    enter(chain, Phase::collect);
  }
  return none;
}

// U and L meet when the last open event dies, counted from the start of the last run.
DPP_INLINE double coalescence_time(const Chain& chain) {
  return chain.last_open_death + chain.horizon;
}

}  // namespace gpudpp
