// One block's attempt at a decision. In float64 its two passes are those of coupling/decision.hpp.
#pragma once

#include "cuda/wavefront/wide_solve.hpp"

namespace gpudpp::cuda {

// From the listed events to their locations in float64.
DPP_INLINE void locate(const Wavefront& w, const PatternModel& model, const WideArrays<double>& a,
                       const Point<D>& location, i32 count) {
  for (i32 slot = threadIdx.x; slot < count; slot += a.threads) {
    const Point<D> other = location_of(w, tick_of(w, a.slots[slot]));
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) a.locations[axis * a.listed + slot] = other.x[axis];
    a.distance2[slot] = squared_length(separation(model.domain, other, location));
  }
  __syncthreads();  // every distance is known
}

// The other neighbours that stand in the way are decided beside the suspect, and not
// after it. Guesses make no guesses, so they cannot multiply.
template <class Real>
DPP_INLINE void wait_with_guesses(const Wavefront& w, const WideArrays<Real>& a, i32 event,
                                  i32 suspect, const WideResult<Real>& result) {
  if (threadIdx.x == 0) wait_for(w, event, suspect);
  if (!w.guesses || is_guess(flags_of(w, event))) return;
  for (i32 row = threadIdx.x; row < result.rows; row += a.threads) {
    const i32 other = a.neighbours[a.slots[row]];
    const Real effect = squared_modulus(a.projection[row]);
    if (other >= 0 && effect >= w.guessed_share * result.worst) ask(w, other, true);
  }
}

DPP_INLINE void attempt_wide(const Wavefront& w, const WideArrays<double>& a, i32 tier,
                             WideAttempt attempt) {
  const i32 event = attempt.event;
  const PatternModel& model = model_of(w, tick_of(w, event).site.pattern);
  const bool leads = threadIdx.x == 0;
  float margin = attempt.margin;
  for (bool without_open = false;;) {
    const double radius2 = reach2_of<along_axis>(model.domain, model.tables, look_ahead * margin);
    const float radius =
        float(square_root(radius2) * model.narrow.per_length) * 1.001f + model.narrow.slop;
    const i32 count = search_wide(w, a, event, radius, without_open);
    if (count == incomplete) return leads ? try_again(w, event) : void();
    if (count > a.listed) break;
    // Made only now, since a search has no registers to spare.
    const Tick tick = tick_of(w, event);
    const ExactEntries entries = {{model.domain, model.tables, location_of(w, tick)}};
    locate(w, model, a, entries.kernel.center, count);
    a.sort(count);
    const auto result = solve_wide(entries, a, mark_of(w, tick), double(margin), count);
    if (result.needs_rows) {
      margin = smaller(margin, float(result.margin));
      break;
    }
    if (!result.fails && entries.reach2(result.margin) > radius2) {
      margin = float(result.margin);
    } else if (result.fails && result.suspect != none) {
      return wait_with_guesses(w, a, event, result.suspect, result);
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
  if (leads && tier + 1 < exact_tiers) send_wide(w, tier + 1, {event, margin});
  if (leads && tier + 1 == exact_tiers) overflow(w, of_neighbours);
}

// In float32, within the narrow tier's bounds. What those cannot settle goes on to float64.
DPP_INLINE void attempt_wide(const Wavefront& w, const WideArrays<float>& a, i32 tier,
                             WideAttempt attempt) {
  const i32 event = attempt.event;
  const Tick tick = tick_of(w, event);
  const PatternModel& model = model_of(w, tick.site.pattern);
  const NarrowTable table = {model.cubics, model.reaches, model};
  const float mark = float(mark_of(w, tick)), error = model.narrow.error;
  const bool leads = threadIdx.x == 0;
  float margin = attempt.margin;
  for (;;) {
    const float radius2 = smaller(narrow_reach2(table, float(look_ahead) * margin), model.tabled2);
    const i32 count = search_wide(w, a, event, sqrtf(radius2) * 1.0001f, false);
    if (count == incomplete) return leads ? try_again(w, event) : void();
    if (count > a.listed) break;
    a.sort(count);
    const RoundedEntries entries = {table, diagonal_shift(error, smaller(count, a.rows))};
    const auto result = solve_wide(entries, a, mark, margin, count);
    if (result.fails && result.suspect != none) {
      const i32 suspect = result.lost_pivot ? culprit_of(a, result.rows - 1) : result.suspect;
      return wait_with_guesses(w, a, event, suspect, result);
    }
    if (result.fails) {
      const float spread = spread_of(a, result.rows, error, entries.shift);
      const bool is_sure = result.margin < -spread && !result.met_open && !result.lost_pivot;
      if (leads) is_sure ? void(raise(w, event, is_out)) : send_exact(w, event, margin);
      return;
    }
    const float needed2 = entries.reach2(result.margin);
    margin = smaller(result.margin, margin);
    if (needed2 > model.tabled2) return leads ? send_exact(w, event, margin) : void();
    if (result.needs_rows) break;
    if (needed2 <= radius2) return leads ? void(raise(w, event, is_in)) : void();
  }
  if (leads && tier + 1 < wide_tiers) send_wide(w, tier + 1, {event, margin});
  if (leads && tier + 1 == wide_tiers) send_exact(w, event, margin);
}

// Blocks take attempts from the end of the tier's queue, so that any left over stay where they are.
template <class Real>
DPP_INLINE void serve_tier(const Wavefront& w, const Tier& tier, double* memory) {
  const WideArrays<Real> arrays(memory, tier);
  Queues& queues = queues_of(w, w.turn);
  const u32 length = held(w, queues.wide[tier.number]);
  if (blockIdx.x >= length) return;
  const i64 start = clock64();
  for (bool is_first = true;; is_first = false) {
    __syncthreads();
    if (threadIdx.x == 0) {
      const bool has_time = is_first || clock64() - start < tier.cycles;
      arrays.tally->taken = has_time ? atomicAdd(queues.taken + tier.number, 1u) : length;
    }
    __syncthreads();
    const u32 taken = arrays.tally->taken;
    if (taken >= length) return;
    attempt_wide(w, arrays, tier.number, w.wide[i64(tier.number) * w.queued + length - 1 - taken]);
  }
}

}  // namespace gpudpp::cuda
