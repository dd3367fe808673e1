// A block's memory for one attempt, and its search for the neighbours. All its threads go together.
#pragma once

#include "core/numbers.hpp"
#include "cuda/wavefront/events.hpp"

namespace gpudpp::cuda {

DPP_INLINE i32 triangle(i32 rows) { return u32(rows * (rows + 1)) / 2; }

struct Tally {
  i32 found, lacking;  // neighbours, and cells whose past is too short
  u32 taken;           // the attempt's place in its queue
};

// The type of a matrix's entries. With DPP_COMPLEX, which is for Ginibre, only float64 is used.
template <class Real>
struct EntryOf {
  using Type = Real;
};
#ifdef DPP_COMPLEX
template <>
struct EntryOf<double> {
  using Type = Complex64;
};
#endif

// gpudpp/_engines/cuda/tiers.py reserves it.
template <class Real>
struct WideArrays {
  using Entry = typename EntryOf<Real>::Type;

  i32 rows, listed, threads;
  Entry* factor;  // row after row, with the reciprocal of the diagonal on the diagonal
  Entry* projection;
  Real* locations;  // this and the next two are by slot, in the order found
  Real* distance2;
  i32* neighbours;
  i32* slots;  // from the nearest outward
  Tally* tally;

  DPP_INLINE WideArrays(double* memory, const Tier& tier)
      : rows(tier.rows),
        listed(2 * rows),
        threads(tier.threads),
        factor(reinterpret_cast<Entry*>(memory)),
        projection(factor + triangle(rows)),
        locations(reinterpret_cast<Real*>(projection + rows)),
        distance2(locations + D * listed),
        neighbours(reinterpret_cast<i32*>(distance2 + listed)),
        slots(neighbours + listed),
        tally(reinterpret_cast<Tally*>(slots + listed)) {}

  DPP_INLINE Point<D, Real> location(i32 slot) const {
    Point<D, Real> point;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) point.x[axis] = locations[axis * listed + slot];
    return point;
  }

  // In float64 a location is drawn again later, from the event's number.
  DPP_INLINE void list(i32 slot, i32 event, const View& view, const Event& e) const {
    if constexpr (sizeof(Real) == sizeof(double)) {
      slots[slot] = event;
    } else {
      DPP_UNROLL
      for (int axis = 0; axis < D; ++axis) locations[axis * listed + slot] = view.offset(e, axis);
      distance2[slot] = view.distance2(e);
    }
  }

  DPP_INLINE void sort(i32 count) const {
    for (i32 slot = threadIdx.x; slot < count; slot += threads) {
      const Real r2 = distance2[slot];
      i32 rank = 0;
      for (i32 k = 0; k < count; ++k)
        rank += (distance2[k] < r2) | ((distance2[k] == r2) & (k < slot));
      slots[rank] = slot;
    }
    __syncthreads();
  }

  // How many of the sorted neighbours lie within the squared radius.
  DPP_INLINE i32 within(Real radius2, i32 count) const {
    i32 low = 0;
    while (low < count) {
      const i32 middle = (low + count) / 2;
      distance2[slots[middle]] > radius2 ? count = middle : low = middle + 1;
    }
    return low;
  }
};

// In place of a number of neighbours.
enum : i32 { incomplete = -1, too_many = 0x7fffffff };

// List the events that count within the radius, which is in the narrow tier's unit.
template <class Real>
DPP_INLINE i32 search_wide(const Wavefront& w, const WideArrays<Real>& a, i32 event, float radius,
                           bool without_open) {
  const Event subject = w.events[event];
  const Site center = tick_of(w, event).site;
  const PatternModel& model = model_of(w, center.pattern);
  View view;
  i32 low[D], counts[D];
  float cells = 1;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const float reach = smaller(radius / model.narrow.cell_side[axis], 1e6f);
    low[axis] = i32(floorf(fraction(subject, axis) - reach));
    const bool looks_ahead =
        !along_axis || axis + 1 < D || (is_general && model.domain.given_count);
    counts[axis] = i32(floorf(looks_ahead ? fraction(subject, axis) + reach : 0)) - low[axis] + 1;
    view.side[axis] = model.narrow.cell_side[axis];
    // A search that goes right round the torus takes each cell once, at any distance that way.
    if (counts[axis] > model.domain.cells[axis]) {
      low[axis] = 0, counts[axis] = i32(model.domain.cells[axis]), view.side[axis] = 0;
    }
    cells *= float(counts[axis]);
  }
  // A cell holds about three events, or ten candidates, so these could not be listed. They are not
  // worth making.
  if (cells > float((along_axis ? 2 : 4) * a.listed + 64)) return too_many;

  __syncthreads();
  if (threadIdx.x == 0) a.tally->found = a.tally->lacking = 0;
  __syncthreads();
  const auto visit = [&](i32 other) {
    const Event e = w.events[other];
    const u32 verdict = verdict_on(w, other, e.birth);
    if (other == event || verdict == is_out || (without_open && verdict == is_open)) return;
    if constexpr (along_axis) {
      const float ahead = is_given(e.birth) ? -1e30f : view.offset(e, D - 1);
      const float slop = model.narrow.slop;
      if (ahead > slop || (ahead >= -slop && !is_behind(w, other, event))) return;
    } else {
      const float birth = subject.birth;
      if (e.birth == birth && exact_time(w, other, true) >= exact_time(w, event, true)) return;
      if (e.death == birth && exact_time(w, other, false) <= exact_time(w, event, true)) return;
    }
    const i32 slot = atomicAdd(&a.tally->found, 1);
    if (slot >= a.listed) return;
    a.list(slot, other, view, e);
    a.neighbours[slot] = as_neighbour(other, verdict);
  };
  // Along an axis the cells are few and full, so several threads share each.
  constexpr int parts = along_axis ? 4 : 1, each = events_per_chunk / parts;
  for (i32 i = threadIdx.x; i < parts * i32(cells); i += a.threads) {
    Site site = center;
    i32 rest = i / parts;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      const i32 step = low[axis] + (axis + 1 < D ? rest % counts[axis] : rest);
      rest /= counts[axis];
      site.at[axis] = wrapped(site.at[axis] + step, model.domain.cells[axis]);
      view.corner[axis] = (float(step) - fraction(subject, axis)) * view.side[axis];
    }
    i32 chunk = first_chunk(w, site);
    if (chunk == none) chunk = requested;
    for (; chunk >= 0; chunk = chunk_after(w, chunk, time_of(subject))) {
      const i32 first = chunk * events_per_chunk + i % parts * each;
      u32 hits = hits_among<each>(w, first, view, time_of(subject), radius * radius);
      for (; hits; hits &= hits - 1) visit(first + lowest_bit(hits));
    }
    if (chunk == requested) atomicAdd(&a.tally->lacking, 1);
  }
  __syncthreads();
  return a.tally->lacking ? incomplete : a.tally->found;
}

}  // namespace gpudpp::cuda
