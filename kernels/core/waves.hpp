// Sines and exponentials, for a number or a vector of them.
#pragma once

#include "core/vectors.hpp"

namespace gpudpp {

// Adding this rounds a number below 2^51 to a whole one, which the sum's low bits then hold.
constexpr double rounder = 0x1.8p52;

// Term n of Taylor's series of sqrt(2) sin(2 pi t) / t in t^2.
template <int n>
constexpr double sine_term = sine_term<n - 1> * -39.478417604357434 / (2 * n * (2 * n + 1));
template <>
inline constexpr double sine_term<0> = 2 * 3.14159265358979323846 * 1.41421356237309504880;

// sqrt(2) cos(2 pi turns), to rounding. Unless `Fused`, every processor gives the same bits.
template <bool Fused, class V>
DPP_INLINE V wave(V turns) {
  const auto step = [](V a, auto b, auto c) {
    return Fused ? multiply_add(a, b - V{}, c - V{}) : a * b + c;
  };
  const V t = 0.25 - magnitude(turns - ((turns + rounder) - rounder));
  const V s = t * t, s2 = s * s, s4 = s2 * s2;
  const V low = step(s2, step(s, sine_term<3>, sine_term<2>), step(s, sine_term<1>, sine_term<0>));
  const V middle =
      step(s2, step(s, sine_term<7>, sine_term<6>), step(s, sine_term<5>, sine_term<4>));
  const V high = step(s2, sine_term<10>, step(s, sine_term<9>, sine_term<8>));
  return t * step(s4, step(s4, high, middle), low);
}

// cos(2 pi k.x) + sin(2 pi k.x), while |k.x| << 2^51.
template <int D, bool Fused, class V>
DPP_INLINE V hartley_wave(const V* k, const V* x) {
  V turns = -0.125 - V{};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) turns += k[axis] * x[axis];
  return wave<Fused>(turns);
}

// exp(x), but at least exp(-180), which is too small to matter and clear of slow subnormal numbers.
template <class V>
DPP_INLINE V floored_exp(V x) {
  const V floored = larger(x, -180.0 - V{}), lifted = floored * 1.4426950408889634 + rounder;
  const V rest = floored - (lifted - rounder) * 0.69314718055994531;
  V sum = 1.0 / 39916800 - V{};
  double factorial = 3628800;
  DPP_UNROLL
  for (int n = 10; n >= 0; factorial /= larger(n--, 1)) {
    sum = multiply_add(sum, rest, 1 / factorial - V{});
  }
  return from_bits(bits_of(sum) + (bits_of(lifted) << 52));
}

}  // namespace gpudpp
