// Drawing one tile's points from its conditional kernel. reference/tiles.py is the specification.
#pragma once

#include "spectral/draws.hpp"
#include "tiles/arrays.hpp"

namespace gpudpp::tiles {
inline namespace DPP_SET {

// A tile's uniforms start at its number times 2^32. Those from here on are four to a proposal.
enum : u32 { first_proposal = 1 << 16, most_proposals = 1 << 24 };

// Fill the columns of `chosen` with the modes of a projection whose mean law is the kernel's, and
// return their number. Each move settles one direction at 0 or 1 by a change of rank one with mean
// 0, in which every determinant is linear. Most tiles are sure to have no more after a few.
template <class T, class Team>
DPP_INLINE i32 choose_modes(const Team& team, const TileTables& tables, const Scratch<T>& scratch,
                            spectral::Draws draws) {
  const i32 m = tables.modes;
  const Matrix<T> rest = scratch.rest, k = scratch.lines, w = scratch.lines.from(1, 0);
  const auto move = [&](Matrix<T> from, double along_w, double along_k) {
    each_column(team, m, [&](i32 j) {
      const Vector<T> by_w = times(w.vector(0, j), along_w), by_k = times(k.vector(0, j), along_k);
      Float64xN length2 = {};
      for (i32 i = 0; i < m; ++i) {
        Vector<T> x = plus_product(from.vector(i, j), by_w, conjugate(w.get(0, i)));
        x = plus_product(x, by_k, conjugate(k.get(0, i)));
        rest.set(i, j, x), length2 = plus_square(length2, x);
      }
      scratch.lengths.set(0, j, length2);
    });
  };
  clear(team, scratch.lines, 2, m), clear(team, scratch.chosen, m, tables.capacity);
  move(scratch.kernel, 0, 0);

  double survival = 1, clock = draws.next();
  for (i32 count = 0, moves = 0;; ++moves) {
    double trace = 0, doubt = tables.noise, fullest = 0;
    i32 most_doubtful = none, most_full = 0;
    for (i32 j = 0; j < m; ++j) {
      const double mean = real_part(rest.get(j, j)), variance = mean - scratch.lengths.get(0, j);
      trace += mean;
      if (variance > doubt) doubt = variance, most_doubtful = j;
      if (mean > fullest) fullest = mean, most_full = j;
    }
    const bool is_projection = most_doubtful == none || moves >= m;
    if (survival * (1 - trace) > clock || (is_projection && !(trace > 0.5))) return count;
    const i32 row = is_projection ? most_full : most_doubtful;
    const double length2 = scratch.lengths.get(0, row);
    each_column(team, m, [&](i32 j) {
      Vector<T> even = {}, odd = {};
      for (i32 i = 0; i < m; i += 2) {
        even = plus_product(even, rest.vector(i, j), rest.get(row, i));
        odd = plus_product(odd, rest.vector(i + 1, j), rest.get(row, i + 1));
      }
      const Vector<T> x = rest.vector(row, j);
      k.set(0, j, x), w.set(0, j, plus_product(x, scaled_sum(even, odd, 1), number<T>(-1)));
    });
    T overlap = {};
    for (i32 j = 0; j < m; ++j)
      overlap = plus_product(overlap, w.get(0, j), conjugate(k.get(0, j)));
    const double up = real_part(overlap), down = real_part(w.get(0, row)) - up;
    survival *= is_projection ? 0 : smaller(larger(down / (up + down), 0.0), 1.0);
    if (survival > clock) {
      move(rest, -1 / down, 0);
      continue;
    }
    if (count == tables.capacity) return none;
    const double scale = 1 / square_root(length2);
    each_of(team, m,
            [&](i32 j) { scratch.chosen.set(j, count, times(conjugate(k.get(0, j)), scale)); });
    move(rest, is_projection ? 0 : 1 / up, -1 / length2);
    ++count, survival = 1, clock = draws.next();
  }
}

// The first rows of `powers` hold `at_once` locations, axis by axis, their levels and their
// squared lengths. This fills `chebyshev` with the products of the polynomials there.
enum { level_row = 3, length_row, first_power_row };

template <class T, class Team>
DPP_INLINE void expand(const Team& team, const TileTables& tables, const Scratch<T>& scratch) {
  const i32 first = tables.degrees[0], second = tables.degrees[1], third = tables.degrees[2];
  const Matrix<double> powers = scratch.powers.from(first_power_row, 0);
  each_vector(team, 3, at_once, [&](i32 axis, i32 j) {
    const i32 start = (axis > 0) * first + (axis > 1) * second;
    const i32 end = start + (axis == 0 ? first : axis == 1 ? second : third);
    const Float64xN x = 2 * scratch.powers.vector(axis, j) - 1;
    Float64xN before = x, now = Float64xN{} + 1;
    for (i32 i = start; i < end; ++i) {
      const Float64xN next = 2 * x * now - before;
      powers.set(i, j, now), before = now, now = next;
    }
  });
  team.each(first, second, [&](i32 a, i32 b) {
    for (i32 c = 0; c < third; ++c) {
      for (i32 j = 0; j < at_once; j += width) {
        const Float64xN planar = powers.vector(a, j) * powers.vector(first + b, j);
        scratch.chebyshev.set((a * second + b) * third + c, j,
                              planar * powers.vector(first + second + c, j));
      }
    }
  });
}

// Those functions at the first of those locations, as rows.
template <class T, class Team>
DPP_INLINE void evaluate(const Team& team, const TileTables& tables, const Scratch<T>& scratch,
                         Matrix<T> series, i32 rows, i32 columns, Matrix<T> values) {
  expand(team, tables, scratch);
  const i32 depth = tables.degrees[0] * tables.degrees[1] * tables.degrees[2];
  const Product<double> product = {values.as_real(), scratch.chebyshev, series.as_real(), depth};
  multiply<adjoint>(team, product, rows, columns * Matrix<T>::parts);
}

// On a Chebyshev grid of twice its degree, a polynomial reaches 1 / sqrt(2) of its largest modulus
// for each axis (Ehlich and Zeller, 1964).
template <class T, class Team>
DPP_INLINE double bound_on(const Team& team, const TileTables& tables, const Scratch<T>& scratch,
                           Matrix<T> series) {
  const i32 numbers = series.stride * Matrix<T>::parts;
  const double *from = series.data, *grid = tables.grids;
  i32 before = 1, after = tables.degrees[0] * tables.degrees[1] * tables.degrees[2] * numbers;
  double bound = 1;
  DPP_UNROLL
  for (i32 axis = 0; axis < 3; ++axis) {
    if (axis >= tables.d) break;
    const i32 degrees = tables.degrees[axis], nodes = tables.nodes[axis];
    double* to = scratch.on_grid[axis % 2];
    after /= degrees;
    for (i32 i = 0; i < before; ++i) {
      const Product<double> product = {matrix_in<double>(to, i, nodes, after),
                                       matrix_in<double>(grid, 0, nodes, degrees),
                                       matrix_in<double>(from, i, degrees, after), degrees};
      multiply<plain>(team, product, nodes, after);
    }
    from = to, grid += nodes * degrees, before *= nodes, bound *= 2;
  }
  const i32 lines = tables.nodes[0], each = before / lines;
  each_of(team, lines, [&](i32 line) {
    double largest = 0;
    for (i32 node = line * each; node < (line + 1) * each; ++node) {
      double length2 = 0;
      for (i32 j = 0; j < numbers; ++j) length2 = plus_square(length2, from[node * numbers + j]);
      largest = larger(largest, length2);
    }
    scratch.lengths.set(0, line, largest);
  });
  double largest = 0;
  for (i32 line = 0; line < lines; ++line) largest = larger(largest, scratch.lengths.get(0, line));
  return bound * largest;
}

// Place a point for each chosen mode, by rejection. Returns whether that came to an end.
template <class T, class Team>
DPP_INLINE bool place_points(const Team& team, const TileTables& tables, const Scratch<T>& scratch,
                             i32 count, const spectral::Draws& draws, double* points) {
  const Matrix<T> series = {scratch.series.data, padded(count)}, values = scratch.values;
  const Matrix<T> of_modes = matrix_in<T>(tables.series, 0, tables.terms, tables.modes);
  multiply<plain>(team, Product<T>{series, of_modes, scratch.chosen, tables.modes}, tables.terms,
                  series.stride);
  const double bound = bound_on(team, tables, scratch, series);
  // Take the directions of the points from `first` on out of the proposals from `next` on.
  const auto project = [&](i32 first, i32 end, i32 next) {
    each_of(team, at_once - next, [&](i32 later) {
      const i32 i = next + later;
      for (i32 point = first; point < end; ++point) {
        T along = {};
        for (i32 j = 0; j < count; ++j) {
          along = plus_product(along, values.get(i, j), conjugate(scratch.taken.get(point, j)));
        }
        along = times(along, -1);
        for (i32 j = 0; j < count; ++j) {
          values.set(i, j, plus_product(values.get(i, j), scratch.taken.get(point, j), along));
        }
      }
      double length2 = 0;
      for (i32 j = 0; j < count; ++j) length2 = plus_square(length2, values.get(i, j));
      scratch.powers.set(length_row, i, length2);
    });
  };

  i32 placed = 0;
  for (u32 offered = 0; offered < most_proposals; offered += at_once) {
    each_of(team, at_once, [&](i32 i) {
      spectral::Draws proposal = draws;
      proposal.seek(draws.drawn() + first_proposal + 4 * (offered + i));
      for (i32 row = 0; row <= level_row; ++row) scratch.powers.set(row, i, proposal.next());
    });
    evaluate(team, tables, scratch, series, at_once, series.stride, values);
    project(0, placed, 0);
    for (i32 i = 0; i < at_once; ++i) {
      const double length2 = scratch.powers.get(length_row, i);
      if (!(length2 > bound * scratch.powers.get(level_row, i))) continue;
      const double scale = 1 / square_root(length2);
      each_of(team, larger(count, tables.d), [&](i32 j) {
        if (j < count) scratch.taken.set(placed, j, times(values.get(i, j), scale));
        if (j < tables.d) points[placed * tables.d + j] = scratch.powers.get(j, i);
      });
      if (++placed == count) return true;
      project(placed - 1, placed, i + 1);
    }
  }
  return false;
}

}  // namespace DPP_SET
}  // namespace gpudpp::tiles
