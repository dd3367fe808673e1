// Finding the events that are alive, and near, when an event is born.
#pragma once

#include "events.hpp"

namespace gpudpp {

// A run of cells along one axis, which may wrap round.
struct Span {
  i64 first;
  i32 count;
};

DPP_INLINE Span span_around(const Domain& domain, int axis, double x, double radius) {
  const i64 cells = domain.cells[axis];
  const double per_unit = domain.cells_per_unit[axis];
  const double reach = smaller(radius, domain.side[axis] / 2);
  // One turn of the torus is added, so that the casts round down.
  const i64 first = i64((x - reach) * per_unit + double(cells));
  const i64 last = i64((x + reach) * per_unit + double(cells));
  // No chain has room for as many cells as the cap, so reaching it always ends in an overflow.
  const i64 count = smaller(smaller(last - first + 1, cells), i64(1) << 30);
  return {first < cells ? first : first - cells, i32(count)};
}

DPP_INLINE i64 along(const Domain& domain, int axis, Span span, i32 step) {
  const i64 cell = span.first + step;
  return cell < domain.cells[axis] ? cell : cell - domain.cells[axis];
}

template <class R>
DPP_INLINE void gather_from_chunk(R& run, i32 index, const Point<R::d>& place, double time,
                                  double radius2) {
  const auto& a = run.arrays;
  const auto& chunk = a.chunk(index);
  Decision& decision = run.chain.decision;
  Lane hits = 0;
  DPP_INDEPENDENT
  for (Lane k = 0; k < chunk_size; ++k) {
    const double r2 = squared_length(separation(run.domain, place, chunk.point(k)));
    hits |= Lane((chunk.birth[k] < time) & (chunk.death[k] > time) & (r2 <= radius2)) << k;
  }
  for (; hits; hits &= hits - 1) {
    const int k = lowest_bit(u32(hits));
    const double r2 = squared_length(separation(run.domain, place, chunk.point(k)));
    const Standing standing = standing_now(run.chain, chunk.standing[k], chunk.birth[k]);
    const bool absent =
        (standing == Standing::out) | (decision.without_open & (standing == Standing::open));
    if (decision.gathered == a.layout.neighbours) {
      run.chain.status = Status::needs_neighbours;
      break;
    }
    a.neighbour(decision.gathered) = index * chunk_size + k;
    a.distance2(decision.gathered) = r2;
    decision.gathered += !absent & (r2 > decision.covered2);
  }
  run.fuel -= chunk_size;
}

// Widen the current decision's list of neighbours to all within the squared radius. One flat loop
// goes through the chunks of all the cells, so that chains in lockstep stay together.
template <class R>
DPP_INLINE void gather(R& run, double radius2) {
  const auto& a = run.arrays;
  const Domain& domain = run.domain;
  const Point<R::d> place = a.place(run.chain.decision.event);
  const double time = a.birth(run.chain.decision.event), radius = square_root(radius2);
  const Span xs = span_around(domain, 0, place.x[0], radius);
  Span ys = {0, 1}, zs = {0, 1};
  if constexpr (R::d > 1) ys = span_around(domain, 1, place.x[1], radius);
  if constexpr (R::d > 2) zs = span_around(domain, 2, place.x[2], radius);

  i32 x = 0, y = 0, z = 0, chunk = none;
  while ((chunk != none || z < zs.count) && run.chain.status == Status::running) {
    if (chunk == none) {
      const Cell cell = {along(domain, 0, xs, x), R::d > 1 ? along(domain, 1, ys, y) : 0,
                         R::d > 2 ? along(domain, 2, zs, z) : 0};
      chunk = chunk_at(run, cell, time);
      if (chunk == none) break;
      if (++x == xs.count) x = 0, ++y;
      if (y == ys.count) y = 0, ++z;
    }
    gather_from_chunk(run, chunk, place, time, radius2);
    chunk = a.chunk(chunk).newer;
    if (chunk != none && a.chunk(chunk).earliest_birth >= time) chunk = none;
  }
  run.chain.decision.covered2 = radius2;
}

}  // namespace gpudpp
