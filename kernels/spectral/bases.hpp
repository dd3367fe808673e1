// The eigenfunctions that are known in closed form, and the proposals that suit each. Their
// specifications are gpudpp/_spectra/fourier.py and disc.py.
#pragma once

#include "core/numbers.hpp"
#include "core/waves.hpp"
#include "spectral/gamma.hpp"
#include "spectral/modes.hpp"

namespace gpudpp::spectral {

// On a torus. A proposal is uniform, and is held as shares of the sides.
template <int D>
struct Waves {
  template <class V>
  using Number = V;
  enum { axes = D, outputs = D };
  // Whether a threshold is the mark times the features' squared length, and not the ceiling.
  static constexpr bool is_relative = false;

  // The squares of modes k and -k sum to 2, and one alone is at most 2. Pairs count among the
  // modes with fewer than 1,000 waves.
  static DPP_INLINE double ceiling(const Mode* modes, i64 size) {
    i64 pairs = 0;
    for (i64 low = 0, high = size - 1; low < high;) {
      const double order = compared(modes[low], modes[high], -1), *k = modes[low].k;
      pairs +=
          order == 0 && larger(larger(magnitude(k[0]), magnitude(k[1])), magnitude(k[2])) < 1000;
      low += order <= 0, high -= order >= 0;
    }
    return 2 * double(size - pairs);
  }

  static DPP_INLINE Proposal propose(const double (&u)[4], const Mode*, i64) {
    return {{u[0], u[1], u[2]}, u[3]};
  }

  template <class V>
  static DPP_INLINE V feature(const V* k, const V* x) {
    return hartley_wave<D, true>(k, x);
  }

  static DPP_INLINE void write(const Law& law, const double (&u)[4], const Mode*, i64,
                               double* out) {
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      out[axis] = smaller(law.lower[axis] + u[axis] * law.sides[axis], law.upper[axis]);
    }
  }
};

// Ginibre's, z^k times a Gaussian. A proposal comes from the squared modulus of one of the modes,
// and is held as log |z|, its angle in turns, and -|z|^2 / 2.
struct Disc {
  template <class V>
  using Number = Complex<V>;
  enum { axes = 3, outputs = 2 };
  static constexpr bool is_relative = true;

  static DPP_INLINE double ceiling(const Mode*, i64 size) { return double(size); }

  // The |z|^2 within which the mode has this share of its mass in the disc.
  static DPP_INLINE double quantile(const Mode& mode, double share) {
    return gamma_quantile(mode.k[0], 2 * mode.k[1] - portable_log(mode.k[2]), share * mode.k[2]);
  }

  static DPP_INLINE Proposal propose(const double (&u)[4], const Mode* modes, i64 size) {
    const double x = larger(quantile(modes[i64(u[2] * double(size))], u[0]), 1e-20);
    return {{log(x) / 2, u[1], -x / 2}, u[3]};
  }

  template <class V>
  static DPP_INLINE Complex<V> feature(const V* k, const V* x) {
    const V modulus = floored_exp(multiply_add(k[0], x[0], x[2] - k[1])), turns = k[0] * x[1];
    return {modulus * wave<true>(turns), modulus * wave<true>(turns - 0.25)};
  }

  // Every processor gives the same bits, since a thinning reads the last. The law has the disc's
  // centre in `lower`, and in `sides[0]` the distance at which |z| is 1.
  static DPP_INLINE void write(const Law& law, const double (&u)[4], const Mode* modes, i64 size,
                               double* out) {
    const double x = quantile(modes[i64(u[2] * double(size))], u[0]);
    const double radius = law.sides[0] * square_root(x / 2);  // a wave brings back the root of 2
    out[0] = law.lower[0] + radius * wave<false>(u[1]);
    out[1] = law.lower[1] + radius * wave<false>(u[1] - 0.25);
  }
};

// A pattern's proposals by their numbers. The given points come first, and each of the others has
// five uniforms.
template <class Basis>
struct Proposals {
  const Law& law;
  u64 replicate;
  Choice choice;
  const Mode* modes;

  DPP_INLINE Proposal at(i64 number) const {
    if (number < law.given_count) return law.given[number];
    double u[4];
    uniforms(number, u);
    return Basis::propose(u, modes, choice.size);
  }

  DPP_INLINE void write(i64 number, double* out) const {
    double u[4];
    uniforms(number, u);
    Basis::write(law, u, modes, choice.size, out);
  }

  DPP_INLINE double threshold(double mark, double length2) const {
    return mark * (Basis::is_relative ? length2 : choice.ceiling);
  }

  DPP_INLINE void uniforms(i64 number, double (&u)[4]) const {
    Draws draws(law.key, replicate, choice.drawn + 5 * (number - law.given_count));
    DPP_UNROLL
    for (int i = 0; i < 4; ++i) u[i] = draws.next();
  }
};

}  // namespace gpudpp::spectral
