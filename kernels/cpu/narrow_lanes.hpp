// The narrow tier on a CPU: an attempt at one decision in each lane of a vector.
// Each search looks at a whole chunk at once, and what they find is then turned across the lanes.
#pragma once

#include <utility>

#include "cpu/lanes.hpp"
#include "cpu/tasks.hpp"
#include "cpu/tile_cells.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

class LaneTable {
 public:
  static constexpr u32 size = LaneTables::size;

  explicit LaneTable(const LaneTables& tables) : tables_(tables) {
    for (u32 row = 0; row < size; ++row) {
      for (int k = 0; k < 4; ++k) coefficients_[k][row] = tables.cubics[row][k];
    }
  }

  void cubic(Counts rows, Singles (&c)[4]) const {
#ifdef __AVX512F__
    for (int k = 0; k < 4; ++k) c[k] = looked_up(coefficients_[k], rows);
#else
    load_rows(tables_.cubics, rows, c);
#endif
  }
  Singles reach2(Counts indices) const { return looked_up(tables_.reaches, indices); }

 private:
  const LaneTables& tables_;
  alignas(64) float coefficients_[4][size];
};

struct Attempt {
  i32 event;
  i32 blocker;       // a neighbour that must be decided first, or none
  float least_mark;  // with a blocker: the mark, rounded down
  bool looks_further;
};

// What came of some attempts, with a bit for each lane. Any other needs float64.
struct Findings {
  u32 in, out, blocked, look_further;
  Wholes blockers;
  Singles least_marks;
};

template <int D>
class NarrowLanes {
 public:
  using Chains = Run<Arrays<D, 1>>;
  static constexpr int lanes = narrow_width, most_rows = LaneTables::rows;

  NarrowLanes(const Domain& domain, const LaneTables& tables)
      : scale_(tables.scale), table_(tables) {
    for (int axis = 0; axis < D; ++axis) {
      step_[axis] = float(scale_.per_length / domain.sketch.steps_per_unit[axis]);
    }
  }

  // The findings mean nothing if the chain has run out of room meanwhile.
  Findings attempt(Chains& run, TileCells<D>& cells, const Attempt* attempts, int count) {
    begin(run, cells, attempts, count);
    search(run, cells);
    return solve(sorted());
  }

 private:
  // A neighbour's tag is its number, then two bits of its standing. None is out.
  enum : u32 { tag_in = u32(Standing::in), tag_open = 3 };

  void begin(const Chains& run, const TileCells<D>& cells, const Attempt* attempts, int count) {
    alignas(64) u64 numbers[lanes] = {}, indices[lanes] = {};
    for (int lane = 0; lane < count; ++lane) {
      const auto& chunk = run.arrays.chunk_of(attempts[lane].event);
      const u32 k = u32(attempts[lane].event) % chunk_size;
      numbers[lane] = chunk.cell();
      indices[lane] = chunk.rank() * chunk_size + k;
      time_[lane] = chunk.sketch.birth[k];
      looks_further_[lane] = attempts[lane].looks_further;
      for (int axis = 0; axis < D; ++axis) {
        own_[axis][lane] = chunk.sketch.steps[axis][k];
        position_[axis][lane] = cells.position(axis, chunk.place[axis][k]);
      }
    }
    // An event may have been found out since it was queued.
    doubtful_ = ~0u << count | lanes_set(load(time_) > 0);
    alignas(64) u32 marks[lanes];
    for (int k = 0; k < lanes; k += width) {
      const Bits cell = loaded<Bits>(numbers + k), index = loaded<Bits>(indices + k);
      store_narrowed<u32>(marks + k,
                          event_words(run.domain.key, run.chain.replicate, cell, index, 1).a);
    }
    mark_ = __builtin_convertvector(Wholes(load(marks) >> 8), Singles) * 0x1p-24f;
    const Singles widest2 = Singles{} + scale_.widest2;
    const Singles usual2 = narrow_reach2(table_, float(look_ahead) * (1 - mark_));
    store(radius2_, load(looks_further_) != 0 ? widest2 : smaller(usual2, widest2));
  }

  // For each lane, the first of the cells that its search meets, and the shape of their block.
  std::pair<Wholes, Wholes> blocks(const TileCells<D>& cells) {
    Wholes first = {}, shape = {}, outside = {};
    const Singles radius = load(radius2_) * reciprocal_root(load(radius2_) + 1e-30f);
    for (int axis = D - 1; axis >= 0; --axis) {
      // The margin covers the rounding of a position in a tile.
      const Singles reach = radius / scale_.cell_side[axis] + 2e-3f;
      const Singles from = load(position_[axis]) - reach, to = load(position_[axis]) + reach;
      const Wholes leaves = ~((from >= 0) & (to < float(cells.extent(axis))));
      const Wholes low = __builtin_convertvector(leaves ? Singles{} : from, Wholes);
      const Wholes high = __builtin_convertvector(leaves ? Singles{} : to, Wholes);
      outside |= leaves | (high - low >= TileCells<D>::widest);
      first = first * cells.extent(axis) + low;
      shape = shape * TileCells<D>::widest + (high - low);
    }
    doubtful_ |= lanes_set(outside);
    return {first, shape};
  }

  // List each lane's neighbours: the events that are alive, within the radius, and not out.
  void search(Chains& run, TileCells<D>& cells) {
    const auto [firsts, shapes] = blocks(cells);
    const Chunk<D>* const chunks = &run.arrays.chunk(0);
    Wholes ties = {};
    store(found_, Counts{});
    for (u32 left = ~doubtful_; left; left &= left - 1) {
      const u32 lane = lowest_bit(left);
      const Singles time = time_[lane] - Singles{}, radius2 = radius2_[lane] - Singles{};
      Counts own[D];
      Singles step[D];
      for (int axis = 0; axis < D; ++axis)
        own[axis] = own_[axis][lane] + Counts{}, step[axis] = step_[axis] - Singles{};
      auto& list = listed_[lane];
      u32 found = 0;  // if it is too many, the list is not read
      const auto look_at = [&](const Chunk<D>& chunk, u32 number) {
        for (int k = 0; k < chunk_size; k += lanes) {
          Singles items[D + 1], beyond = -radius2;
          for (int axis = 0; axis < D; ++axis) {
            const Wholes steps = Wholes(load(chunk.sketch.steps[axis] + k) - own[axis]);
            items[axis] = __builtin_convertvector(steps, Singles) * step[axis];
            beyond = multiply_add(items[axis], items[axis], beyond);
          }
          const Singles dead =
              larger(load(chunk.sketch.birth + k) - time, time - load(chunk.sketch.death + k));
          const Counts numbers = Counts(narrow_lane_numbers() + k) * 4 + number * (4 * chunk_size);
          items[D] =
              Singles(numbers + smaller(widened(chunk.standing + k), Counts{} + u32(tag_open)));
          ties = dead == 0 ? ties + 1 : ties;
          const u32 hits = lanes_negative(larger(dead, beyond));
          store_chosen(hits, items, list, found % (2 * most_rows));
          found += bit_count(hits);
        }
      };
      const auto& block = cells.block(shapes[lane]);
      const u32 first = firsts[lane];
      for (const u32 *next = block.steps, *end = next + block.count; next < end; ++next) {
        for (i32 number = cells.first_chunk(run, first + *next); number != none;
             number = cells.older(run, number)) {
          look_at(chunks[number], number);
          if (__builtin_expect(chunks[number].sketch.death[chunk_size - 1] < time[0], 1)) break;
        }
      }
      found_[lane] = found;
    }
    // Each event ties with itself. With any other tie, only float64 can tell who is alive.
    if (total(__builtin_convertvector(ties, Singles)) != float(bit_count(~doubtful_)))
      doubtful_ = ~0u;
    doubtful_ |= lanes_set(load(found_) > most_rows);
  }

  // Turn the lists into rows, nearest first, and return how many there are.
  int sorted() {
    const Wholes found = lanes_from(doubtful_) ? Wholes{} : Wholes(load(found_));
    int rows = 0;
    while (lanes_set(rows < found)) ++rows;
    for (int first = 0; first < rows; first += lanes) {
      for (int item = 0; item <= D; ++item) {
        Singles square[lanes];
        for (int lane = 0; lane < lanes; ++lane) square[lane] = load(listed_[lane][item] + first);
        transpose(square);
        for (int row = 0; row < lanes; ++row) rows_[first + row][item] = square[row];
      }
    }
    for (int row = 0; row < rows; ++row) {
      Singles items[D + 1], r2 = {};
      for (int item = 0; item <= D; ++item) items[item] = rows_[row][item];
      for (int axis = 0; axis < D; ++axis) r2 = multiply_add(items[axis], items[axis], r2);
      r2 = row < found ? r2 : Singles{} + __builtin_inff();
      for (int at = 0; at < row; ++at) {
        const Wholes is_nearer = r2 < distance2_[at];
        const auto exchange = [&](Singles& placed, Singles& moving) {
          const Singles before = placed;
          placed = is_nearer ? moving : before;
          moving = is_nearer ? before : moving;
        };
        exchange(distance2_[at], r2);
        for (int item = 0; item <= D; ++item) exchange(rows_[at][item], items[item]);
      }
      distance2_[row] = r2;
      for (int item = 0; item <= D; ++item) rows_[row][item] = items[item];
    }
    return rows;
  }

  Findings solve(int most) {
    NarrowSolve<D, most_rows, Singles> solve;
    solve.intensity = Singles{} + 1;
    Wholes suspect = Wholes{} - 1, met_open = {}, takes = Wholes{} - 1;
    Singles worst = Singles{} - 1, covered2 = load(radius2_);
    int rows = 0;
    for (; rows < most; ++rows) {
      // A lane stops when its mark fails, or when the next neighbour is well out of its reach.
      const Singles margin = solve.intensity - mark_;
      const Singles reach2 = smaller(narrow_reach2(table_, 0.95f * margin), covered2);
      takes &= (margin >= 0) & (distance2_[rows] <= reach2);
      covered2 = takes ? covered2 : smaller(covered2, distance2_[rows]);
      if (!lanes_set(takes)) break;
      for (int axis = 0; axis < D; ++axis) {
        // Far from everything, a neighbour changes nothing.
        solve.offset[rows][axis] = takes ? rows_[rows][axis] : Singles{} + 1e9f * float(rows + 1);
      }
      const Singles effect = solve.add_row(table_, rows);
      const Counts tag = Counts(rows_[rows][D]);
      const Wholes is_worst = takes & ((tag & 3) < u32(tag_in)) & (effect > worst);
      met_open |= takes & ((tag & 3) == u32(tag_open));
      suspect = is_worst ? Wholes(tag >> 2) : suspect;
      worst = is_worst ? effect : worst;
    }
    const Singles margin = solve.intensity - mark_, spread = solve.spread(scale_.error, rows);
    const Singles needed2 = narrow_reach2(table_, margin - spread);
    Findings findings = {};
    findings.blockers = suspect;
    findings.least_marks = mark_;
    findings.blocked = lanes_set((margin < 0) & (suspect >= 0)) & ~doubtful_;
    findings.out = lanes_set((margin < -spread) & (suspect < 0) & ~met_open) & ~doubtful_;
    findings.in = lanes_set(needed2 <= covered2) & ~doubtful_;
    findings.look_further = lanes_set(needed2 <= scale_.widest2) & ~doubtful_ & ~findings.in;
    return findings;
  }

  const NarrowScale scale_;
  const LaneTable table_;
  float step_[D];

  Singles mark_;
  u32 doubtful_;
  alignas(64) float time_[lanes] = {}, radius2_[lanes], position_[D][lanes] = {};
  alignas(64) u32 own_[D][lanes] = {}, looks_further_[lanes] = {}, found_[lanes];
  // Offsets along each axis, then tags: first in a list for each lane, then in rows across them.
  alignas(64) float listed_[lanes][D + 1][3 * most_rows] = {};
  Singles rows_[most_rows][D + 1], distance2_[most_rows];
};

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
