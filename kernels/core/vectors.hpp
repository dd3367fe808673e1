// As many numbers as the instruction set works on at once. A GPU thread works on one.
// Every operation in float64 rounds lane by lane as the scalar one does, so all widths give the
// same results, but for `multiply_add`. Those in float32 only ever serve within a bound.
// cpu/work.hpp supplies the intrinsics.
#pragma once

#include "core/portable.hpp"

namespace gpudpp {

// Random words have 32 bits. In a vector they take 64, so that they line up with the doubles.
DPP_INLINE u64 wide_product(u32 word, u32 factor) { return u64(word) * factor; }

#ifndef DPP_SET

enum { width = 1 };
using Float64xN = double;
using UInt64xN = u64;
using Lanes = u32;

DPP_INLINE Float64xN load(const double* from) { return *from; }
DPP_INLINE void store(double* to, Float64xN x) { *to = x; }
DPP_INLINE Lanes lane_numbers() { return 0; }
DPP_INLINE double least(Float64xN x) { return x; }

#else

inline namespace DPP_SET {

#if defined(__AVX512F__)
enum { width = 8 };
#elif defined(__AVX2__)
enum { width = 4 };
#else
enum { width = 2 };
#endif
using Float64xN = double __attribute__((vector_size(8 * width)));
using UInt64xN = u64 __attribute__((vector_size(8 * width)));

using Lanes = UInt64xN;

inline Float64xN load(const double* from) { return loaded<Float64xN>(from); }
inline void store(double* to, Float64xN x) { __builtin_memcpy(to, &x, sizeof x); }
inline Float64xN spread(double x) { return x - Float64xN{}; }
inline Lanes lane_numbers() {
  constexpr u64 numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return loaded<Lanes>(numbers);
}
inline UInt64xN wide_product(Lanes words, u32 factor) {
#if defined(__AVX512F__)
  return UInt64xN(_mm512_maskz_mul_epu32(0xff, __m512i(words), _mm512_set1_epi64(factor)));
#elif defined(__AVX2__)
  return UInt64xN(_mm256_mul_epu32(__m256i(words), _mm256_set1_epi64x(factor)));
#elif defined(__x86_64__)
  return UInt64xN(_mm_mul_epu32(__m128i(words), _mm_set1_epi64x(factor)));
#elif defined(__aarch64__)
  return UInt64xN(vmull_n_u32(vmovn_u64(uint64x2_t(words)), factor));
#else
  return (words & 0xffffffffu) * factor;
#endif
}
inline UInt64xN bits_of(Float64xN x) { return UInt64xN(x); }
inline Float64xN from_bits(UInt64xN bits) { return Float64xN(bits); }
inline Float64xN magnitude(Float64xN x) { return Float64xN(UInt64xN(x) & ~u64(0) >> 1); }

inline Float64xN multiply_add(Float64xN a, Float64xN b, Float64xN c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__AVX2__)
  return _mm256_fmadd_pd(a, b, c);
#elif defined(__aarch64__)
  return vfmaq_f64(c, a, b);
#else
  return a * b + c;
#endif
}

inline double least(Float64xN x) {
  double found = x[0];
  for (int lane = 1; lane < width; ++lane) found = x[lane] < found ? x[lane] : found;
  return found;
}

// Bit i of the result of `lanes_at_most` is set if the comparison holds in lane i.
#if defined(__AVX512F__)
inline Float64xN smaller(Float64xN a, Float64xN b) { return _mm512_maskz_min_pd(0xff, a, b); }
inline Float64xN larger(Float64xN a, Float64xN b) { return _mm512_maskz_max_pd(0xff, a, b); }
inline u32 lanes_at_most(Float64xN a, Float64xN b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
#else
#if defined(__AVX2__)
inline Float64xN smaller(Float64xN a, Float64xN b) { return _mm256_min_pd(a, b); }
inline Float64xN larger(Float64xN a, Float64xN b) { return _mm256_max_pd(a, b); }
#endif
template <class Mask>
inline u32 lanes_of(Mask mask) {
#if defined(__AVX2__)
  return _mm256_movemask_pd(Float64xN(mask));
#elif defined(__x86_64__)
  return _mm_movemask_pd(Float64xN(mask));
#else
  return (mask[0] & 1) | (mask[1] & 2);
#endif
}
inline u32 lanes_at_most(Float64xN a, Float64xN b) { return lanes_of(a <= b); }
#endif

// Twice as many numbers, of 32 bits.
using Float32xN = float __attribute__((vector_size(8 * width)));
using Int32xN = i32 __attribute__((vector_size(8 * width)));
using UInt32xN = u32 __attribute__((vector_size(8 * width)));

inline Float32xN load(const float* from) { return loaded<Float32xN>(from); }
inline UInt32xN load(const u32* from) { return loaded<UInt32xN>(from); }
inline Int32xN narrow_lane_numbers() {
  constexpr i32 numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return loaded<Int32xN>(numbers);
}

template <class T, class Wide>
inline void store_narrowed(T* to, Wide x) {
  typedef T Narrow __attribute__((vector_size(4 * width)));
  const Narrow narrow = __builtin_convertvector(x, Narrow);
  __builtin_memcpy(to, &narrow, sizeof narrow);
}

#if defined(__AVX512F__)
inline Float32xN larger(Float32xN a, Float32xN b) { return _mm512_maskz_max_ps(0xffff, a, b); }
inline u32 lanes_not_positive(Float32xN x) {
  return _mm512_cmp_ps_mask(x, Float32xN{}, _CMP_LE_OQ);
}
#else
#if defined(__AVX2__)
inline Float32xN larger(Float32xN a, Float32xN b) { return _mm256_max_ps(a, b); }
inline u32 lanes_set(Int32xN mask) { return _mm256_movemask_ps(Float32xN(mask)); }
#elif defined(__x86_64__)
inline u32 lanes_set(Int32xN mask) { return _mm_movemask_ps(Float32xN(mask)); }
#elif defined(__aarch64__)
inline u32 lanes_set(Int32xN mask) { return vaddvq_s32(mask & Int32xN{1, 2, 4, 8}); }
#else
inline u32 lanes_set(Int32xN mask) {
  const Int32xN bits = mask & Int32xN{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
}
#endif
inline u32 lanes_not_positive(Float32xN x) { return lanes_set(x <= 0); }
#endif

inline void store(float* to, Float32xN x) { __builtin_memcpy(to, &x, sizeof x); }
inline void store(u32* to, UInt32xN x) { __builtin_memcpy(to, &x, sizeof x); }
inline UInt32xN bits_of(Float32xN x) { return UInt32xN(x); }
inline Float32xN float_from_bits(UInt32xN bits) { return Float32xN(bits); }
inline Float32xN magnitude(Float32xN x) { return Float32xN(UInt32xN(x) & ~0u >> 1); }

#if defined(__AVX512F__)
inline Float32xN multiply_add(Float32xN a, Float32xN b, Float32xN c) {
  return _mm512_fmadd_ps(a, b, c);
}
inline Float32xN reciprocal_root(Float32xN x) {
  const Float32xN rough = _mm512_maskz_rsqrt14_ps(0xffff, x);
  return rough * multiply_add(-0.5f * x * rough, rough, Float32xN{} + 1.5f);
}
#elif defined(__AVX2__)
inline Float32xN multiply_add(Float32xN a, Float32xN b, Float32xN c) { return a * b + c; }
inline Float32xN reciprocal_root(Float32xN x) { return 1 / _mm256_sqrt_ps(x); }
#endif

// At least 1 / x, for positive x, and within 0.1% of it.
inline Float32xN above_reciprocal(Float32xN x) {
#if defined(__AVX512F__)
  return _mm512_maskz_rcp14_ps(0xffff, x) * 1.0001f;
#else
  return 1.0001f / x;
#endif
}

inline float total(Float32xN x) {
  using Four = float __attribute__((vector_size(16)));
  Four parts[width / 2];
  __builtin_memcpy(parts, &x, sizeof x);
  for (int i = 1; i < width / 2; ++i) parts[0] += parts[i];
  return (parts[0][0] + parts[0][1]) + (parts[0][2] + parts[0][3]);
}

}  // namespace DPP_SET

#endif

// Write first + k for each bit k of a 16-bit mask, as items `at` and up of a list. With vectors,
// the list needs a capacity of 16 more than it will hold.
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
