// As many numbers as the instruction set works on at once. A GPU thread works on one.
// Every operation rounds lane by lane as the scalar one does, so all widths give the same results.
#pragma once

#include "portable.hpp"

#if defined(DPP_SET) && defined(__x86_64__)
#include <immintrin.h>
#endif

namespace gpudpp {

#ifndef DPP_SET

enum { width = 1 };
using Reals = double;
using Bits = u64;

DPP_INLINE Reals load(const double* from) { return *from; }
DPP_INLINE void store(double* to, Reals x) { *to = x; }
DPP_INLINE u32 lanes_below(Reals a, Reals b) { return a < b; }
DPP_INLINE u32 lanes_at_most(Reals a, Reals b) { return a <= b; }
DPP_INLINE Reals spread(double x) { return x; }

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

inline Reals load(const double* from) {
  Reals x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}
inline void store(double* to, Reals x) { __builtin_memcpy(to, &x, sizeof x); }
inline Reals spread(double x) { return x - Reals{}; }
inline Bits bits_of(Reals x) { return Bits(x); }
inline Reals from_bits(Bits bits) { return Reals(bits); }
inline Reals magnitude(Reals x) { return Reals(Bits(x) & ~u64(0) >> 1); }

// Bit i of the result of `lanes_below` is set if the comparison holds in lane i.
#if defined(__AVX512F__)
inline Reals smaller(Reals a, Reals b) { return _mm512_maskz_min_pd(0xff, a, b); }
inline Reals larger(Reals a, Reals b) { return _mm512_maskz_max_pd(0xff, a, b); }
inline u32 lanes_below(Reals a, Reals b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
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
inline u32 lanes_below(Reals a, Reals b) { return lanes_of(a < b); }
inline u32 lanes_at_most(Reals a, Reals b) { return lanes_of(a <= b); }
#endif

}  // namespace DPP_SET

#endif

}  // namespace gpudpp
