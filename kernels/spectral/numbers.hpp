// Real and complex numbers behind one set of names. V is a number, or a vector of them.
#pragma once

#include "core/vectors.hpp"

namespace gpudpp::spectral {

template <class V>
struct Complex {
  V re = {}, im = {};
};

// sum + a * b
template <class V>
DPP_INLINE V plus_product(V sum, V a, double b) {
  return multiply_add(a, b - V{}, sum);
}

template <class V>
DPP_INLINE Complex<V> plus_product(Complex<V> sum, Complex<V> a, Complex<double> b) {
  return {plus_product(plus_product(sum.re, a.re, b.re), a.im, -b.im),
          plus_product(plus_product(sum.im, a.re, b.im), a.im, b.re)};
}

// sum + |a|^2
template <class V>
DPP_INLINE V plus_square(V sum, V a) {
  return multiply_add(a, a, sum);
}

template <class V>
DPP_INLINE V plus_square(V sum, Complex<V> a) {
  return plus_square(plus_square(sum, a.re), a.im);
}

// (a + b) * factor
template <class V>
DPP_INLINE V scaled_sum(V a, V b, double factor) {
  return (a + b) * factor;
}

template <class V>
DPP_INLINE Complex<V> scaled_sum(Complex<V> a, Complex<V> b, double factor) {
  return {(a.re + b.re) * factor, (a.im + b.im) * factor};
}

DPP_INLINE double conjugate(double a) { return a; }
DPP_INLINE Complex<double> conjugate(Complex<double> a) { return {a.re, -a.im}; }

// The real type that a number's parts have.
template <class V>
struct Parts {
  using Type = V;
  enum { count = 1 };
};

template <class V>
struct Parts<Complex<V>> {
  using Type = V;
  enum { count = 2 };
};

}  // namespace gpudpp::spectral
