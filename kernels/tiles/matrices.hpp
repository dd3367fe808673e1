// Small real or complex matrices, and their products, worked on by a team of threads.
//
// A team has one method, `each(rows, columns, visit)`, which shares out the calls visit(i, j)
// between two barriers. Outside it every thread only reads, and so all come to the same decisions.
#pragma once

#include "core/numbers.hpp"
#include "tiles/records.hpp"

namespace gpudpp::tiles {
inline namespace DPP_SET {

DPP_INLINE i32 padded(i32 size) { return (size + chunk - 1) / chunk * chunk; }

template <class V>
DPP_INLINE V times(V a, double factor) {
  return scaled_sum(a, V{}, factor);
}

// Row by row. A complex row has a chunk of real parts, then their imaginary parts, and so on, so
// a real matrix multiplies it as it does a real one of twice the width.
template <class T>
struct Matrix {
  enum { parts = Parts<T>::count };
  double* data;
  i32 stride;

  DPP_INLINE double* at(i32 i, i32 j) const {
    return data + (i * stride + j) * parts - (parts - 1) * (j & (chunk - 1));
  }
  DPP_INLINE Matrix from(i32 i, i32 j) const { return {at(i, j), stride}; }
  DPP_INLINE Matrix<double> as_real() const { return {data, stride * parts}; }

  DPP_INLINE T get(i32 i, i32 j) const {
    if constexpr (parts == 1) {
      return *at(i, j);
    } else {
      return {*at(i, j), at(i, j)[chunk]};
    }
  }

  DPP_INLINE auto vector(i32 i, i32 j) const {
    if constexpr (parts == 1) {
      return load(at(i, j));
    } else {
      return Complex<Float64xN>{load(at(i, j)), load(at(i, j) + chunk)};
    }
  }

  // Of a number or a vector.
  template <class V>
  DPP_INLINE void set(i32 i, i32 j, V x) const {
    if constexpr (parts == 1) {
      put(at(i, j), x);
    } else {
      put(at(i, j), x.re), put(at(i, j) + chunk, x.im);
    }
  }

 private:
  template <class V>
  DPP_INLINE static void put(double* to, V x) {
    if constexpr (sizeof x == sizeof *to) {
      *to = x;
    } else {
      store(to, x);
    }
  }
};

template <class T>
using Vector = decltype(Matrix<T>{}.vector(0, 0));

// One of several of this shape that lie end to end.
template <class T>
DPP_INLINE Matrix<T> matrix_in(const double* all, i64 index, i32 rows, i32 columns) {
  return {const_cast<double*>(all) + index * rows * columns * Matrix<T>::parts, columns};
}

template <class T>
DPP_INLINE T number(double re, [[maybe_unused]] double im = 0) {
  if constexpr (Matrix<T>::parts == 1) {
    return re;
  } else {
    return {re, im};
  }
}

// Call visit(i, j) for each vector of a matrix of this shape.
template <class Team, class Visit>
DPP_INLINE void each_vector(const Team& team, i32 rows, i32 columns, const Visit& visit) {
  team.each(rows, columns / width, [&](i32 i, i32 j) { visit(i, j * width); });
}

template <class Team, class T>
DPP_INLINE void clear(const Team& team, Matrix<T> to, i32 rows, i32 columns) {
  each_vector(team, rows, columns, [&](i32 i, i32 j) { to.set(i, j, Vector<T>{}); });
}

template <class Team, class T>
DPP_INLINE void copy(const Team& team, Matrix<T> to, Matrix<T> from, i32 rows, i32 columns) {
  each_vector(team, rows, columns, [&](i32 i, i32 j) { to.set(i, j, from.vector(i, j)); });
}

enum Form { plain, adjoint };

// c = factor * a b, where `a` is taken in some form, and added to c if `adds`.
template <class T>
struct Product {
  Matrix<T> c, a, b;
  i32 depth;
  bool adds = false;
  T factor = number<T>(1);
};

// The rows of a product that one thread holds in registers, by two vectors.
template <class T>
constexpr i32 held_rows = (width == 2 || width == 4 ? 4 : 8) / Matrix<T>::parts;

template <Form form, int vectors, class T>
DPP_APART void multiply_at(const Product<T>& product, i32 i, i32 j) {
  constexpr i32 rows = held_rows<T>;
  const Matrix<T> a = form == plain ? product.a.from(i, 0) : product.a.from(0, i);
  const Matrix<T> b = product.b.from(0, j), c = product.c.from(i, j);
  Vector<T> sums[rows][vectors] = {};
  DPP_ROLLED
  for (i32 k = 0; k < product.depth; ++k) {
    DPP_UNROLL
    for (i32 row = 0; row < rows; ++row) {
      const T x = form == plain ? a.get(row, k) : a.get(k, row);
      DPP_UNROLL
      for (i32 v = 0; v < vectors; ++v) {
        const Vector<T> y = b.vector(k, v * width);
        Vector<T>& sum = sums[row][v];
        if constexpr (Matrix<T>::parts == 1) {
          sum = plus_product(sum, y, x);
        } else {
          // Signs go with the vectors, where they cost nothing.
          sum.re = plus_product(plus_product(sum.re, y.re, x.re), form ? y.im : -y.im, x.im);
          sum.im = plus_product(plus_product(sum.im, y.im, x.re), form ? -y.re : y.re, x.im);
        }
      }
    }
  }
  const T factor = product.factor;
  const bool adds = product.adds;
  DPP_UNROLL
  for (i32 row = 0; row < rows; ++row) {
    DPP_UNROLL
    for (i32 v = 0; v < vectors; ++v) {
      const Vector<T> before = adds ? c.vector(row, v * width) : Vector<T>{};
      c.set(row, v * width, plus_product(before, sums[row][v], factor));
    }
  }
}

// Only the first extent(i) columns of the chunk of rows that holds row i are computed.
template <Form form, class Team, class T, class Extent>
DPP_INLINE void multiply(const Team& team, const Product<T>& product, i32 rows, i32 columns,
                         const Extent& extent) {
  const i32 across = (columns + 2 * width - 1) / (2 * width), down = rows / held_rows<T>;
  const auto visit = [&](i32 row, i32 column) {
    const i32 i = row * held_rows<T>, j = column * 2 * width, left = extent(i) - j;
    if (left >= 2 * width) {
      multiply_at<form, 2>(product, i, j);
    } else if (2 * width > i32(chunk) && left > 0) {
      multiply_at<form, 1>(product, i, j);
    }
  };
  // A CPU keeps some columns of b in its cache. A GPU's threads read them side by side.
  if constexpr (width > 1) {
    team.each(across, down, [&](i32 column, i32 row) { visit(row, column); });
  } else {
    team.each(down, across, visit);
  }
}

template <Form form, class Team, class T>
DPP_INLINE void multiply(const Team& team, const Product<T>& product, i32 rows, i32 columns) {
  multiply<form>(team, product, rows, columns, [&](i32) { return columns; });
}

// Call visit(i) for each i below `count`.
template <class Team, class Visit>
DPP_INLINE void each_of(const Team& team, i32 count, const Visit& visit) {
  team.each(1, count, [&](i32, i32 i) { visit(i); });
}

// Call visit(j) for the first column of each vector of a row.
template <class Team, class Visit>
DPP_INLINE void each_column(const Team& team, i32 columns, const Visit& visit) {
  each_vector(team, 1, columns, [&](i32, i32 j) { visit(j); });
}

}  // namespace DPP_SET
}  // namespace gpudpp::tiles
