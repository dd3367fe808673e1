// The dominating process, made from the stream cell by cell and as far back as it is asked for.
#pragma once

#include "chain.hpp"
#include "stream.hpp"

namespace gpudpp {

DPP_INLINE i64 first_event(i32 chunk) { return i64(chunk) * chunk_size; }
DPP_INLINE i64 last_event(i32 chunk) { return first_event(chunk) + chunk_size - 1; }

// The chunk after `newer` in a cell, or the cell's first. Returns none if there is no room.
template <class R>
DPP_INLINE i32 make_chunk(R& run, Cell cell, i32 newer) {
  const auto& a = run.arrays;
  const Domain& domain = run.domain;
  if (run.chain.chunks == a.layout.chunks) {
    run.chain.status = Status::needs_chunks;
    return none;
  }
  const i32 chunk = run.chain.chunks++;
  const i32 rank = newer == none ? 0 : a.rank(newer) + 1;
  const i64 number = number_of(domain, cell), first = first_event(chunk);
  const u64 key = domain.key, replicate = run.chain.replicate;
  const Point<3> corner = {{double(cell.x), double(cell.y), double(cell.z)}};
  const Point<3> side = {{domain.cell_side[0], domain.cell_side[1], domain.cell_side[2]}};
  const double mean_gap = domain.mean_gap;

  // Deaths and births hold gaps and lives for now, so that the ticks are independent here.
  DPP_INDEPENDENT
  for (i64 k = 0; k < chunk_size; ++k) {
    const u64 index = first_event(rank) + k;
    const Words words = event_words(key, replicate, number, index, 0);
    a.death(first + k) = exponential(words.a) * mean_gap;
    a.birth(first + k) = exponential(words.b);
    a.place(first + k, 0) = (corner.x[0] + uniform(words.c)) * side.x[0];
    if (R::d > 1) a.place(first + k, 1) = (corner.x[1] + uniform(words.d)) * side.x[1];
    if (R::d > 2) {
      const u64 word = event_words(key, replicate, number, index, 1).c;
      a.place(first + k, 2) = (corner.x[2] + uniform(word)) * side.x[2];
    }
  }

  double tick = newer == none ? 1.0 : a.death(last_event(newer));
  double earliest = newer == none ? 0.0 : a.earliest_birth(newer);
  for (i64 event = first; event < first + chunk_size; ++event) {
    tick -= a.death(event);
    const double birth = smaller(tick, 0.0) - a.birth(event);
    a.death(event) = tick;
    a.birth(event) = birth;
    a.standing(event) = Standing::unread;
    earliest = smaller(earliest, birth);
  }
  a.cell(chunk) = number;
  a.rank(chunk) = rank;
  a.earliest_birth(chunk) = earliest;
  a.older(chunk) = none;
  a.newer(chunk) = newer;
  if (newer != none) a.older(newer) = chunk;
  run.fuel -= 8 * chunk_size;
  return chunk;
}

template <class R>
DPP_INLINE i64 slot_of(const R& run, i64 number) {
  const auto& a = run.arrays;
  if (!a.layout.hashed) return number;
  // There are at least twice as many slots as chunks, so a free one is near.
  const i64 mask = a.layout.slots - 1;
  i64 slot = i64(u64(number) * 0x9E3779B97F4A7C15u >> 32) & mask;
  while (a.slot(slot) != none && a.cell(a.slot(slot)) != number) slot = (slot + 1) & mask;
  return slot;
}

// The chunk that holds the cell's first death at or before `time`, or none if there is no room.
// Decisions move through time in small steps, so the search starts where the last one ended.
template <class R>
DPP_INLINE i32 chunk_at(R& run, Cell cell, double time) {
  const auto& a = run.arrays;
  const i64 slot = slot_of(run, number_of(run.domain, cell));
  i32 chunk = a.slot(slot);
  while (chunk == none || a.death(last_event(chunk)) > time) {
    const i32 older = chunk == none ? none : a.older(chunk);
    chunk = older == none ? make_chunk(run, cell, chunk) : older;
    if (chunk == none) return none;
  }
  for (i32 newer; (newer = a.newer(chunk)) != none && a.death(last_event(newer)) <= time;) {
    chunk = newer;
  }
  return a.slot(slot) = chunk;
}

template <class R>
DPP_INLINE double mark_of(const R& run, i32 event) {
  const i32 chunk = event / chunk_size;
  const u64 index = first_event(run.arrays.rank(chunk)) + event % chunk_size;
  const Words words =
      event_words(run.domain.key, run.chain.replicate, run.arrays.cell(chunk), index, 1);
  return fine_uniform(words.a, words.b);
}

}  // namespace gpudpp
