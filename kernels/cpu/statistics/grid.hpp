// Cell lists, which find the points near a location in a time that does not grow with the pattern.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/waves.hpp"

namespace gpudpp::cpu {

// A pattern sorted into cells that are at least `reach` wide. Points go by their sorted position.
template <int D>
class Grid {
 public:
  Grid(const double (&side)[3], double volume, bool periodic)
      : side_{side[0], side[1], side[2]}, volume_(volume), periodic_(periodic) {}

  DPP_APART void fill(const double* locations, i64 count, double reach) {
    if (D == 2 && 4 * volume_ < side_[0] * side_[1] && count > 256) {
      fold(count, reach);
    } else {
      divide(count, reach);
    }
    starts_.assign(cells_[0] * cells_[1] * cells_[2] + 1, 0);
    const bool is_one_cell = starts_.size() == 2;
    if (is_one_cell) starts_[1] = count;
    for (i64 i = 0; !is_one_cell && i < count; ++i) ++starts_[cell_of(locations + i * D)];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    original_.resize(count);
    for (auto& along : locations_) along.resize(count + 16);
    for (i64 i = count - 1; i >= 0; --i) {
      const i64 at = is_one_cell ? i : --starts_[cell_of(locations + i * D)];
      original_[at] = i;
      for (int axis = 0; axis < D; ++axis) locations_[axis][at] = locations[i * D + axis];
    }
  }

  i64 original(i64 i) const { return original_[i]; }

  Point<D> point(i64 i) const {
    Point<D> p;
    for (int axis = 0; axis < D; ++axis) p.x[axis] = locations_[axis][i];
    return p;
  }

  // Calls visit(first, end) for the points of the location's cell and of those that touch it.
  template <class Visit>
  void around(const Point<D>& p, const Visit& visit) const {
    if (starts_.size() == 2) return visit(starts_[0], starts_[1]);
    i64 low[3] = {}, high[3] = {};
    for (int axis = 0; axis < D; ++axis) {
      const i64 cell = along(p.x[axis], axis), wraps = (periodic_ || folded_) && cells_[axis] > 1;
      low[axis] = larger(cell - 1, -wraps);
      high[axis] = smaller(cell + 1, cells_[axis] - 1 + wraps);
    }
    for (i64 z = low[2]; z <= high[2]; ++z) {
      for (i64 y = low[1]; y <= high[1]; ++y) {
        const i64 nx = cells_[0], *row = &starts_[nx * (wrapped(y, 1) + cells_[1] * wrapped(z, 2))];
        visit(row[larger<i64>(low[0], 0)], row[smaller(high[0] + 1, nx)]);
        if (low[0] < 0) visit(row[nx - 1], row[nx]);
        if (high[0] == nx) visit(row[0], row[1]);
      }
    }
  }

  // Lists the points of [first, end) within reach of the location, and returns how many they are.
  // The list needs a capacity of 16 more than all of them.
  i32 within(const Point<D>& p, i64 first, i64 end, double reach2, i32* list) const {
    i32 count = 0;
    for (; first < end; first += 16) {
      u32 hits = 0;
      for (int k = 0; k < 16; k += width) {
        hits |= lanes_at_most(squared_distances(p, first + k), spread(reach2)) << k;
      }
      hits &= 0xffff >> larger<i64>(first + 16 - end, 0);
      list_bits(hits, i32(first), [&](i32 at) -> i32& { return list[at]; }, count);
      count += bit_count(hits);
    }
    return count;
  }

  // The least squared distance from the location to the points of [first, end), but `skipped`.
  double nearest(const Point<D>& p, i64 first, i64 end, i64 skipped) const {
    constexpr double steps[] = {0, 1, 2, 3, 4, 5, 6, 7};
    Float64xN least = spread(INFINITY), index = load(steps) + double(first);
    for (i64 j = first; j < end; j += width, index += double(width)) {
      const Float64xN lower = smaller(squared_distances(p, j), least);
      least = ((index < double(end)) & (index != double(skipped))) ? lower : least;
    }
    double result = least[0];
    for (int lane = 1; lane < width; ++lane) result = smaller(result, least[lane]);
    return result;
  }

 private:
  void divide(i64 count, double reach) {
    folded_ = 0;
    for (double step = reach;; step *= 1.5) {
      double total = 1;
      for (int axis = 0; axis < D; ++axis) {
        const double fit = std::floor(std::min(side_[axis] / step, 1e15));
        // With fewer than three, a cell's two neighbours on a torus would be the same.
        cells_[axis] = fit < 4 ? 1 : i64(fit);
        total *= double(cells_[axis]);
      }
      if (total <= double(1 + count / 8)) break;
    }
  }

  // A window that fills little of its box gets cells to suit its area, wound round a small grid.
  // The two periods differ, so that a diagonal strip does not fall on itself.
  void fold(i64 count, double reach) {
    folded_ = 1 / std::max({reach * (1 + 1e-9), square_root(8 * volume_ / double(count)),
                            1e-15 * (side_[0] + side_[1])});
    cells_[0] = 4 + i64(square_root(2 * volume_) * folded_);
    cells_[1] = cells_[0] + 1;
  }

  Float64xN squared_distances(const Point<D>& p, i64 j) const {
    Float64xN sum = {};
    for (int axis = 0; axis < D; ++axis) {
      Float64xN apart = p.x[axis] - load(&locations_[axis][j]);
      if (periodic_) apart = smaller(magnitude(apart), side_[axis] - magnitude(apart));
      sum += apart * apart;
    }
    return sum;
  }

  i64 along(double x, int axis) const {
    if (folded_) return larger<i64>(i64(x * folded_), 0) % cells_[axis];
    return std::clamp<i64>(i64(x / side_[axis] * double(cells_[axis])), 0, cells_[axis] - 1);
  }

  i64 wrapped(i64 cell, int axis) const {
    return cell < 0 ? cells_[axis] - 1 : cell == cells_[axis] ? 0 : cell;
  }

  i64 cell_of(const double* location) const {
    i64 cell = 0;
    for (int axis = D - 1; axis >= 0; --axis)
      cell = cell * cells_[axis] + along(location[axis], axis);
    return cell;
  }

  std::array<double, 3> side_;
  double volume_;
  bool periodic_;
  double folded_ = 0;  // cells per unit, if the grid is folded
  i64 cells_[3] = {1, 1, 1};
  std::vector<i64> starts_, original_;
  std::vector<double> locations_[D];
};

// Finds a value among rising radii, by a table that starts the search next to it.
class Radii {
 public:
  DPP_APART Radii(const double* radii, i32 count)
      : radii_(radii, radii + count),
        table_(4 * count + 1),
        per_unit_(radii[count - 1] > 1e-300 ? 4 * count / radii[count - 1] : 0),
        last_slot_(4 * count) {
    radii_.resize(count + 16, INFINITY);
    for (i32 i = 0; i < count; ++i) {
      if (const size_t next = slot(radii[i]) + 1; next < table_.size()) ++table_[next];
    }
    std::partial_sum(table_.begin(), table_.end(), table_.begin());
    steps_per_unit_ = per_unit_ * (count - 1) / (4 * count);
    for (i32 i = 0; i < count; ++i) {
      if (magnitude(radii[i] * steps_per_unit_ - i) > 1e-7) steps_per_unit_ = 0;
    }
  }

  // They are followed by 16 infinities.
  const double* data() const { return radii_.data(); }

  // How many are below x, which is the index of the first that is x or more.
  i32 below(double x) const {
    i32 i = table_[slot(x)];
    i += radii_[i] < x;
    while (radii_[i] < x) ++i;
    return i;
  }

  // The same for each of some values plus a shift. Both arrays extend to a whole last vector.
  void below(const double* values, double shift, size_t count, i32* found) const {
    for (size_t n = 0; n < count; n += width) {
      // Among even steps from 0 the answer is a rounding, unless the value is nearly a radius.
      const Float64xN steps = (load(values + n) + shift) * steps_per_unit_ + 0.5;
      const Float64xN within = larger(smaller(steps, spread(last_slot_ / 4)), Float64xN{});
      const Float64xN nearest = (within + rounder) - rounder;
      store_narrowed<i32>(found + n, nearest);
      u32 doubts = lanes_at_most(spread(0.5 - 1e-6), magnitude(within - nearest));
      for (; doubts && n + lowest_bit(doubts) < count; doubts &= doubts - 1) {
        found[n + lowest_bit(doubts)] = below(values[n + lowest_bit(doubts)] + shift);
      }
    }
  }

 private:
  i32 slot(double x) const { return i32(larger(smaller(x * per_unit_, last_slot_), 0.0)); }

  std::vector<double> radii_;
  std::vector<i32> table_;
  double per_unit_, last_slot_;
  double steps_per_unit_;  // 0 unless the radii are even steps from 0
};

}  // namespace gpudpp::cpu
