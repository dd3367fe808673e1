// As many numbers as the instruction set works on at once. A GPU thread works on one.
// Every operation in float64 rounds lane by lane as the scalar one does, so all widths give the
// same results. Those in float32 only ever serve within a bound.
// cpu/work.hpp supplies the intrinsics.
#pragma once

#include "portable.hpp"

namespace gpudpp {

// Random words have 32 bits. In a vector they take 64, so that they line up with the doubles.
DPP_INLINE u64 wide_product(u32 word, u32 factor) { return u64(word) * factor; }

#ifndef DPP_SET

enum { width = 1 };
using Reals = double;
using Bits = u64;
using Lanes = u32;

DPP_INLINE Reals load(const double* from) { return *from; }
DPP_INLINE void store(double* to, Reals x) { *to = x; }
DPP_INLINE Lanes lane_numbers() { return 0; }
DPP_INLINE double least(Reals x) { return x; }

#else

inline namespace DPP_SET {

#if defined(__AVX512F__)
enum { width = 8 };
#elif defined(__AVX2__)
enum { width = 4 };
#else
enum { width = 2 };
#endif
using Reals = double __attribute__((vector_size(8 * width)));
using Bits = u64 __attribute__((vector_size(8 * width)));

using Lanes = Bits;

inline Reals load(const double* from) { return loaded<Reals>(from); }
inline void store(double* to, Reals x) { __builtin_memcpy(to, &x, sizeof x); }
inline Reals spread(double x) { return x - Reals{}; }
inline Lanes lane_numbers() {
  constexpr u64 numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return loaded<Lanes>(numbers);
}
inline Bits wide_product(Lanes words, u32 factor) {
#if defined(__AVX512F__)
  return Bits(_mm512_maskz_mul_epu32(0xff, __m512i(words), _mm512_set1_epi64(factor)));
#elif defined(__AVX2__)
  return Bits(_mm256_mul_epu32(__m256i(words), _mm256_set1_epi64x(factor)));
#elif defined(__x86_64__)
  return Bits(_mm_mul_epu32(__m128i(words), _mm_set1_epi64x(factor)));
#else
  return (words & 0xffffffffu) * factor;
#endif
}
inline Bits bits_of(Reals x) { return Bits(x); }
inline Reals from_bits(Bits bits) { return Reals(bits); }
inline Reals magnitude(Reals x) { return Reals(Bits(x) & ~u64(0) >> 1); }

inline double least(Reals x) {
  double found = x[0];
  for (int lane = 1; lane < width; ++lane) found = x[lane] < found ? x[lane] : found;
  return found;
}

// Bit i of the result of `lanes_at_most` is set if the comparison holds in lane i.
#if defined(__AVX512F__)
inline Reals smaller(Reals a, Reals b) { return _mm512_maskz_min_pd(0xff, a, b); }
inline Reals larger(Reals a, Reals b) { return _mm512_maskz_max_pd(0xff, a, b); }
inline u32 lanes_at_most(Reals a, Reals b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
#else
#if defined(__AVX2__)
inline Reals smaller(Reals a, Reals b) { return _mm256_min_pd(a, b); }
inline Reals larger(Reals a, Reals b) { return _mm256_max_pd(a, b); }
#endif
template <class Mask>
inline u32 lanes_of(Mask mask) {
#if defined(__AVX2__)
  return _mm256_movemask_pd(Reals(mask));
#elif defined(__x86_64__)
  return _mm_movemask_pd(Reals(mask));
#else
  return (mask[0] & 1) | (mask[1] & 2);
#endif
}
inline u32 lanes_at_most(Reals a, Reals b) { return lanes_of(a <= b); }
#endif

// Twice as many numbers, of 32 bits.
using Singles = float __attribute__((vector_size(8 * width)));
using Wholes = i32 __attribute__((vector_size(8 * width)));
using Counts = u32 __attribute__((vector_size(8 * width)));

inline Singles load(const float* from) { return loaded<Singles>(from); }
inline Counts load(const u32* from) { return loaded<Counts>(from); }
inline Wholes narrow_lane_numbers() {
  constexpr i32 numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return loaded<Wholes>(numbers);
}

template <class T, class Wide>
inline void store_narrowed(T* to, Wide x) {
  typedef T Narrow __attribute__((vector_size(4 * width)));
  const Narrow narrow = __builtin_convertvector(x, Narrow);
  __builtin_memcpy(to, &narrow, sizeof narrow);
}

#if defined(__AVX512F__)
inline Singles larger(Singles a, Singles b) { return _mm512_maskz_max_ps(0xffff, a, b); }
inline u32 lanes_not_positive(Singles x) { return _mm512_cmp_ps_mask(x, Singles{}, _CMP_LE_OQ); }
#else
#if defined(__AVX2__)
inline Singles larger(Singles a, Singles b) { return _mm256_max_ps(a, b); }
inline u32 lanes_set(Wholes mask) { return _mm256_movemask_ps(Singles(mask)); }
#elif defined(__x86_64__)
inline u32 lanes_set(Wholes mask) { return _mm_movemask_ps(Singles(mask)); }
#else
inline u32 lanes_set(Wholes mask) {
  const Wholes bits = mask & Wholes{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
}
#endif
inline u32 lanes_not_positive(Singles x) { return lanes_set(x <= 0); }
#endif

inline void store(float* to, Singles x) { __builtin_memcpy(to, &x, sizeof x); }
inline void store(u32* to, Counts x) { __builtin_memcpy(to, &x, sizeof x); }
inline Counts bits_of(Singles x) { return Counts(x); }
inline Singles float_from_bits(Counts bits) { return Singles(bits); }
inline Singles magnitude(Singles x) { return Singles(Counts(x) & ~0u >> 1); }

#if defined(__AVX512F__)
inline Singles multiply_add(Singles a, Singles b, Singles c) { return _mm512_fmadd_ps(a, b, c); }
inline Singles reciprocal_root(Singles x) {
  const Singles rough = _mm512_maskz_rsqrt14_ps(0xffff, x);
  return rough * multiply_add(-0.5f * x * rough, rough, Singles{} + 1.5f);
}
#elif defined(__AVX2__)
inline Singles multiply_add(Singles a, Singles b, Singles c) { return a * b + c; }
inline Singles reciprocal_root(Singles x) { return 1 / _mm256_sqrt_ps(x); }
#endif

// At least 1 / x, for positive x, and within 0.1% of it.
inline Singles above_reciprocal(Singles x) {
#if defined(__AVX512F__)
  return _mm512_maskz_rcp14_ps(0xffff, x) * 1.0001f;
#else
  return 1.0001f / x;
#endif
}

inline float total(Singles x) {
  using Four = float __attribute__((vector_size(16)));
  Four parts[width / 2];
  __builtin_memcpy(parts, &x, sizeof x);
  for (int i = 1; i < width / 2; ++i) parts[0] += parts[i];
  return (parts[0][0] + parts[0][1]) + (parts[0][2] + parts[0][3]);
}

}  // namespace DPP_SET

#endif

// Write first + k for each bit k of a 16-bit mask, as items `at` and up of a list. With vectors,
// the list must have room for 16 more than it will hold.
template <class List>
DPP_INLINE void list_bits(u32 mask, i32 first, const List& item, i32 at) {
#if defined(DPP_SET) && defined(__AVX512F__)
  const __m512i steps = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  const __m512i all = _mm512_add_epi32(steps, _mm512_set1_epi32(first));
  _mm512_storeu_si512(&item(at), _mm512_mask_compress_epi32(all, __mmask16(mask), all));
#else
  // Most masks have two bits or fewer, and a CPU gains by not asking.
  for (int i = 0; i < (width > 1 ? 2 : 0); ++i, mask &= mask - 1) {
    item(at++) = first + lowest_bit(mask | 1 << 16);
  }
  for (; mask; mask &= mask - 1) item(at++) = first + lowest_bit(mask);
#endif
}

}  // namespace gpudpp
