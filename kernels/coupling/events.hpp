// The dominating process, made from the stream cell by cell and as far back as it is asked for.
#pragma once

#include "core/stream.hpp"
#include "coupling/chain.hpp"
#include "coupling/given.hpp"
#include "coupling/half_space.hpp"

namespace gpudpp {

// The chunk after `newer` in a cell, or the cell's first. Returns none if the arrays are full.
template <class R>
DPP_INLINE i32 make_chunk(R& run, Cell cell, i32 newer) {
  const auto& a = run.arrays;
  const Domain& domain = run.domain;
  if (run.chain.chunks == a.layout.chunks) {
    run.chain.status = Status::needs_chunks;
    return none;
  }
  const i32 made = run.chain.chunks++;
  auto& chunk = a.chunk(made);
  const u64 rank = newer == none ? 0 : a.chunk(newer).rank() + 1;
  const u64 number = number_of(domain, cell), key = domain.key, replicate = run.chain.replicate;
  const Point<3> side = {{domain.cell_side[0], domain.cell_side[1], domain.cell_side[2]}};
  const double mean_gap = domain.mean_gap;
  const i64 at[] = {cell.x, cell.y, cell.z};
  const double born =
      R::along_axis ? birth_in(domain, at, tile_numbered<R::d>(domain, run.chain.tile)) : 0;

  // Deaths and births hold gaps and lives for now, so that the ticks are independent here.
  DPP_BY_VECTORS
  for (u32 k = 0; k < chunk_size; k += width) {
    const Lanes index = lane_numbers() + (u32(rank) * chunk_size + k);
    const auto words = event_words(key, replicate, number, index, 0);
    store(chunk.death + k, exponential(words.a) * mean_gap);
    store(chunk.birth + k,
          R::along_axis ? age_of(domain, born, uniform(words.b)) : exponential(words.b));
    store(chunk.location[0] + k, coordinate(cell.x, words.c, side.x[0]));
    if constexpr (R::d > 1) store(chunk.location[1] + k, coordinate(cell.y, words.d, side.x[1]));
    if constexpr (R::d > 2) {
      const Lanes word = event_words(key, replicate, number, index, 1).c;
      store(chunk.location[2] + k, coordinate(cell.z, word, side.x[2]));
    }
  }
  u32 given = 0;
  for (; is_general && given < chunk_size; ++given) {
    const Given* row = given_event(domain, run.tables, number, u32(rank) * chunk_size + given);
    if (!row) break;
    chunk.death[given] = 0;
    chunk.birth[given] = -given_birth();
    DPP_UNROLL
    for (int axis = 0; axis < R::d; ++axis) {
      chunk.location[axis][given] =
          (double(at[axis]) + (row->words[axis] + 0.5) * 0x1p-32) * side.x[axis];
    }
  }
  const double start = R::along_axis ? first_tick(domain, at[R::d - 1]) : 1;
  double tick = newer == none ? start : a.chunk(newer).last_death();
  DPP_BY_VECTORS
  for (int k = 0; k < chunk_size; ++k) chunk.death[k] = tick -= chunk.death[k];
  Float64xN earliest = (newer == none ? 0.0 : a.chunk(newer).earliest_birth) - Float64xN{};
  DPP_BY_VECTORS
  for (int k = 0; k < chunk_size; k += width) {
    const Float64xN birth = birth_of(load(chunk.death + k), load(chunk.birth + k));
    store(chunk.birth + k, birth);
    earliest = smaller(earliest, birth);
  }
  for (State& state : chunk.state) state = State::unread;
  for (u32 k = 0; k < given; ++k) chunk.state[k] = State::in;
  if constexpr (is_general && R::d == 2 && !R::along_axis) {
    DPP_ROLLED
    for (u32 k = given; domain.barred_count && k < chunk_size; ++k) {
      const double x = chunk.location[0][k], y = chunk.location[1][k];
      if (is_barred(domain, run.tables, x, y)) chunk.state[k] = State::out;
    }
  }
#ifdef DPP_SET
  chunk.prefilter.template fill<R::along_axis>(domain, chunk.death, chunk.birth, chunk.location);
#endif
  chunk.label = number << rank_bits | rank;
  chunk.earliest_birth = R::along_axis ? -1 : least(earliest);
  chunk.older = none;
  chunk.newer = newer;
  if (newer != none) a.chunk(newer).older = made;
  run.work_budget -= 8 * chunk_size;
  return made;
}

template <class R>
DPP_INLINE i32& slot_of(const R& run, Cell cell) {
  const auto& a = run.arrays;
  const i64 number = number_of(run.domain, cell);
  if (!a.layout.hashed) return a.slot(number);
  // The strides keep the cells in and round a tile from sharing slots. There are at least twice as
  // many slots as chunks, so a few long jumps find a free one for any other.
  const u32 mask = a.layout.slots - 1;
  u32 slot = u32(cell.x + cell.y * a.layout.stride[0] + cell.z * a.layout.stride[1]) & mask;
  while (a.slot(slot) != none && a.chunk(a.slot(slot)).cell() != number) {
    slot = (slot + u32(u64(mask) * 0x9E3779B9u >> 32 | 1)) & mask;
  }
  return a.slot(slot);
}

// The chunk that holds the cell's first death at or before `time`, or none if the arrays are full.
// Decisions move through time in small steps, so the search starts where the last one ended.
template <class R>
DPP_INLINE i32 chunk_at(R& run, Cell cell, double time) {
  const auto& a = run.arrays;
  i32& slot = slot_of(run, cell);
  i32 chunk = slot;
  while (chunk == none || a.chunk(chunk).last_death() > time) {
    const i32 older = chunk == none ? none : a.chunk(chunk).older;
    chunk = older == none ? make_chunk(run, cell, chunk) : older;
    if (chunk == none) return none;
  }
  for (i32 newer; (newer = a.chunk(chunk).newer) != none && a.chunk(newer).last_death() <= time;) {
    chunk = newer;
  }
  return slot = chunk;
}

template <class R>
DPP_INLINE double mark_of(const R& run, u32 event) {
  const auto& chunk = run.arrays.chunk_of(event);
  const u32 index = chunk.rank() * chunk_size + event % chunk_size;
  return mark_of(run.domain.key, run.chain.replicate, chunk.cell(), index);
}

}  // namespace gpudpp
