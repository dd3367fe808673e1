// The narrow tier on a CPU: an attempt at one decision in each lane of a vector.
// Each search looks at a whole chunk at once, and what they find is then turned across the lanes.
#pragma once

#include <utility>

#include "cpu/coupling/lanes.hpp"
#include "cpu/coupling/row_lanes.hpp"
#include "cpu/coupling/tasks.hpp"
#include "cpu/coupling/tile_cells.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

class LaneTable {
 public:
  static constexpr u32 size = LaneTables::size;

  LaneTable(const LaneTables& tables, const PolarCells& polar, const double* reals)
      : tables_(tables), polar_(polar), cells_(reinterpret_cast<const float*>(reals + polar.at)) {
    for (u32 row = 0; row < size; ++row) {
      for (int k = 0; k < 4; ++k) coefficients_[k][row] = tables.cubics[row][k];
    }
  }

  void cubic(UInt32xN rows, Float32xN (&c)[4]) const {
#ifdef __AVX512F__
    for (int k = 0; k < 4; ++k) c[k] = looked_up(coefficients_[k], rows);
#else
    load_rows(tables_.cubics, rows, c);
#endif
  }
  Float32xN reach2(UInt32xN indices) const { return looked_up(tables_.reaches, indices); }

  const PolarCells& polar() const { return polar_; }
  void polar_cell(UInt32xN cells, Float32xN (&c)[PolarCells::terms]) const {
    load_lines(cells_, cells, c);
  }

 private:
  const LaneTables& tables_;
  const PolarCells polar_;
  const float* cells_;
  alignas(64) float coefficients_[4][size];
};

struct Attempt {
  i32 event;
  i32 blocker;       // a neighbour that must be decided first, or none
  float least_mark;  // with a blocker: the mark, rounded down
  float radius2;     // of a search that looks further than the first, or 0
};

// What came of some attempts, with a bit for each lane. Any other needs float64.
struct Findings {
  u32 in, out, blocked, look_further;
  Int32xN blockers;
  Float32xN least_marks, radii2;
};

template <int D, bool AlongAxis>
class NarrowLanes {
 public:
  using Chains = Run<Arrays<D, 1>, AlongAxis>;
  using Cells = TileCells<D, AlongAxis>;
  static constexpr int lanes = narrow_width, most_rows = 32;
  static constexpr int most_listed = AlongAxis && D > 1 ? 256 : 2 * most_rows;

  NarrowLanes(const Domain& domain, const LaneTables& tables, const double* reals)
      : scale_(tables.scale), table_(tables, domain.half_space.polar, reals) {
    for (int axis = 0; axis < D; ++axis) {
      step_[axis] = float(scale_.per_length / domain.prefilter.steps_per_unit[axis]);
    }
  }

  // The findings mean nothing if the chain has filled its arrays meanwhile. Along an axis, the
  // attempts must all be first ones, or all look further.
  Findings attempt(Chains& run, Cells& cells, const Attempt* attempts, int count) {
    begin(run, cells, attempts, count);
    search(run, cells);
    if constexpr (AlongAxis) {
      if (attempts->radius2 > 0 || count <= 2) return findings(solve_one_by_one());
    }
    return findings(solve(sorted()));
  }

 private:
  // A neighbour's tag is its number, then two bits of its state. None is out.
  enum : u32 { tag_in = u32(State::in), tag_open = 3 };

  void begin(const Chains& run, const Cells& cells, const Attempt* attempts, int count) {
    alignas(64) u64 numbers[lanes] = {}, indices[lanes] = {};
    for (int lane = 0; lane < count; ++lane) {
      const auto& chunk = run.arrays.chunk_of(attempts[lane].event);
      const u32 k = u32(attempts[lane].event) % chunk_size;
      numbers[lane] = chunk.cell();
      indices[lane] = chunk.rank() * chunk_size + k;
      time_[lane] = chunk.prefilter.birth[k];
      radius2_[lane] = attempts[lane].radius2;
      for (int axis = 0; axis < D; ++axis) {
        steps_[axis][lane] = chunk.prefilter.steps[axis][k];
        position_[axis][lane] = cells.position(axis, chunk.location[axis][k]);
      }
    }
    // An event may have been found out since it was queued.
    doubtful_ = ~0u << count | lanes_set(load(time_) > 0);
    alignas(64) u32 marks[lanes];
    for (int k = 0; k < lanes; k += width) {
      const UInt64xN cell = loaded<UInt64xN>(numbers + k), index = loaded<UInt64xN>(indices + k);
      store_narrowed<u32>(marks + k,
                          event_words(run.domain.key, run.chain.replicate, cell, index, 1).a);
    }
    mark_ = __builtin_convertvector(Int32xN(load(marks) >> 8), Float32xN) * 0x1p-24f;
    const Float32xN hoped2 = reach2_for(float(look_ahead) * (1 - mark_));
    store(radius2_,
          load(radius2_) > 0 ? load(radius2_) : smaller(hoped2, Float32xN{} + scale_.usual2));
  }

  // Along an axis the margins that a search can serve go much lower.
  Float32xN reach2_for(Float32xN margin) const {
    return narrow_reach2<AlongAxis ? 1 : 2>(table_, margin);
  }

  // For each lane, the first of the cells that its search meets, and the shape of their block.
  std::pair<Int32xN, Int32xN> blocks(const Cells& cells) {
    Int32xN first = {}, shape = {}, outside = {};
    const Float32xN radius = load(radius2_) * reciprocal_root(load(radius2_) + 1e-30f);
    for (int axis = D - 1; axis >= 0; --axis) {
      // The margin covers the rounding of a position in a tile.
      const Float32xN reach = radius / scale_.cell_side[axis] + 2e-3f;
      const Float32xN from = load(position_[axis]) - reach,
                      to = load(position_[axis]) +
                           (AlongAxis && axis == D - 1 ? Float32xN{} + 2e-3f : reach);
      const Int32xN leaves = ~((from >= 0) & (to < float(cells.extent(axis))));
      const Int32xN low = __builtin_convertvector(leaves ? Float32xN{} : from, Int32xN);
      const Int32xN high = __builtin_convertvector(leaves ? Float32xN{} : to, Int32xN);
      outside |= leaves | (high - low >= Cells::widest);
      first = first * cells.extent(axis) + low;
      shape = shape * Cells::widest + (high - low);
    }
    doubtful_ |= lanes_set(outside);
    return {first, shape};
  }

  // List each lane's neighbours: the events that are alive, within the radius, and not out.
  void search(Chains& run, Cells& cells) {
    const auto [firsts, shapes] = blocks(cells);
    const Chunk<D>* const chunks = &run.arrays.chunk(0);
    Int32xN ties = {};
    store(found_, UInt32xN{});
    for (u32 left = ~doubtful_; left; left &= left - 1) {
      const u32 lane = lowest_bit(left);
      const Float32xN time = (AlongAxis ? 0 : time_[lane]) - Float32xN{},
                      radius2 = radius2_[lane] - Float32xN{};
      UInt32xN center[D];
      Float32xN step[D];
      for (int axis = 0; axis < D; ++axis)
        center[axis] = steps_[axis][lane] + UInt32xN{}, step[axis] = step_[axis] - Float32xN{};
      auto& list = listed_[lane];
      u32 found = 0;  // if it is too many, the list is not read
      const auto look_at = [&](const Chunk<D>& chunk, u32 number) {
        for (int k = 0; k < chunk_size; k += lanes) {
          Float32xN items[D + 1], beyond = -radius2;
          for (int axis = 0; axis < D; ++axis) {
            const Int32xN steps = Int32xN(load(chunk.prefilter.steps[axis] + k) - center[axis]);
            items[axis] = __builtin_convertvector(steps, Float32xN) * step[axis];
            beyond = multiply_add(items[axis], items[axis], beyond);
          }
          const Float32xN dead =
              larger(load(chunk.prefilter.birth + k) - time,
                     (AlongAxis ? items[D - 1] : time) - load(chunk.prefilter.death + k));
          const UInt32xN numbers =
              UInt32xN(narrow_lane_numbers() + k) * 4 + number * (4 * chunk_size);
          items[D] =
              Float32xN(numbers + smaller(widened(chunk.state + k), UInt32xN{} + u32(tag_open)));
          ties = dead == 0 ? ties + 1 : ties;
          const u32 hits = lanes_negative(larger(dead, beyond));
          store_chosen(hits, items, list, found % most_listed);
          found += bit_count(hits);
        }
      };
      const auto& block = cells.block(shapes[lane]);
      const u32 first = firsts[lane];
      for (const u32 *next = block.steps, *end = next + block.count; next < end; ++next) {
        for (i32 number = cells.first_chunk(run, first + *next); number != none;
             number = cells.older(run, number)) {
          look_at(chunks[number], number);
          if (__builtin_expect(chunks[number].prefilter.death[chunk_size - 1] < time[0], 1)) break;
        }
      }
      found_[lane] = found;
    }
    // Each event ties with itself. With any other tie, only float64 can tell who is alive.
    if (total(__builtin_convertvector(ties, Float32xN)) != float(bit_count(~doubtful_)))
      doubtful_ = ~0u;
    doubtful_ |= lanes_set(load(found_) > most_listed);
  }

  // Turn the lists into rows, nearest first, and return how many there are.
  int sorted() {
    doubtful_ |= lanes_set(load(found_) > most_rows);
    const Int32xN found = lanes_from(doubtful_) ? Int32xN{} : Int32xN(load(found_));
    int rows = 0;
    while (lanes_set(rows < found)) ++rows;
    for (int first = 0; first < rows; first += lanes) {
      for (int item = 0; item <= D; ++item) {
        Float32xN square[lanes];
        for (int lane = 0; lane < lanes; ++lane) square[lane] = load(listed_[lane][item] + first);
        transpose(square);
        for (int row = 0; row < lanes; ++row) rows_[first + row][item] = square[row];
      }
    }
    for (int row = 0; row < rows; ++row) {
      Float32xN items[D + 1], r2 = {};
      for (int item = 0; item <= D; ++item) items[item] = rows_[row][item];
      for (int axis = 0; axis < D; ++axis) r2 = multiply_add(items[axis], items[axis], r2);
      r2 = row < found ? r2 : Float32xN{} + __builtin_inff();
      for (int at = 0; at < row; ++at) {
        const Int32xN is_nearer = r2 < distance2_[at];
        const auto exchange = [&](Float32xN& placed, Float32xN& moving) {
          const Float32xN before = placed;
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

  // What the solves have found, in each lane.
  struct Solved {
    Float32xN margin, spread;
    Float32xN covered2;  // every neighbour within this squared distance has counted
    Int32xN suspect;     // the undecided neighbour that lowers the intensity most
    Int32xN met_open;
  };

  Solved solve(int most) {
    NarrowSolve<D, most_rows, Float32xN, AlongAxis> solve;
    solve.start(scale_.error, most);
    Int32xN suspect = Int32xN{} - 1, met_open = {}, takes = Int32xN{} - 1;
    Float32xN worst = Float32xN{} - 1, covered2 = load(radius2_);
    int rows = 0;
    for (; rows < most; ++rows) {
      // A lane stops when its mark fails, or when the next neighbour is well out of its reach.
      const Float32xN margin = solve.intensity - mark_;
      const Float32xN reach2 = smaller(reach2_for(0.95f * margin), covered2);
      takes &= (margin >= 0) & (distance2_[rows] <= reach2);
      covered2 = takes ? covered2 : smaller(covered2, distance2_[rows]);
      if (!lanes_set(takes)) break;
      for (int axis = 0; axis < D; ++axis) {
        // Far from everything, a neighbour changes nothing.
        solve.offset[rows][axis] = takes ? rows_[rows][axis] : Float32xN{} + 1e9f * float(rows + 1);
      }
      const Float32xN effect = solve.add_row(table_, rows);
      const UInt32xN tag = UInt32xN(rows_[rows][D]);
      const Int32xN is_worst = takes & ((tag & 3) < u32(tag_in)) & (effect > worst);
      met_open |= takes & ((tag & 3) == u32(tag_open));
      suspect = is_worst ? Int32xN(tag >> 2) : suspect;
      worst = is_worst ? effect : worst;
    }
    return {solve.intensity - mark_, solve.spread(rows), covered2, suspect, met_open};
  }

  // Lanes would wait too long for the one with the most neighbours.
  Solved solve_one_by_one() {
    Solved solved = {{}, Float32xN{} + 1e30f, load(radius2_), Int32xN{} - 1, {}};
    for (u32 left = ~doubtful_; left; left &= left - 1) {
      const int lane = lowest_bit(left), count = found_[lane];
      one_.take(listed_[lane], count);
      one_.look_up(table_);
      const float shift = diagonal_shift(scale_.error, count);
      float margin = 1 - shift - mark_[lane], worst = -1;
      i32 rows = 0, suspect = none, met_open = 0;
      for (; rows < count && margin >= 0; ++rows) {
        const float effect = one_.eliminate(rows, shift);
        // A pivot is lost to a close pair, so one of those two must be decided.
        const bool blames_partner = effect > 1 && (one_.tag(rows) & 3) >= tag_in;
        const u32 tag = one_.tag(blames_partner ? one_.partner(rows) : rows);
        margin -= effect, met_open |= (one_.tag(rows) & 3) == tag_open;
        const bool is_worst = ((tag & 3) < tag_in) & (effect > worst);
        worst = is_worst ? effect : worst, suspect = is_worst ? i32(tag >> 2) : suspect;
      }
      solved.margin[lane] = margin, solved.suspect[lane] = suspect,
      solved.met_open[lane] = -met_open;
      if (-1 < margin && margin < 0 && suspect == none)
        solved.spread[lane] = one_.spread(rows, scale_.error, shift);
    }
    return solved;
  }

  Findings findings(const Solved& solved) const {
    const auto& [margin, spread, covered2, suspect, met_open] = solved;
    const Float32xN needed2 = reach2_for(margin), widest2 = Float32xN{} + scale_.widest2;
    Findings found = {};
    found.blockers = suspect;
    found.least_marks = mark_;
    found.blocked = lanes_set((margin < 0) & (suspect >= 0)) & ~doubtful_;
    found.out = lanes_set((margin < -spread) & (suspect < 0) & ~met_open) & ~doubtful_;
    found.in = lanes_set(needed2 <= covered2) & ~doubtful_;
    found.look_further = lanes_set(needed2 <= widest2) & ~doubtful_ & ~found.in;
    found.radii2 = AlongAxis ? smaller(reach2_for(0.9f * margin), widest2) : widest2;
    return found;
  }

  const NarrowScale scale_;
  const LaneTable table_;
  float step_[D];

  Float32xN mark_;
  u32 doubtful_;
  alignas(64) float time_[lanes] = {}, radius2_[lanes] = {}, position_[D][lanes] = {};
  alignas(64) u32 steps_[D][lanes] = {}, found_[lanes];
  // Offsets along each axis, then tags: first in a list for each lane, then in rows across them.
  alignas(64) float listed_[lanes][D + 1][most_listed + lanes];
  Float32xN rows_[most_rows][D + 1], distance2_[most_rows];
  RowLanes<D, AlongAxis ? most_listed : lanes> one_;
};

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
