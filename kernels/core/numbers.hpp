// Real and complex numbers behind one set of names. V is a number, or a vector of them.
#pragma once

#include "core/vectors.hpp"

namespace gpudpp {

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

// What lets a Cholesky factor be written once for real and complex entries.
using Complex64 = Complex<double>;
DPP_INLINE Complex64 operator-(Complex64 a) { return {-a.re, -a.im}; }
DPP_INLINE Complex64 operator-(Complex64 a, Complex64 b) { return {a.re - b.re, a.im - b.im}; }
DPP_INLINE Complex64 operator*(Complex64 a, double b) { return {a.re * b, a.im * b}; }
DPP_INLINE Complex64 multiply_add(Complex64 a, Complex64 b, Complex64 sum) {
  return plus_product(sum, a, b);
}
// The same as `multiply_add`, but a real one rounds on a GPU as it does on a CPU.
DPP_INLINE double unfused(double a, double b, double sum) { return a * b + sum; }
DPP_INLINE Complex64 unfused(Complex64 a, Complex64 b, Complex64 sum) {
  return multiply_add(a, b, sum);
}
DPP_INLINE double real_part(Complex64 a) { return a.re; }
DPP_INLINE double squared_modulus(Complex64 a) { return a.re * a.re + a.im * a.im; }
template <class Real>
DPP_INLINE Real real_part(Real a) {
  return a;
}
template <class Real>
DPP_INLINE Real squared_modulus(Real a) {
  return a * a;
}

DPP_INLINE float conjugate(float a) { return a; }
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

}  // namespace gpudpp
