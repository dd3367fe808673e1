// The cells of one tile and a rim round it, in a plain grid that needs no wrapping or hashing.
#pragma once

#include <vector>

#include "coupling/events.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

template <int D, bool AlongAxis>
class TileCells {
 public:
  // A search spans up to `widest` cells along an axis. gpudpp/_engines/lanes.py keeps it so.
  static constexpr int widest = D == 1 ? 8 : AlongAxis ? 12 - 2 * D : 6 - D;
  static constexpr int shapes = widest * (D > 1 ? widest : 1) * (D > 2 ? widest : 1);
  // Along an axis, the decisions that a tile needs reach several cells out.
  static constexpr int rim = widest / 2 + (AlongAxis ? 5 : 0);

  // A box of cells, by the steps in the grid from its first.
  struct Block {
    u32 steps[shapes];
    int count;
  };

  template <class R>
  void reset(const R& run) {
    // Chunks that are made in advance have the same numbers in every chain.
    if (run.arrays.layout.prefetch && number_ == run.chain.tile) return;
    const Domain& domain = run.domain;
    number_ = run.chain.tile;
    tile_ = tile_numbered<D>(domain, run.chain.tile);
    bool is_alike = true;
    for (int axis = 0; axis < D; ++axis) {
      is_alike &= extent_[axis] == tile_.counts[axis] + 2 * rim;
      extent_[axis] = i32(tile_.counts[axis]) + 2 * rim;
      per_unit_[axis] = domain.cells_per_unit[axis];
      origin_[axis] = double(tile_.first[axis] - rim), turn_[axis] = double(domain.cells[axis]);
    }
    if (!is_alike) make_blocks(domain);
    first_chunks_.assign(size_t(extent_[0]) * extent_[1] * extent_[2], none);
  }

  i32 extent(int axis) const { return extent_[axis]; }
  float position(int axis, double x) const {
    const double cells = x * per_unit_[axis] - origin_[axis];
    return float(AlongAxis && cells > turn_[axis] ? cells - turn_[axis] : cells);
  }

  // `shape` has a digit for each axis, the last one highest: the cells along it, less one.
  const Block& block(int shape) const { return blocks_[shape]; }

  // Calls visit(index, ends_slab) for the tile's cells, until it returns false. A slab is the cells
  // with one position along the last axis.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (i32 z = D > 2 ? rim : 0; z < extent_[2] - (D > 2 ? rim : 0); ++z) {
      for (i32 y = D > 1 ? rim : 0; y < extent_[1] - (D > 1 ? rim : 0); ++y) {
        for (i32 x = rim; x < extent_[0] - rim; ++x) {
          const bool ends_slab =
              D == 1 || (x + 1 + rim == extent_[0] && (D == 2 || y + 1 + rim == extent_[1]));
          if (!visit(x + extent_[0] * (y + extent_[1] * z), ends_slab)) return;
        }
      }
    }
  }

  // These two give none if the arrays are full.
  template <class R>
  i32 first_chunk(R& run, u32 index) {
    i32& chunk = first_chunks_[index];
    return __builtin_expect(chunk != none, 1) ? chunk : chunk = find(run, index);
  }

  template <class R>
  i32 older(R& run, i32 chunk) const {
    const auto& newer = run.arrays.chunk(chunk);
    if (newer.older != none) return newer.older;
    return make_chunk(run, cell_numbered<D>(newer.cell(), run.domain.cells), chunk);
  }

 private:
  template <class R>
  i32 find(R& run, u32 index) const {
    i64 at[3] = {};
    for (int axis = 0; axis < D; ++axis) {
      const u32 rest = axis + 1 < D ? index / extent_[axis] : 0;
      at[axis] = tile_.first[axis] - rim + (index - rest * extent_[axis]);
      const i64 turn = run.domain.cells[axis];
      while (at[axis] < 0) at[axis] += turn;
      while (at[axis] >= turn) at[axis] -= turn;
      index = rest;
    }
    return chunk_at(run, {at[0], at[1], at[2]}, 1);  // no death is later than 1
  }

  void make_blocks(const Domain& domain) {
    for (int shape = 0; shape < shapes; ++shape) {
      // Round a small torus a search would meet a cell twice.
      i32 counts[3] = {1, 1, 1};
      for (int axis = 0, rest = shape; axis < D; ++axis, rest /= widest) {
        counts[axis] = i32(smaller<i64>(1 + rest % widest, domain.cells[axis]));
      }
      Block& block = blocks_[shape] = {};
      for (i32 z = 0; z < counts[2]; ++z) {
        for (i32 y = 0; y < counts[1]; ++y) {
          for (i32 x = 0; x < counts[0]; ++x)
            block.steps[block.count++] = x + extent_[0] * (y + extent_[1] * z);
        }
      }
    }
  }

  i64 number_ = none;
  Tile tile_;
  i32 extent_[3] = {1, 1, 1};
  double per_unit_[D], origin_[D], turn_[D];
  std::vector<i32> first_chunks_;
  Block blocks_[shapes];
};

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
