// Where a batch keeps each cell of its patterns' tori, and the order in which their points go.
#pragma once

#include "cuda/wavefront/models.hpp"
#include "cuda/wavefront/queues.hpp"

namespace gpudpp::cuda {

constexpr int D = DPP_D;

// A home cell, by its steps from the home's origin.
struct HomeCell {
  u32 pattern;
  u32 at[D];
};

// Any cell, by its position on the torus.
struct Site {
  u32 pattern;
  i64 at[D];
};

constexpr int cell_number_bits = 40;

DPP_INLINE u32 home_cells(const Wavefront& w) { return w.home_cells * w.patterns; }

DPP_INLINE HomeCell home_cell(const Wavefront& w, u32 index) {
  HomeCell cell = {index / w.home_cells, {}};
  const Home& home = model_of(w, cell.pattern).home;
  index -= cell.pattern * w.home_cells;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const u32 rest = axis + 1 < D ? index / home.extent[axis] : 0;
    cell.at[axis] = index - rest * home.extent[axis];
    index = rest;
  }
  return cell;
}

// Whether it lies past the cells of a model that needs fewer than others of its list.
DPP_INLINE bool is_vacant(const Wavefront& w, const HomeCell& cell) {
  return is_list(w) && cell.at[D - 1] >= model_of(w, cell.pattern).home.extent[D - 1];
}

DPP_INLINE u32 index_of(const Wavefront& w, const HomeCell& cell) {
  const Home& home = model_of(w, cell.pattern).home;
  u32 index = 0;
  DPP_UNROLL
  for (int axis = D - 1; axis >= 0; --axis) index = index * home.extent[axis] + cell.at[axis];
  return cell.pattern * w.home_cells + index;
}

// For a position that is less than one turn off the torus.
template <class T>
DPP_INLINE T wrapped(T position, T turn) {
  return position < 0 ? position + turn : position >= turn ? position - turn : position;
}

DPP_INLINE Site site_of(const Wavefront& w, const HomeCell& cell) {
  const PatternModel& model = model_of(w, cell.pattern);
  Site site = {cell.pattern, {}};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    site.at[axis] = wrapped(model.home.origin[axis] + cell.at[axis], model.domain.cells[axis]);
  }
  return site;
}

DPP_INLINE u64 number_of(const Wavefront& w, const Site& site) {
  const Domain& domain = model_of(w, site.pattern).domain;
  i64 number = 0;
  DPP_UNROLL
  for (int axis = D - 1; axis >= 0; --axis) number = number * domain.cells[axis] + site.at[axis];
  return number;
}

// From a label's cell.
DPP_INLINE Site site_of(const Wavefront& w, u32 cell) {
  if (cell < home_cells(w)) return site_of(w, home_cell(w, cell));
  const u64 key = glance(w.outlying_keys[cell - home_cells(w)]) - 1;
  Site site = {u32(key >> cell_number_bits), {}};
  const Cell found = cell_numbered<D>(key & ((u64(1) << cell_number_bits) - 1),
                                      model_of(w, site.pattern).domain.cells);
  const i64 at[] = {found.x, found.y, found.z};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) site.at[axis] = at[axis];
  return site;
}

// The cell's first chunk. If it has none, that is returned, and one is made for the next round.
DPP_INLINE i32 first_chunk(const Wavefront& w, const Site& site) {
  const PatternModel& model = model_of(w, site.pattern);
  HomeCell cell = {site.pattern, {}};
  bool is_home = true;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const i64 step = wrapped(site.at[axis] - model.home.origin[axis], model.domain.cells[axis]);
    cell.at[axis] = u32(step);
    is_home &= step < model.home.extent[axis];
  }
  if (is_home) return index_of(w, cell);

  const u64 key = (u64(site.pattern) << cell_number_bits | number_of(w, site)) + 1;
  u64 mixed = key * 0x9E3779B97F4A7C15u;
  mixed = (mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9u;
  DPP_ROLLED
  for (u32 tries = 0, slot = u32(mixed >> 32); tries < 64; slot += ++tries) {
    slot &= w.slots - 1;
    const u64 found = atomicCAS(w.outlying_keys + slot, u64(0), key);
    if (found == 0) send_shallow(w, ~i32(slot));
    // Chunk 0 is a home cell's, so here it stands for none.
    if (found == 0 || found == key) return w.outlying_chunks[slot] ? w.outlying_chunks[slot] : none;
  }
  overflow(w, of_slots);
  return none;
}

// A wanted cell in the order of the batch's points, which is by pattern, tile and cell.
struct Turn {
  bool is_wanted, starts_chain;
  u32 number, chain;
};

DPP_INLINE Turn turn_of(const Wavefront& w, const HomeCell& cell) {
  const PatternModel& model = model_of(w, cell.pattern);
  const Domain& domain = model.domain;
  Turn turn = {true, false, 0, cell.pattern};
  // Along each axis in turn, `before` gains the cells of the whole tiles that come earlier.
  u32 before = 0, within = 0, section = 1;
  DPP_UNROLL
  for (int axis = D - 1; axis >= 0; --axis) {
    const i64 first = domain.first_cell[axis], end = domain.end_cell[axis];
    const i64 at = first + cell.at[axis] - model.home.rim[axis];
    const i32 bits = domain.tile_bits[axis];
    const i64 tile = at >> bits, start = larger(at - (at & ((1 << bits) - 1)), first);
    const u32 count = u32(smaller((at | ((1 << bits) - 1)) + 1, end) - start);
    turn.is_wanted &= first <= at && at < end;
    turn.chain = turn.chain * u32(domain.tiles[axis]) + u32(tile - (first >> bits));
    before = before * u32(end - first) + u32(start - first) * section;
    within = within * count + u32(at - start);
    section *= count;
  }
  turn.number = cell.pattern * w.wanted_cells + before + within;
  turn.starts_chain = within == 0;
  return turn;
}

}  // namespace gpudpp::cuda
