// Finding an event's neighbours: those alive at its birth, or along an axis those behind it.
#pragma once

#include "coupling/events.hpp"
#include "coupling/schur.hpp"

namespace gpudpp {

// A run of cells along one axis, which may wrap round.
struct Span {
  i64 first;
  i32 count;
};

DPP_INLINE Span span_around(const Domain& domain, int axis, double x, double radius, bool ahead) {
  const i64 cells = domain.cells[axis];
  const double per_unit = domain.cells_per_unit[axis];
  const double reach = smaller(radius, domain.side[axis] / 2);
  // One turn of the torus is added, so that the casts round down.
  const i64 first = i64((x - reach) * per_unit + double(cells));
  const i64 last = i64((ahead ? x + reach : x) * per_unit + double(cells));
  // No chain has capacity for as many cells as the cap, so reaching it always ends in an overflow.
  const i64 count = smaller(smaller(last - first + 1, cells), i64(1) << 30);
  return {first < cells ? first : first - cells, i32(count)};
}

DPP_INLINE i64 along(const Domain& domain, int axis, Span span, i32 step) {
  const i64 cell = span.first + step;
  return cell < domain.cells[axis] ? cell : cell - domain.cells[axis];
}

template <int D>
DPP_INLINE bool is_alive(const Chunk<D>& chunk, u32 k, double time) {
  return (chunk.birth[k] < time) & (time < chunk.death[k]);
}

// Along an axis, whether an event counts for a candidate. Two at one depth go by their labels.
template <class R>
DPP_INLINE bool is_behind(const R& run, u32 other, u32 event) {
  const auto& a = run.arrays;
  const double ahead = offset(run.domain, a.location(other), a.location(event)).x[R::d - 1];
  if (is_given(a.birth(other))) return true;
  if (ahead != 0) return (ahead < 0) & (a.death(other) > 0);
  const u64 first = a.chunk_of(other).label, second = a.chunk_of(event).label;
  return (first == second ? other < event : first < second) & (a.death(other) > 0);
}

// Of the events listed after the gathered neighbours, add those that count in this pass.
template <class R>
DPP_INLINE void admit(R& run, i32 listed, double radius2) {
  const auto& a = run.arrays;
  Decision& decision = run.chain.decision;
  const Point<R::d> location = a.location(decision.event);
  const double time = a.birth(decision.event);
  DPP_ROLLED
  for (i32 i = decision.gathered; i < listed; ++i) {
    const u32 event = a.neighbour(i);
    const State state = state_of(run, event);
    const double r2 = squared_length(separation(run.domain, location, a.location(event)));
    a.neighbour(decision.gathered) = event;
    a.distance2(decision.gathered) = r2;
    const bool counts = R::along_axis ? is_behind(run, event, decision.event)
                                      : is_alive(a.chunk_of(event), event % chunk_size, time);
    decision.gathered += counts & (decision.covered2 < r2) & (r2 <= radius2) &
                         (state != State::out) & !(decision.without_open & (state == State::open));
  }
}

// Whether the listed events, which hold all within the radius, are plainly too weak to matter.
template <class R>
DPP_INLINE bool surely_passes([[maybe_unused]] const R& run, [[maybe_unused]] i32 listed,
                              [[maybe_unused]] double radius2) {
#ifdef DPP_SET
  const auto& a = run.arrays;
  const Decision& decision = run.chain.decision;
  if (R::along_axis || listed > chunk_size) return false;
  alignas(64) u32 steps[R::d][chunk_size] = {};
  i32 count = 0;
  for (i32 i = 0; i < listed; ++i) {
    const u32 event = a.neighbour(i);
    for (int axis = 0; axis < R::d; ++axis) {
      steps[axis][count] = a.chunk_of(event).prefilter.steps[axis][event % chunk_size];
    }
    count += a.state(event) != State::out;
  }
  const Spot<R::d> spot(a.chunk_of(decision.event).prefilter.steps,
                        u32(decision.event) % chunk_size);
  const double margin = 1 - decision.mark - most_taken(run.domain, spot, steps, count);
  return (margin > 0) & (reach2_for(run, larger(margin, 0.0)) <= radius2);
#else
  return false;
#endif
}

// After the current decision's neighbours, list the other events within the squared radius, and
// return where they end. One flat loop goes through the chunks of all the cells, so that chains in
// lockstep stay together.
template <class R>
DPP_INLINE i32 list_near(R& run, double radius2) {
  const auto& a = run.arrays;
  const Domain& domain = run.domain;
  const u32 event = run.chain.decision.event;
  const Point<R::d> location = a.location(event);
  const double covered2 = run.chain.decision.covered2;
  const double time = R::along_axis ? 0 : a.birth(event), radius = square_root(radius2);
  const auto span = [&](int axis) {
    const bool ahead = !R::along_axis || axis + 1 < R::d || domain.given_count > 0;
    return axis < R::d ? span_around(domain, axis, location.x[axis % R::d], radius, ahead)
                       : Span{0, 1};
  };
  const Span xs = span(0), ys = span(1), zs = span(2);

#ifdef DPP_SET
  const Search<R::d, R::along_axis> search(domain, a.chunk_of(event).prefilter, event % chunk_size,
                                           covered2, radius);
  const auto hits_in = [&](i32 chunk) {
    const u32 itself = u32(u32(chunk) == event / chunk_size) << event % chunk_size;
    return search.in(a.chunk(chunk).prefilter) & ~itself;
  };
#else
  const auto hits_in = [&](i32 chunk) {
    u32 hits = 0;
    DPP_ROLLED
    for (u32 k = 0; k < chunk_size; ++k) {
      const double r2 = squared_length(separation(domain, location, a.chunk(chunk).point(k)));
      const bool counts = R::along_axis || is_alive(a.chunk(chunk), k, time);
      hits |= u32(counts & (covered2 < r2) & (r2 <= radius2)) << k;
    }
    return hits;
  };
#endif
  i32 x = 0, y = 0, z = 0, chunk = none, listed = run.chain.decision.gathered;
  while (chunk != none || z < zs.count) {
    if (chunk == none) {
      const Cell cell = {along(domain, 0, xs, x), R::d > 1 ? along(domain, 1, ys, y) : 0,
                         R::d > 2 ? along(domain, 2, zs, z) : 0};
      chunk = chunk_at(run, cell, time);
      if (chunk == none) break;
      if (++x == xs.count) x = 0, ++y;
      if (y == ys.count) y = 0, ++z;
    }
    const u32 hits = hits_in(chunk);
    if (listed + bit_count(hits) > a.layout.neighbours) {
      run.chain.status = Status::needs_neighbours;
      break;
    }
    list_bits(hits, chunk * chunk_size, [&](i32 i) -> i32& { return a.neighbour(i); }, listed);
    listed += bit_count(hits);
    run.work_budget -= 8;
    chunk = a.chunk(chunk).newer;
    if (chunk != none && a.chunk(chunk).earliest_birth >= time) chunk = none;
  }
  return listed;
}

}  // namespace gpudpp
