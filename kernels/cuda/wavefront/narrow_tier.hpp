// One thread's attempt at a decision, from its nearest few neighbours, in registers.
#pragma once

#include "cuda/wavefront/events.hpp"

namespace gpudpp::cuda {

enum { narrow_slots = 16 };

struct NarrowTable {
  static constexpr u32 size = narrow_table_size;
  const Cubic* cubics;
  const float* reaches;
  const PatternModel& model;

  DPP_INLINE void cubic(u32 row, float (&c)[4]) const {
    const Cubic found = cubics[row];
    DPP_UNROLL
    for (int k = 0; k < 4; ++k) c[k] = found.c[k];
  }
  DPP_INLINE float reach2(u32 index) const { return reaches[index]; }

  DPP_INLINE const PolarCells& polar() const { return model.domain.half_space.polar; }
  DPP_INLINE void polar_cell(u32 cell, float (&c)[PolarCells::terms]) const {
    const Cubic* quarters = reinterpret_cast<const Cubic*>(model.tables.reals + polar().at);
    DPP_UNROLL
    for (int i = 0; i < PolarCells::terms / 4; ++i) {
      const Cubic found = quarters[PolarCells::terms / 4 * cell + i];
      DPP_UNROLL
      for (int k = 0; k < 4; ++k) c[4 * i + k] = found.c[k];
    }
  }
};

// It has a copy of the tables, unless the batch is of a list. Each thread has a column, for the
// neighbours in the order in which it finds them.
struct NarrowBlock {
  Cubic cubics[NarrowTable::size];
  float reaches[NarrowTable::size];
  float offsets[D][narrow_slots][block_size];
  i32 neighbours[narrow_slots][block_size];
};

// What a search has found. A key is a squared distance, with the slot in its lowest bits.
template <int Rows>
struct Nearest {
  u32 keys[Rows];  // in order
  u32 next_key;    // the least of the rest
  i32 found;
  bool is_complete;  // no cell's past was too short
  bool is_doubtful;  // only a wide attempt can tell who the neighbours are

  DPP_INLINE void insert(float r2) {
    u32 key = (bits_of(r2) & ~u32(narrow_slots - 1)) | found++;
    DPP_UNROLL
    for (int k = 0; k < Rows; ++k) {
      const u32 low = smaller(keys[k], key);
      key = larger(keys[k], key);
      keys[k] = low;
    }
    next_key = smaller(next_key, key);
  }
  DPP_INLINE u32 slot(int row) const { return keys[row] % narrow_slots; }
};

// All of a warp's lanes call this, and those with an attempt search.
template <int Rows>
DPP_INLINE Nearest<Rows> search_narrow(const Wavefront& w, NarrowBlock& block, bool searches,
                                       i32 event, const Event& subject, const HomeCell& cell,
                                       float radius2) {
  Nearest<Rows> nearest = {{}, ~0u, 0, true, false};
  DPP_UNROLL
  for (int k = 0; k < Rows; ++k) nearest.keys[k] = ~0u;

  const PatternModel& model = model_of(w, cell.pattern);
  const float radius = sqrtf(radius2);
  i32 low[D], high[D], step[D];
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const float cells = radius / model.narrow.cell_side[axis];
    step[axis] = low[axis] = i32(floorf(fraction(subject, axis) - cells));
    high[axis] = along_axis && axis == D - 1 ? 0 : i32(floorf(fraction(subject, axis) + cells));
    const i32 at = cell.at[axis], extent = model.home.extent[axis];
    const bool leaves = at + low[axis] < 0 || at + high[axis] >= extent;
    nearest.is_doubtful |= leaves && extent < model.domain.cells[axis];
  }
  // One flat loop over the chunks of all the cells keeps the lanes together.
  const float time = time_of(subject);
  i32 chunk = none;
  for (bool ended = !searches || nearest.is_doubtful; any_lane(!ended);) {
    HomeCell next = cell;
    View view;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      next.at[axis] = wrapped(i32(cell.at[axis]) + step[axis], i32(model.home.extent[axis]));
      view.side[axis] = model.narrow.cell_side[axis];
      view.corner[axis] = (float(step[axis]) - fraction(subject, axis)) * view.side[axis];
    }
    if (chunk < 0) chunk = index_of(w, next);
    const i32 first = chunk * events_per_chunk;
    u32 hits = ended ? 0 : hits_among<events_per_chunk>(w, first, view, time, radius2);
    if (event / events_per_chunk == chunk) hits &= ~(1u << event % events_per_chunk);
    for (; any_lane(hits); hits &= hits - 1) {
      if (!hits) continue;
      const i32 other = first + lowest_bit(hits);
      const Event e = w.events[other];
      const u32 verdict = verdict_on(w, other, e.birth);
      const float ahead = view.offset(e, D - 1), slop = model.narrow.slop;
      if (verdict == is_out || (along_axis && ahead > slop)) continue;
      const bool is_tie =
          along_axis ? ahead >= -slop : (e.birth == subject.birth) | (e.death == subject.birth);
      nearest.is_doubtful |= is_tie | (nearest.found == narrow_slots);
      if (nearest.found == narrow_slots) continue;
      DPP_UNROLL
      for (int axis = 0; axis < D; ++axis) {
        block.offsets[axis][nearest.found][threadIdx.x] = view.offset(e, axis);
      }
      block.neighbours[nearest.found][threadIdx.x] = as_neighbour(other, verdict);
      nearest.insert(view.distance2(e));
    }
    if (ended || (chunk = chunk_after(w, chunk, time)) >= 0) continue;
    nearest.is_complete &= chunk == none;
    ended = true;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      if (!ended) break;
      ended = step[axis] == high[axis];
      step[axis] = ended ? low[axis] : step[axis] + 1;
    }
  }
  return nearest;
}

DPP_INLINE bool has_narrow_tier(const PatternModel& model) {
  return !(is_general || along_axis) || model.reaches;
}

DPP_INLINE i32 tier_for(const Wavefront& w, float margin) {
  return w.is_tail ? tail_tier : (margin < w.tier_margins[0]) + (margin < w.tier_margins[1]);
}

DPP_INLINE void send_exact(const Wavefront& w, i32 event, float margin) {
  send_wide(w, tier_for(w, margin), {event, margin});
}

// An entry of R costs thirty times as much in float64, so along an axis a block tries float32
// first.
DPP_INLINE void pass_on(const Wavefront& w, const PatternModel& model, i32 event, float margin) {
  const i32 first = along_axis && has_narrow_tier(model) ? exact_tiers : 0;
  send_wide(w, first + tier_for(w, margin), {event, margin});
}

// All of a warp's lanes call this, and those that count have an event of their own.
template <int Rows>
DPP_INLINE void attempt_narrow(const Wavefront& w, NarrowBlock& block, i32 event, bool counts) {
  const Event subject = w.events[event];
  const Label label = w.labels[event / events_per_chunk];
  const bool is_home = label.cell < home_cells(w);
  const HomeCell cell = home_cell(w, is_home ? label.cell : 0);
  const float mark = float(mark_of(w, {site_of(w, cell), index_in_cell(label, event)}));
  const PatternModel& model = model_of(w, cell.pattern);
  const bool is_past = subject.birth < -w.horizon;
  const bool searches = counts && !is_past && is_home && !w.is_tail && has_narrow_tier(model);
  if (counts && !searches) {
    if (is_past) raise(w, event, is_open);
    if (!is_past && is_home) pass_on(w, model, event, 1 - mark);
    if (!is_past && !is_home) pass_on(w, model_of(w, site_of(w, label.cell).pattern), event, 0.25f);
  }
  if (!any_lane(searches)) return;

  const NarrowTable table = is_list(w) ? NarrowTable{model.cubics, model.reaches, model}
                                       : NarrowTable{block.cubics, block.reaches, model};
  const float widest2 = model.narrow.widest2;
  const bool has_looked = flags_of(w, event) & looks_further;
  const float hoped2 = searches ? narrow_reach2(table, float(look_ahead) * (1 - mark)) : 0;
  float covered2 = has_looked ? widest2 : smaller(hoped2, model.narrow.usual2);
  const auto nearest = search_narrow<Rows>(w, block, searches, event, subject, cell, covered2);
  if (!searches) return;
  if (!nearest.is_complete) return try_again(w, event);
  if (nearest.is_doubtful) return pass_on(w, model, event, 1 - mark);
  if (nearest.found > Rows) covered2 = float_from_bits(nearest.next_key);

  NarrowSolve<D, Rows, float, along_axis> solve = {};
  solve.start(model.narrow.error, Rows);
  i32 suspect = none;  // the undecided neighbour that lowers the intensity most
  float worst = -1;
  bool met_open = false;
  DPP_UNROLL
  for (int row = 0; row < Rows; ++row) {
    if (row >= nearest.found || solve.intensity < mark) break;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      solve.offset[row][axis] = block.offsets[axis][nearest.slot(row)][threadIdx.x];
    }
    const float effect = solve.add_row(table, row);
    const i32 other = block.neighbours[nearest.slot(row)][threadIdx.x];
    met_open |= other == known_open;
    if (other >= 0 && effect > worst) worst = effect, suspect = other;
  }
  if (solve.intensity < mark && suspect != none) return wait_for(w, event, suspect);

  const float margin = solve.intensity - mark, spread = solve.spread(Rows);
  const float needed2 = narrow_reach2(table, margin);
  // The intensity is a lower bound. More neighbours can only lower the intensity, so a rejection is
  // final.
  if (margin < -spread && !met_open) return void(raise(w, event, is_out));
  if (needed2 <= covered2) return void(raise(w, event, is_in));
  if (needed2 <= widest2 && !has_looked && nearest.found < Rows) {
    raise(w, event, looks_further);
    return try_again(w, event);
  }
  pass_on(w, model, event, margin > spread ? margin : 0.5f * (1 - mark));
}

// As a round's first launch, this also clears the next round's queues.
template <int Rows>
DPP_INLINE void serve_narrow(const Wavefront& w) {
  static_assert(NarrowTable::size == block_size);
  DPP_SHARED(NarrowBlock, block);
  if (thread_number() == 0) queues_of(w, 1 - w.turn) = {};
  const u32 ready = held(w, queues_of(w, w.turn).ready);
  if (blockIdx.x * block_size >= ready) return;
  if (!is_list(w) && has_narrow_tier(model_of(w, 0))) {
    if (!along_axis) block.cubics[threadIdx.x] = model_of(w, 0).cubics[threadIdx.x];
    block.reaches[threadIdx.x] = model_of(w, 0).reaches[threadIdx.x];
  }
  __syncthreads();
  for_each_by_warps(ready, [&](u32 i, bool counts) {
    __syncwarp();
    attempt_narrow<Rows>(w, block, w.ready[counts ? i : 0], counts);
  });
}

}  // namespace gpudpp::cuda
