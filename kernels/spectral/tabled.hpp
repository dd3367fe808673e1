// The bases whose features are made a row at a time, from tables: the ensembles, a torus of many
// dimensions, and items. Their specifications are in gpudpp/_spectra.
#pragma once

#include "core/numbers.hpp"
#include "spectral/polynomials.hpp"

namespace gpudpp::spectral {

// A proposal has five uniforms of its replicate's. One that needs more has a stream of its own,
// which its first two choose. So has `more_uniforms` in gpudpp/_stream/philox.py.
DPP_INLINE Draws stream_of(const double (&u)[4]) {
  return {0, bits_of(u[0]), u64(u[1] * 0x1p53) << 10};
}

template <class Number>
struct TabledBasis {
  static constexpr bool is_complex = Parts<Number>::count == 2;
  enum { most_degrees = 144 };  // along one axis of several, for 20,000 points

  const Tabled& t;
  const double* modes;
  i64 size;

  // The point that these uniforms propose. Every processor gives the same bits.
  DPP_INLINE void propose(const double (&u)[4], double* x) const {
    const double* mode = modes + i64(u[2] * double(size)) * t.stride;
    Draws more = stream_of(u);
    if (t.kind == Kind::items) {
      x[0] = double(item_of(i64(*mode), u[0]));
    } else if (t.kind == Kind::polynomials) {
      for (int axis = 0; axis < t.d; ++axis) {
        x[axis] = Polynomials(t, axis).draw(i64(indices_of(mode)[axis]), more);
      }
    } else if (t.kind == Kind::waves) {
      for (int axis = 0; axis < t.d; ++axis) {
        const double share = axis == 0 ? u[0] : axis == 1 ? u[1] : axis == 2 ? u[2] : more.next();
        x[axis] = smaller(t.lower[axis] + share * (t.upper[axis] - t.lower[axis]), t.upper[axis]);
      }
    } else {
      const double ring = square_root(2 * u[0] * (1 - u[0]));  // a wave brings the root of 2
      x[0] = ring * wave<false>(u[1]), x[1] = ring * wave<false>(u[1] - 0.25), x[2] = 2 * u[0] - 1;
    }
  }

  // The modes' features at a point. If marks are relative, they may all lack one factor.
  DPP_INLINE void features(const double* x, Number* row) const {
    if (t.kind == Kind::items) {
      const Number* entries = reinterpret_cast<const Number*>(t.table) + i64(x[0]) * t.rows;
      for (i64 j = 0; j < size; ++j) row[j] = entries[i64(modes[j * t.stride])];
    } else if (t.kind == Kind::waves) {
      waves(x, row);
    } else if constexpr (is_complex) {
      powers(x, row);
    } else {
      t.kind == Kind::polynomials ? products(x, row) : harmonics(x, row);
    }
  }

 private:
  DPP_INLINE const double* indices_of(const double* mode) const {
    return t.indices ? t.indices + i64(*mode) * t.d : mode;
  }

  // An item by its squared entry in one mode: first its group, and then within that.
  DPP_INLINE i64 item_of(i64 mode, double uniform) const {
    const double* totals = t.totals + mode * (t.columns + 1);
    const i64 group = step_below(totals, t.columns, uniform);
    const double tick = uniform * totals[t.columns] - totals[group];
    const Number* entries = reinterpret_cast<const Number*>(t.table) + mode;
    i64 item = group * items_in_group;
    const i64 last = smaller(item + items_in_group, t.items) - 1;
    for (double sum = 0; item < last; ++item) {
      if ((sum += squared_modulus(entries[item * t.rows])) > tick) break;
    }
    return item;
  }

  // With `columns` types, the last axis is the type, and a mode's last number its row of the table.
  DPP_INLINE void waves(const double* x, Number* row) const {
    const int axes = t.d - (t.columns > 0);
    double shares[most_axes];
    for (int axis = 0; axis < axes; ++axis) {
      shares[axis] = (x[axis] - t.lower[axis]) / (t.upper[axis] - t.lower[axis]);
    }
    const i64 type = t.columns ? smaller(i64(x[axes]), t.columns - 1) : 0;
    for (i64 j = 0; j < size; ++j) {
      const double* k = indices_of(modes + j * t.stride);
      double turns = 0;
      for (int axis = 0; axis < axes; ++axis) turns += k[axis] * shares[axis];
      if constexpr (is_complex) {
        row[j] = {wave<true>(turns), wave<true>(turns - 0.25)};
      } else {
        const double factor = t.columns ? t.table[i64(k[axes]) * t.columns + type] : 1;
        row[j] = factor * wave<true>(turns - 0.125);
      }
    }
  }

  // The next three are of ensembles, whose patterns take all the modes in order.
  DPP_INLINE void products(const double* x, double* row) const {
    if (t.d == 1) return Polynomials(t, 0).values_at(x[0], size, row);
    double values[most_degrees];
    for (int axis = 0; axis < t.d; ++axis) {
      Polynomials(t, axis).values_at(x[axis], t.rows, values);
      for (i64 j = 0; j < size; ++j) {
        row[j] = (axis ? row[j] : 1) * values[i64(t.indices[j * t.d + axis])];
      }
    }
  }

  // The table has half the logarithm of each binomial coefficient.
  DPP_INLINE void powers(const double* x, Number* row) const {
    const double south = log(larger((1 - x[2]) / 2, 1e-30)) / 2;
    const double north = log(larger((1 + x[2]) / 2, 1e-30)) / 2;
    const double ring = square_root(x[0] * x[0] + x[1] * x[1]);
    const Number turn = ring > 0 ? Number{x[0] / ring, x[1] / ring} : Number{1};
    Number phase = {1};
    for (i64 k = 0; k < size; ++k, phase = multiply_add(phase, turn, {})) {
      row[k] = phase * floored_exp(t.table[k] + double(k) * south + double(size - 1 - k) * north);
    }
  }

  // Degree l and order m are mode l^2 + l + m. There the table has the factor of the recurrence
  // that makes it, and at the order -m the reciprocal.
  DPP_INLINE void harmonics(const double* x, double* row) const {
    Complex64 round = {1};
    for (i64 m = 0; m < t.rows; ++m, round = multiply_add(round, {x[0], x[1]}, {})) {
      round = round * t.table[m * m + 2 * m];
      double value = 1, before = 0;
      for (i64 l = m; l < t.rows; ++l) {
        row[l * l + l - m] = value * round.im, row[l * l + l + m] = value * round.re;
        if (l + 1 == t.rows) break;
        const double back = m ? t.table[l * l + l - m] : 1 / t.table[l * l + l];
        const double later = t.table[(l + 1) * (l + 2) + m] * (x[2] * value - back * before);
        before = value, value = later;
      }
    }
  }
};

// A pattern's proposals by their numbers, as in `Proposals`.
template <class Number>
struct TabledProposals {
  TabledBasis<Number> basis;
  u64 replicate, drawn;

  // Returns the mark, which is negative for a given point.
  DPP_INLINE double point(i64 number, double* x) const {
    const Tabled& t = basis.t;
    if (number < t.given_count) {
      for (int axis = 0; axis < t.d; ++axis) x[axis] = t.given[number * t.d + axis];
      return -1;
    }
    Draws draws(t.key, replicate, drawn + 5 * (number - t.given_count));
    double u[4];
    for (double& each : u) each = draws.next();
    basis.propose(u, x);
    return u[3];
  }
};

}  // namespace gpudpp::spectral
