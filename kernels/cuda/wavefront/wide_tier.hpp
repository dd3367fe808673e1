// One warp's attempt at a decision, in float64, with a lane to each row of the Cholesky factor.
// Its two passes are those of coupling/decision.hpp. A block is one warp, and all its lanes go
// together.
#pragma once

#include "coupling/kernel.hpp"
#include "cuda/wavefront/events.hpp"

namespace gpudpp::cuda {

// A warp's memory. gpudpp/_engines/cuda/tiers.py reserves it.
struct WideArrays {
  i32 rows, listed;
  double* factor;  // row after row, with the reciprocal of the diagonal on the diagonal
  double* projection;
  double* locations;  // this and the next two are by slot, in the order found
  double* distance2;
  i32* neighbours;
  i32* slots;  // from the nearest outward
  i32* found;

  DPP_INLINE WideArrays(double* memory, i32 most_rows)
      : rows(most_rows),
        listed(2 * rows),
        factor(memory),
        projection(factor + rows * (rows + 1) / 2),
        locations(projection + rows),
        distance2(locations + D * listed),
        neighbours(reinterpret_cast<i32*>(distance2 + listed)),
        slots(neighbours + listed),
        found(slots + listed) {}

  DPP_INLINE Point<D> location(i32 slot) const {
    Point<D> point;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) point.x[axis] = locations[axis * listed + slot];
    return point;
  }
};

struct WideDecision {
  Point<D> location;
  double mark;
};

// In place of a number of neighbours.
enum : i32 { incomplete = -1, too_many = 0x7fffffff };

// List the events that count within the squared radius, and perhaps a few more, in `slots`.
DPP_INLINE i32 search_wide(const Wavefront& w, const WideArrays& a, i32 event, double radius2,
                           bool without_open) {
  const Event subject = w.events[event];
  const Site center = tick_of(w, event).site;
  const PatternModel& model = model_of(w, center.pattern);
  const float radius =
      float(square_root(radius2) * model.narrow.per_length) * 1.001f + model.narrow.slop;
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

  __syncwarp();
  if (threadIdx.x == 0) *a.found = 0;
  __syncwarp();
  const auto visit = [&](i32 other, const Event& e) {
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
    const i32 slot = atomicAdd(a.found, 1);
    if (slot < a.listed) a.slots[slot] = other, a.neighbours[slot] = as_neighbour(other, verdict);
  };
  bool is_complete = true;
  for (i32 i = threadIdx.x; i < i32(cells); i += warp_size) {
    Site site = center;
    i32 rest = i;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      const i32 step = low[axis] + (axis + 1 < D ? rest % counts[axis] : rest);
      rest /= counts[axis];
      site.at[axis] = wrapped(site.at[axis] + step, model.domain.cells[axis]);
      view.corner[axis] = (float(step) - fraction(subject, axis)) * view.side[axis];
    }
    const i32 chunk = first_chunk(w, site);
    is_complete &= chunk != none && scan(w, chunk, view, time_of(subject), radius * radius, visit);
  }
  __syncwarp();
  return __ballot_sync(all_lanes, !is_complete) ? incomplete : *a.found;
}

// From the listed events to their locations, and their slots in order of distance.
DPP_INLINE void sort_neighbours(const Wavefront& w, const PatternModel& model, const WideArrays& a,
                                const Point<D>& location, i32 count) {
  for (i32 slot = threadIdx.x; slot < count; slot += warp_size) {
    const Point<D> other = location_of(w, tick_of(w, a.slots[slot]));
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) a.locations[axis * a.listed + slot] = other.x[axis];
    a.distance2[slot] = squared_length(separation(model.domain, other, location));
  }
  __syncwarp();  // every distance is known
  for (i32 slot = threadIdx.x; slot < count; slot += warp_size) {
    const double r2 = a.distance2[slot];
    i32 rank = 0;
    for (i32 k = 0; k < count; ++k)
      rank += (a.distance2[k] < r2) | ((a.distance2[k] == r2) & (k < slot));
    a.slots[rank] = slot;
  }
  __syncwarp();
}

DPP_INLINE double reach2_of(const PatternModel& model, double margin) {
  return gpudpp::reach2_of<along_axis>(model.domain, model.tables, margin);
}

struct WideResult {
  double margin;
  i32 suspect;  // the undecided neighbour that lowers the intensity most
  bool fails, met_open, needs_rows, lost_pivot;
};

// Add neighbours until the mark fails, or the next is beyond the reach of its margin.
DPP_INLINE WideResult solve_wide(const PatternModel& model, const WideArrays& a,
                                 const WideDecision& decision, i32 count) {
  WideResult result = {1 - decision.mark, none, false, false, false, false};
  const Kernel<D, along_axis> kernel = {model.domain, model.tables, decision.location};
  if (count && a.distance2[a.slots[0]] > reach2_of(model, result.margin)) return result;
  const i32 rows = smaller(count, a.rows);
  double intensity = 1, worst = -1;
  bool fragile = false;
  for (i32 top = 0; top < rows; top += warp_size) {
    const i32 row = top + threadIdx.x;
    const Point<D> location = a.location(a.slots[smaller(row, rows - 1)]);
    const i32 start = row * (row + 1) / 2;
    double pivot = kernel.diagonal(location), left = kernel.with_center(location);
    for (i32 column = 0; column < smaller(top + warp_size, rows); ++column) {
      const double* above = a.factor + column * (column + 1) / 2;
      const i32 slot = a.slots[column];
      if (column >= top) {
        if (row == column) {
          // A neighbour with no pivot left adds nothing to those before it.
          a.factor[start + row] = pivot > 0 ? rsqrt(pivot) : 0;
          a.projection[row] = left * a.factor[start + row];
        }
        __syncwarp();  // this row is whole
        const double effect = a.projection[column] * a.projection[column];
        const i32 other = a.neighbours[slot];
        intensity -= effect;
        result.margin = intensity - decision.mark;
        result.met_open |= other == known_open;
        if (other >= 0 && effect > worst) worst = effect, result.suspect = other;
        result.lost_pivot |= above[column] == 0;
        fragile |=
            result.lost_pivot || above[column] * above[column] > 1 / vanishing_pivot<along_axis>;
        result.fails =
            result.margin < 0 || (fragile && (result.met_open || result.suspect != none));
        if (result.fails || column + 1 == count) return result;
        const double reach2 = reach2_of(model, result.margin);
        if (a.distance2[a.slots[column + 1]] > reach2) return result;
      }
      if (column < row && row < rows) {
        double entry = kernel.between(location, a.location(slot));
#pragma unroll 4
        for (i32 k = 0; k < column; ++k) entry = fma(-a.factor[start + k], above[k], entry);
        a.factor[start + column] = entry *= above[column];
        pivot = fma(-entry, entry, pivot);
        left = fma(-entry, a.projection[column], left);
      }
    }
  }
  result.needs_rows = count > rows;
  return result;
}

DPP_INLINE void attempt_wide(const Wavefront& w, const WideArrays& a, i32 tier,
                             WideAttempt attempt) {
  const i32 event = attempt.event;
  const PatternModel& model = model_of(w, tick_of(w, event).site.pattern);
  const bool leads = threadIdx.x == 0;
  float margin = attempt.margin;
  for (bool without_open = false;;) {
    const double radius2 = reach2_of(model, look_ahead * margin);
    const i32 count = search_wide(w, a, event, radius2, without_open);
    if (count == incomplete) return leads ? try_again(w, event) : void();
    if (count > a.listed) break;
    // Made only now, since a search has no registers to spare.
    const Tick tick = tick_of(w, event);
    const WideDecision decision = {location_of(w, tick), mark_of(w, tick)};
    sort_neighbours(w, model, a, decision.location, count);
    const WideResult result = solve_wide(model, a, decision, count);
    if (result.needs_rows) {
      margin = smaller(margin, float(result.margin));
      break;
    }
    if (!result.fails && reach2_of(model, result.margin) > radius2) {
      margin = float(result.margin);
    } else if (result.fails && result.suspect != none) {
      return leads ? wait_for(w, event, result.suspect) : void();
    } else if (result.fails && result.met_open) {
      without_open = true;
    } else if (along_axis && !result.fails && result.lost_pivot) {
      // Points that are in lie closer than the table can tell apart, and one of them did not count.
      atomicMax(&w.progress->last_lost, tick.site.pattern + 1);
      return overflow(w, of_pivots);
    } else {
      if (leads) raise(w, event, result.fails ? is_out : without_open ? is_open : is_in);
      return;
    }
  }
  if (leads && tier + 1 < wide_tiers) send_wide(w, tier + 1, {event, margin});
  if (leads && tier + 1 == wide_tiers) overflow(w, of_neighbours);
}

// Warps take attempts from the end of the tier's queue, so that any left over stay where they are.
DPP_INLINE void serve_tier(const Wavefront& w, const Tier& tier, double* memory) {
  const WideArrays arrays(memory, tier.rows);
  Queues& queues = queues_of(w, w.turn);
  const u32 length = held(w, queues.wide[tier.number]);
  if (blockIdx.x >= length) return;
  const i64 start = clock64();
  for (bool is_first = true;; is_first = false) {
    u32 taken = length;
    if (threadIdx.x == 0 && (is_first || clock64() - start < tier.cycles)) {
      taken = atomicAdd(queues.taken + tier.number, 1u);
    }
    taken = __shfl_sync(all_lanes, taken, 0);
    if (taken >= length) return;
    attempt_wide(w, arrays, tier.number, w.wide[i64(tier.number) * w.queued + length - 1 - taken]);
  }
}

}  // namespace gpudpp::cuda
