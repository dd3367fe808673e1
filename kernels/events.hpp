// The dominating process, made from the stream cell by cell and as far back as it is asked for.
#pragma once

#include "chain.hpp"
#include "stream.hpp"

namespace gpudpp {

// The chunk after `newer` in a cell, or the cell's first. Returns none if there is no room.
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
  const Point<3> corner = {{double(cell.x), double(cell.y), double(cell.z)}};
  const Point<3> side = {{domain.cell_side[0], domain.cell_side[1], domain.cell_side[2]}};
  const double mean_gap = domain.mean_gap;

  // Deaths and births hold gaps and lives for now, so that the ticks are independent here.
  DPP_INDEPENDENT
  for (Lane k = 0; k < chunk_size; ++k) {
    const u64 index = rank * chunk_size + k;
    const Words words = event_words(key, replicate, number, index, 0);
    chunk.death[k] = exponential(words.a) * mean_gap;
    chunk.birth[k] = exponential(words.b);
    chunk.place[0][k] = (corner.x[0] + uniform(words.c)) * side.x[0];
    if constexpr (R::d > 1) chunk.place[1][k] = (corner.x[1] + uniform(words.d)) * side.x[1];
    if constexpr (R::d > 2) {
      const Lane word = event_words(key, replicate, number, index, 1).c;
      chunk.place[2][k] = (corner.x[2] + uniform(word)) * side.x[2];
    }
  }

  double tick = newer == none ? 1.0 : a.chunk(newer).last_death();
  double earliest = newer == none ? 0.0 : a.chunk(newer).earliest_birth;
  DPP_ROLLED
  for (int k = 0; k < chunk_size; ++k) {
    chunk.death[k] = tick -= chunk.death[k];
    chunk.birth[k] = smaller(tick, 0.0) - chunk.birth[k];
    chunk.standing[k] = Standing::unread;
    earliest = smaller(earliest, chunk.birth[k]);
  }
  chunk.label = number << rank_bits | rank;
  chunk.earliest_birth = earliest;
  chunk.older = none;
  chunk.newer = newer;
  if (newer != none) a.chunk(newer).older = made;
  run.fuel -= 8 * chunk_size;
  return made;
}

template <class R>
DPP_INLINE i32& slot_of(const R& run, i64 number) {
  const auto& a = run.arrays;
  if (!a.layout.hashed) return a.slot(number);
  // There are at least twice as many slots as chunks, so a free one is near.
  const u32 mask = a.layout.slots - 1;
  u32 slot = u32(u64(number) * 0x9E3779B97F4A7C15u >> 32) & mask;
  while (a.slot(slot) != none && a.chunk(a.slot(slot)).cell() != number) slot = (slot + 1) & mask;
  return a.slot(slot);
}

// The chunk that holds the cell's first death at or before `time`, or none if there is no room.
// Decisions move through time in small steps, so the search starts where the last one ended.
template <class R>
DPP_INLINE i32 chunk_at(R& run, Cell cell, double time) {
  const auto& a = run.arrays;
  i32& slot = slot_of(run, number_of(run.domain, cell));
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
  const Words words = event_words(run.domain.key, run.chain.replicate, chunk.cell(), index, 1);
  return fine_uniform(words.a, words.b);
}

}  // namespace gpudpp
