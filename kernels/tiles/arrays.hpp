// How a round's memory is divided.
#pragma once

#include "tiles/matrices.hpp"

namespace gpudpp::tiles {
inline namespace DPP_SET {

// The locations that are evaluated at once: enough to fill a GPU's block, or else one chunk. The
// host sizes every team's memory, so that has room for the most.
enum : i32 { most_at_once = 64, at_once = width == 1 ? i32(most_at_once) : i32(chunk) };

// What a tile can be conditioned on: its points, and its modes being otherwise empty.
DPP_INLINE i32 most_conditions(const TileTables& tables) {
  return tables.capacity + (tables.is_scoring ? tables.modes : tables.voids);
}

// A drawn tile's conditions, as rows: some zeros, the points up to `first_void`, and the voids.
struct Conditions {
  i32 first, first_void, end;

  DPP_INLINE Conditions(const TileTables& tables, const Found& found) {
    first_void = padded(larger(found.count, 0));
    first = first_void - larger(found.count, 0);
    end = first_void + (found.cut ? tables.modes : tables.voids);
  }
  DPP_INLINE double sign(i32 row) const { return row < first_void ? 1 : -1; }
};

// The conditions' covariance; then, side by side, the conditions on each face that is seen; and
// for a likelihood, the conditions times the kernel. All are whitened at once.
template <class T>
struct Whitened {
  Matrix<T> all;
  i32 first_face, seen;
  u32 faces;

  DPP_INLINE static i32 most_columns(const TileTables& tables) {
    return most_conditions(tables) + 2 * tables.d * tables.seen + tables.is_scoring * tables.modes;
  }
  DPP_INLINE Whitened(const TileTables& tables, const TileRound& round, i32 pivot)
      : all(matrix_in<T>(round.whitened, pivot, most_conditions(tables), most_columns(tables))),
        first_face(Conditions(tables, round.found[pivot]).end),
        seen(tables.seen),
        faces(round.pivots[pivot].faces) {}
  DPP_INLINE i32 column_of(i32 face) const {
    return first_face + seen * bit_count(faces & ((1u << face) - 1));
  }
};

// A panel's rows, or those with their signs.
template <class T>
DPP_INLINE Matrix<T> product_of(const TileTables& tables, const TileRound& round, i32 panel,
                                bool is_signed) {
  return matrix_in<T>(round.products, 2 * panel + is_signed, most_conditions(tables), tables.seen);
}

// A team's working memory. Draws and conditions are never needed at once, so they share it.
template <class T>
struct Scratch {
  Matrix<T> kernel, chosen;
  Matrix<double> lengths, powers, chebyshev;
  Matrix<T> rest, lines, series, values, taken;  // for draws
  double* on_grid[2];
  Matrix<T> half, conditions, adjoints, covariances;  // for conditions
  i64 size = 0;                                       // in doubles

  DPP_INLINE Scratch(const TileTables& tables, double* all, i64 team) {
    carve(tables, nullptr);
    if (all) carve(tables, all + team * size);
  }

 private:
  template <class U>
  DPP_INLINE Matrix<U> next(double* base, i32 rows, i32 columns) {
    const Matrix<U> made = {base ? base + size : nullptr, columns};
    size += i64(rows) * columns * Matrix<U>::parts;
    return made;
  }

  DPP_INLINE void carve(const TileTables& t, double* base) {
    const i32 m = t.modes, most = most_conditions(t);
    size = 0;
    kernel = next<T>(base, m, m), chosen = next<T>(base, m, t.capacity);
    lengths = next<double>(base, 1, larger(m, t.nodes[0]));
    powers = next<double>(base, t.degrees[0] + t.degrees[1] + t.degrees[2] + 5, most_at_once);
    chebyshev = next<double>(base, t.terms, most_at_once);
    powers.stride = chebyshev.stride = at_once;
    const i64 shared = size;
    half = next<T>(base, t.seen, m), size = shared;
    conditions = next<T>(base, most, m), covariances = next<T>(base, most, m);
    adjoints = next<T>(base, m, most);
    const i64 end = larger(size, shared + i64(t.seen) * m * Matrix<T>::parts);
    size = shared;
    rest = next<T>(base, m, m), lines = next<T>(base, 2, m);
    const i64 after_choosing = size;
    size = shared;
    series = next<T>(base, t.terms, t.capacity), values = next<T>(base, most_at_once, t.capacity);
    taken = next<T>(base, t.capacity, t.capacity);
    const i32 nodes = t.nodes[0] * t.nodes[1] * t.nodes[2];
    on_grid[0] = next<T>(base, nodes, t.capacity).data;
    on_grid[1] = next<T>(base, nodes, t.capacity).data;
    size = larger(size, larger(end, after_choosing));
  }
};

}  // namespace DPP_SET
}  // namespace gpudpp::tiles
