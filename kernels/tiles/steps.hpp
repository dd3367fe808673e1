// The three steps of a round, each for one task. Together they are a step of a block Cholesky
// factorisation with signs: + for a point, and - for a mode that is otherwise empty.
#pragma once

#include "tiles/draw.hpp"

namespace gpudpp::tiles {
inline namespace DPP_SET {

// A condition whose chance is below this share of its own scale is lost in rounding.
constexpr double least_pivot = 1e-14;

template <class T>
DPP_INLINE Matrix<T> block_at(const TileTables& tables, const double* block) {
  return matrix_in<T>(block, 0, tables.seen, tables.seen);
}

// The tile's kernel, given all the tiles before it.
template <class T, class Team>
DPP_INLINE void assemble(const Team& team, const TileTables& tables, const Term* first,
                         const Term* end, const Scratch<T>& scratch) {
  const i32 m = tables.modes, q = tables.seen;
  copy(team, scratch.kernel, matrix_in<T>(tables.kernel, 0, m, m), m, m);
  if (first == end) return;
  for (i32 face = 0; face < 2 * tables.d; ++face) {
    i32 rows = 0;
    for (const Term* term = first; term < end; ++term) {
      if (term->face == face) rows = larger(rows, term->rows);
      if (term->other_face == face) rows = larger(rows, term->columns);
    }
    if (!rows) continue;
    clear(team, scratch.half, rows, m);
    for (const Term* term = first; term < end; ++term) {
      const Matrix<T> block = block_at<T>(tables, term->block);
      if (term->face == face) {
        const Matrix<T> other = matrix_in<T>(tables.adjoints, term->other_face, q, m);
        multiply<plain>(team, Product<T>{scratch.half, block, other, term->columns, true},
                        term->rows, m);
      } else if (term->other_face == face) {
        const Matrix<T> other = matrix_in<T>(tables.adjoints, term->face, q, m);
        multiply<adjoint>(team, Product<T>{scratch.half, block, other, term->rows, true},
                          term->columns, m);
      }
    }
    const Matrix<T> seen = matrix_in<T>(tables.adjoints, face, q, m);
    multiply<adjoint>(team, Product<T>{scratch.kernel, seen, scratch.half, rows, true}, m, m,
                      [](i32 i) { return padded(i + 1); });
  }
  team.each(m / chunk, m, [&](i32 group, i32 j) {
    for (i32 i = group * chunk; i < smaller((group + 1) * chunk, j); ++i) {
      scratch.kernel.set(i, j, conjugate(scratch.kernel.get(j, i)));
    }
  });
}

// Fill in what is to be whitened, and return its columns.
template <class T, class Team>
DPP_INLINE i32 state_conditions(const Team& team, const TileTables& tables,
                                const Scratch<T>& scratch, const Found& found, const double* points,
                                const Whitened<T>& out) {
  const Conditions rows(tables, found);
  const i32 m = tables.modes, q = tables.seen;
  const Matrix<T> y = scratch.conditions, series = matrix_in<T>(tables.series, 0, tables.terms, m);
  for (i32 start = 0; start < rows.first_void; start += at_once) {
    const i32 count = smaller(i32(at_once), rows.first_void - start);
    team.each(3, at_once, [&](i32 axis, i32 i) {
      const i32 point = start + i - rows.first;
      scratch.powers.set(
          axis, i,
          point >= 0 && i < count && axis < tables.d ? points[point * tables.d + axis] : 0);
    });
    evaluate(team, tables, scratch, series, count, m, y.from(start, 0));
  }
  clear(team, y, rows.first, m);
  // The voids of a whole tile are rows of the identity, by which nothing need be multiplied.
  const i32 dense = found.cut ? rows.end : rows.first_void, voids = rows.end - dense;
  if (found.cut) copy(team, y.from(rows.first_void, 0), matrix_in<T>(found.cut, 0, m, m), m, m);
  const auto times_conditions = [&](Matrix<T> to, Matrix<T> factor, i32 columns) {
    multiply<plain>(team, Product<T>{to, y, factor, m}, dense, columns);
    copy(team, to.from(dense, 0), factor, voids, columns);
  };
  i32 columns = out.column_of(2 * tables.d);
  const Matrix<T> yk = tables.is_scoring ? out.all.from(0, columns) : scratch.covariances;
  times_conditions(yk, scratch.kernel, m);
  team.each(dense, m, [&](i32 i, i32 j) { scratch.adjoints.set(j, i, conjugate(y.get(i, j))); });
  multiply<plain>(team, Product<T>{out.all, yk, scratch.adjoints, m}, dense, dense);
  copy(team, out.all.from(0, dense), yk, rows.end, voids);
  each_of(team, rows.end - rows.first_void, [&](i32 k) {
    const i32 i = rows.first_void + k;
    out.all.set(i, i, number<T>(real_part(out.all.get(i, i)) - 1));
  });
  for (i32 face = 0; face < 2 * tables.d; ++face) {
    if (!(out.faces >> face & 1)) continue;
    times_conditions(out.all.from(0, out.column_of(face)), matrix_in<T>(tables.faces, face, m, q),
                     q);
  }
  return columns + tables.is_scoring * m;
}

// Factor the covariance as U* D U, from its upper half, and solve for the other columns alike.
template <class T, class Team>
DPP_INLINE void whiten(const Team& team, const Conditions& rows, Matrix<T> all, i32 columns,
                       Matrix<double> floors, Found& found) {
  for (i32 start = 0; start < rows.end; start += chunk) {
    each_of(team, chunk, [&](i32 i) {
      const double scale = start < rows.first_void ? real_part(all.get(start + i, start + i)) : 1;
      floors.set(0, i, least_pivot * magnitude(scale));
    });
    const Matrix<T> diagonal = all.from(start, start);
    const auto subtract = [&](i32 first, i32 end) {
      if (first >= end) return;
      const Matrix<T> done = all.from(first, start);
      const Product<T> product = {diagonal,    done, done,
                                  end - first, true, number<T>(-rows.sign(first))};
      multiply<adjoint>(team, product, chunk, columns - start);
    };
    subtract(rows.first, smaller(start, rows.first_void)), subtract(rows.first_void, start);
    const double sign = rows.sign(start);
    for (i32 k = 0; k < chunk; ++k) {
      double pivot = sign * real_part(diagonal.get(k, k));
      for (i32 i = 0; i < k; ++i) pivot -= plus_square(0.0, diagonal.get(i, k));
      const bool is_real = start + k >= rows.first, holds = is_real && pivot > floors.get(0, k);
      const double scale = holds ? 1 / square_root(pivot) : 0;
      found.skipped += is_real && !holds, found.log_density += holds ? log(pivot) : 0;
      each_column(team, columns - start, [&](i32 j) {
        Vector<T> sum = {};
        for (i32 i = 0; i < k; ++i)
          sum = plus_product(sum, diagonal.vector(i, j), conjugate(diagonal.get(i, k)));
        diagonal.set(k, j, scaled_sum(sum, times(diagonal.vector(k, j), -sign), -scale));
      });
    }
  }
}

// Draw a tile, unless its points are given, and whiten what that tells of its faces.
template <class T, class Team>
DPP_INLINE void run_pivot(const Team& team, const TileTables& tables, const TileRound& round,
                          i32 index, const Scratch<T>& scratch) {
  const Pivot pivot = round.pivots[index];
  double* points = round.points + i64(index) * tables.capacity * tables.d;
  assemble(team, tables, round.terms + pivot.first_term, round.terms + pivot.end_term, scratch);
  Found found = {};
  if (tables.is_scoring) {
    found.cut = round.found[index].cut, found.count = round.found[index].count;
  } else {
    const spectral::Draws draws(round.key, pivot.replicate, u64(pivot.tile) << 32);
    found.count = choose_modes(team, tables, scratch, draws);
    if (found.count > 0 && !place_points(team, tables, scratch, found.count, draws, points)) {
      found.count = none;
    }
    each_of(team, 1, [&](i32) { round.found[index] = found; });
    if (!pivot.faces) return;
  }
  const Whitened<T> out(tables, round, index);
  const Conditions rows(tables, found);
  const i32 columns = state_conditions(team, tables, scratch, found, points, out);
  whiten(team, rows, out.all, columns, scratch.lengths, found);
  if (tables.is_scoring && !found.cut) {
    // The faint modes are empty too, with a chance that is 1 less their mean to first order.
    const Matrix<T> told = out.all.from(0, columns - tables.modes);
    for (i32 j = tables.voids; j < tables.modes; ++j) {
      found.log_density -= real_part(scratch.kernel.get(j, j));
      for (i32 i = rows.first; i < rows.end; ++i) {
        found.log_density += rows.sign(i) * plus_square(0.0, told.get(i, j));
      }
    }
  }
  each_of(team, 1, [&](i32) { round.found[index] = found; });
}

// The whitened coupling of a drawn tile to one node, and how large its columns are.
template <class T, class Team>
DPP_INLINE void run_panel(const Team& team, const TileTables& tables, const TileRound& round,
                          i32 index, const Scratch<T>& scratch) {
  const Panel panel = round.panels[index];
  const Whitened<T> whitened(tables, round, panel.pivot);
  const Conditions rows(tables, round.found[panel.pivot]);
  const Matrix<T> w = product_of<T>(tables, round, index, false);
  const Matrix<T> with_signs = product_of<T>(tables, round, index, true);
  clear(team, w, rows.end, panel.columns);
  for (i32 i = panel.first_term; i < panel.end_term; ++i) {
    const Term term = round.terms[i];
    const Product<T> product = {w,
                                whitened.all.from(0, whitened.column_of(term.face)),
                                block_at<T>(tables, term.block),
                                term.rows,
                                true,
                                number<T>(term.phase[0], term.phase[1])};
    multiply<plain>(team, product, rows.end, term.columns);
  }
  each_column(team, panel.columns, [&](i32 j) {
    Float64xN length2 = {};
    for (i32 i = rows.first; i < rows.end; ++i) {
      length2 = plus_square(length2, w.vector(i, j));
      with_signs.set(i, j, times(w.vector(i, j), -rows.sign(i)));
    }
    scratch.lengths.set(0, j, length2);
  });
  each_of(team, 1, [&](i32) {
    const i32 chunks = tables.seen / chunk;
    double size = 0;
    for (i32 c = chunks - 1; c >= 0; --c) {
      double length2 = 0;
      for (i32 j = c * chunk; j < smaller((c + 1) * chunk, panel.columns); ++j) {
        length2 += scratch.lengths.get(0, j);
      }
      size += square_root(length2) * tables.peaks[panel.face * chunks + c];
      round.sizes[i64(index) * chunks + c] = size;
    }
  });
}

// The columns of a panel with these sizes that matter beside something of the size `other`.
DPP_INLINE i32 extent_of(const TileTables& tables, const double* sizes, double other) {
  i32 c = 0;
  while (c < tables.seen / chunk && sizes[c] * other >= tables.smallest) ++c;
  return c * chunk;
}

// Change one block by the products of its pairs of panels.
template <class T, class Team>
DPP_INLINE void run_update(const Team& team, const TileTables& tables, const TileRound& round,
                           i32 index) {
  const Update update = round.updates[index];
  const Matrix<T> block = block_at<T>(tables, update.block);
  if (update.columns > update.old_columns) {
    clear(team, block.from(0, update.old_columns), update.old_rows,
          update.columns - update.old_columns);
  }
  if (update.rows > update.old_rows) {
    clear(team, block.from(update.old_rows, 0), update.rows - update.old_rows, update.columns);
  }
  for (i32 i = update.last_pair; i != none; i = round.pairs[i].earlier) {
    const PanelPair pair = round.pairs[i];
    const Conditions rows(tables, round.found[round.panels[pair.left].pivot]);
    const double* left = round.sizes + i64(pair.left) * (tables.seen / chunk);
    const double* right = round.sizes + i64(pair.right) * (tables.seen / chunk);
    const Product<T> product = {block,
                                product_of<T>(tables, round, pair.left, true).from(rows.first, 0),
                                product_of<T>(tables, round, pair.right, false).from(rows.first, 0),
                                rows.end - rows.first, true};
    multiply<adjoint>(team, product, extent_of(tables, left, right[0]),
                      extent_of(tables, right, left[0]),
                      [&](i32 row) { return extent_of(tables, right, left[row / chunk]); });
  }
}

}  // namespace DPP_SET
}  // namespace gpudpp::tiles
