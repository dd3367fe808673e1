// Finding the events that are alive, and near, when an event is born.
#pragma once

#include "events.hpp"

namespace gpudpp {

// A run of cells along one axis, which may wrap round.
struct Span {
  i64 first, count;
};

DPP_INLINE Span span_around(const Domain& domain, int axis, double x, double radius) {
  const i64 cells = domain.cells[axis];
  const double per_unit = domain.cells_per_unit[axis];
  const double reach = smaller(radius, domain.side[axis] / 2);
  // One turn of the torus is added, so that the casts round down.
  const i64 first = i64((x - reach) * per_unit + double(cells));
  const i64 last = i64((x + reach) * per_unit + double(cells));
  return {first < cells ? first : first - cells, smaller(last - first + 1, cells)};
}

DPP_INLINE i64 along(const Domain& domain, int axis, Span span, i64 step) {
  const i64 cell = span.first + step;
  return cell < domain.cells[axis] ? cell : cell - domain.cells[axis];
}

template <class R>
DPP_INLINE void gather_from_chunk(R& run, i32 chunk, const Point<R::d>& place, double time,
                                  double radius2) {
  const auto& a = run.arrays;
  Decision& decision = run.chain.decision;
  const i64 first = first_event(chunk);
  u64 hits = 0;
  DPP_INDEPENDENT
  for (u64 k = 0; k < chunk_size; ++k) {
    const double r2 = squared_length(separation(run.domain, place, place_of(run, first + k)));
    hits |= u64((a.birth(first + k) < time) & (a.death(first + k) > time) & (r2 <= radius2)) << k;
  }
  for (; hits; hits &= hits - 1) {
    const i32 event = i32(first) + lowest_bit(u32(hits));
    const double r2 = squared_length(separation(run.domain, place, place_of(run, event)));
    const Standing standing = standing_of(run, event);
    const bool absent =
        (standing == Standing::out) | (decision.without_open & (standing == Standing::open));
    if (decision.gathered == a.layout.neighbours) {
      run.chain.status = Status::needs_neighbours;
      return;
    }
    a.neighbour(decision.gathered) = event;
    a.distance2(decision.gathered) = r2;
    decision.gathered += !absent & (r2 > decision.covered2);
  }
  run.fuel -= chunk_size;
}

// Widen the current decision's list of neighbours to all within the squared radius.
template <class R>
DPP_INLINE void gather(R& run, double radius2) {
  const auto& a = run.arrays;
  const Domain& domain = run.domain;
  const Point<R::d> place = place_of(run, run.chain.decision.event);
  const double time = a.birth(run.chain.decision.event), radius = square_root(radius2);
  const Span xs = span_around(domain, 0, place.x[0], radius);
  Span ys = {0, 1}, zs = {0, 1};
  if constexpr (R::d > 1) ys = span_around(domain, 1, place.x[1], radius);
  if constexpr (R::d > 2) zs = span_around(domain, 2, place.x[2], radius);

  for (i64 z = 0; z < zs.count; ++z) {
    for (i64 y = 0; y < ys.count; ++y) {
      for (i64 x = 0; x < xs.count; ++x) {
        const Cell cell = {along(domain, 0, xs, x), R::d > 1 ? along(domain, 1, ys, y) : 0,
                           R::d > 2 ? along(domain, 2, zs, z) : 0};
        for (i32 chunk = chunk_at(run, cell, time); chunk != none && a.earliest_birth(chunk) < time;
             chunk = a.newer(chunk)) {
          gather_from_chunk(run, chunk, place, time, radius2);
        }
        if (run.chain.status != Status::running) return;
      }
    }
  }
  run.chain.decision.covered2 = radius2;
}

}  // namespace gpudpp
