// Cell lists, which find the points near a location in a time that does not grow with the pattern.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/vectors.hpp"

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
    for (i64 i = 0; i < count; ++i) ++starts_[cell_of(locations + i * D)];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    original_.resize(count);
    for (auto& along : locations_) along.resize(count + 8);
    for (i64 i = count - 1; i >= 0; --i) {
      const i64 at = --starts_[cell_of(locations + i * D)];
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

  // Calls visit(j, squared distance) for the points of [first, end) within reach of the location.
  template <class Visit>
  void within(const Point<D>& p, i64 first, i64 end, double reach2, const Visit& visit) const {
    for (; first < end; first += 64) {
      double r2[64];
      u64 hits = 0;
      const i64 size = smaller<i64>(end - first, 64);
      for (i64 k = 0; k < size; k += width) {
        const Float64xN some = squared_distances(p, first + k);
        store(r2 + k, some);
        hits |= u64(lanes_at_most(some, spread(reach2))) << k;
      }
      for (hits &= ~u64(0) >> (64 - size); hits; hits &= hits - 1) {
        visit(first + lowest_bit(hits), r2[lowest_bit(hits)]);
      }
    }
  }

  // The least squared distance from the location to the points of [first, end), but for `own`.
  double nearest(const Point<D>& p, i64 first, i64 end, i64 own) const {
    constexpr double steps[] = {0, 1, 2, 3, 4, 5, 6, 7};
    Float64xN least = spread(INFINITY), index = load(steps) + double(first);
    for (i64 j = first; j < end; j += width, index += double(width)) {
      const Float64xN lower = smaller(squared_distances(p, j), least);
      least = (index < double(end)) & (index != double(own)) ? lower : least;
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
    if (starts_.size() == 2) return 0;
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
  }

  // They are followed by 16 infinities.
  const double* data() const { return radii_.data(); }

  // How many are below x, which is the index of the first that is x or more.
  i32 below(double x) const { return below_from(slot(x), x); }

  // The same for each of some values plus a shift. Both arrays extend to a whole last vector.
  void below(const double* values, double shift, size_t count, i32* found) const {
    for (size_t n = 0; n < count; n += width) {
      const Float64xN along = (load(values + n) + shift) * per_unit_;
      store_narrowed<i32>(found + n, larger(smaller(along, spread(last_slot_)), Float64xN{}));
    }
    for (size_t n = 0; n < count; ++n) found[n] = below_from(found[n], values[n] + shift);
  }

 private:
  i32 slot(double x) const { return i32(larger(smaller(x * per_unit_, last_slot_), 0.0)); }

  i32 below_from(i32 slot, double x) const {
    i32 i = table_[slot];
    i += radii_[i] < x;
    while (radii_[i] < x) ++i;
    return i;
  }

  std::vector<double> radii_;
  std::vector<i32> table_;
  double per_unit_, last_slot_;
};

}  // namespace gpudpp::cpu
