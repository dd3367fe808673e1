// The sequential step of the spectral sampler (Hough, Krishnapur, Peres and Virag, 2006).
//
// A proposal is accepted if the squared length of its features, less their part in the span of the
// points so far, passes its threshold. An orthonormal basis of what is left of the space is kept,
// so that a proposal costs less as acceptance gets rarer. A Householder reflection maps an
// accepted one to the last vector of that basis, and that vector is dropped.
#pragma once

#include "core/numbers.hpp"

namespace gpudpp::spectral {

// Some coordinates of a proposal. Returns its features' squared length, if `Measured`.
template <bool Measured, class T, int Count, class Feature, class Entry>
DPP_INLINE auto project(i32 size, const Feature& feature, const Entry& entry, T (&sums)[Count]) {
  typename Parts<T>::Type length2 = {};
  DPP_UNROLL
  for (int k = 0; k < Count; ++k) sums[k] = T{};
  DPP_UNROLL_BY(2)
  for (i32 j = 0; j < size; ++j) {
    const T value = feature(j);
    if (Measured) length2 = plus_square(length2, value);
    DPP_UNROLL
    for (int k = 0; k < Count; ++k) sums[k] = plus_product(sums[k], value, entry(j, k));
  }
  return length2;
}

// The reflection I + factor v v*. But for `last`, v is the accepted proposal's coordinates.
template <class T>
struct Reflection {
  T last;
  double factor;
};

template <class T>
DPP_INLINE Reflection<T> reflection_of(T last, double length2) {
  const double length = square_root(length2), modulus = square_root(plus_square(0.0, last));
  const T longer = modulus > 0 ? scaled_sum(last, T{}, 1 + length / modulus) : T{length};
  return {longer, -1 / (length * (length + modulus))};
}

// One worker takes a whole vector.
struct Alone {
  enum { step = 1 };
  DPP_INLINE i32 first() const { return 0; }
  template <class T>
  DPP_INLINE T total(T part) const {
    return part;
  }
};

// Reflect a vector of `left` coordinates, and return the squared length of all but the last.
template <class Vector, class T, class Team>
DPP_INLINE auto reflect(const Vector& x, const T* v, double factor, i32 left, const Team& team) {
  using Number = decltype(x.get(0));
  Number even = {}, odd = {};
  i32 k = team.first();
  DPP_UNROLL_BY(4)
  for (; k + Team::step < left; k += 2 * Team::step) {
    even = plus_product(even, x.get(k), conjugate(v[k]));
    odd = plus_product(odd, x.get(k + Team::step), conjugate(v[k + Team::step]));
  }
  if (k < left) even = plus_product(even, x.get(k), conjugate(v[k]));
  const Number along = team.total(scaled_sum(even, odd, factor));
  typename Parts<Number>::Type length2 = {};
  DPP_UNROLL_BY(4)
  for (k = team.first(); k < left - 1; k += Team::step) {
    const Number entry = plus_product(x.get(k), along, v[k]);
    x.put(k, entry);
    length2 = plus_square(length2, entry);
  }
  return team.total(length2);
}

// Coordinates that lie side by side.
template <class T>
struct Row {
  T* items;
  DPP_INLINE T get(i32 k) const { return items[k]; }
  DPP_INLINE void put(i32 k, T value) const { items[k] = value; }
};

}  // namespace gpudpp::spectral
