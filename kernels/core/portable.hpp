// The little that the headers need from their compiler. NVRTC has no standard library.
#pragma once

// DPP_BY_VECTORS marks a loop over a chunk, which is a few vectors on a CPU.
// DPP_ROLLED marks one that is short or rare, so that unrolling it for a GPU would only add code.
// DPP_APART marks code for the CPU that gains nothing from being built for each instruction set.
// DPP_CALLED marks a long function that is called in many places, with a copy for each set.
#define DPP_PRAGMA(text) _Pragma(#text)
#ifdef __CUDACC__
#define DPP_INLINE __device__ __forceinline__
#define DPP_APART DPP_INLINE
#define DPP_CALLED DPP_INLINE
#define DPP_TABLE constexpr
#define DPP_UNROLL_BY(count) DPP_PRAGMA(unroll count)
#define DPP_UNROLL _Pragma("unroll")
#define DPP_UNROLL_ON_GPU DPP_UNROLL
#define DPP_ROLLED _Pragma("unroll 1")
#define DPP_BY_VECTORS DPP_ROLLED
#else
#define DPP_INLINE inline
#define DPP_UNROLL_BY(count) DPP_PRAGMA(GCC unroll count)
#define DPP_APART __attribute__((noinline)) inline
#define DPP_TABLE static constexpr
#define DPP_CALLED [[maybe_unused]] static __attribute__((noinline, flatten))
#define DPP_UNROLL _Pragma("GCC unroll 16")
#define DPP_UNROLL_ON_GPU
#if defined(__aarch64__) && defined(__clang__) && __clang_major__ < 15
#define DPP_ROLLED _Pragma("clang loop vectorize(disable)")  // Clang 14 crashes on circle_share's
#else
#define DPP_ROLLED
#endif
#define DPP_BY_VECTORS _Pragma("GCC unroll 16")
#endif

namespace gpudpp {

using u8 = unsigned char;
using i32 = int;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

// An index that points nowhere.
enum : i32 { none = -1 };

#ifdef __CUDACC__
DPP_INLINE u64 bits_of(double x) { return __double_as_longlong(x); }
DPP_INLINE double from_bits(u64 bits) { return __longlong_as_double(bits); }
DPP_INLINE u32 bits_of(float x) { return __float_as_uint(x); }
DPP_INLINE float float_from_bits(u32 bits) { return __uint_as_float(bits); }
DPP_INLINE double square_root(double x) { return sqrt(x); }
DPP_INLINE double magnitude(double x) { return fabs(x); }
DPP_INLINE float magnitude(float x) { return fabsf(x); }
DPP_INLINE float reciprocal_root(float x) { return rsqrtf(x); }
DPP_INLINE float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
DPP_INLINE double multiply_add(double a, double b, double c) { return __fma_rn(a, b, c); }
DPP_INLINE u64 high_product(u64 a, u64 b) { return __umul64hi(a, b); }
DPP_INLINE int lowest_bit(u32 mask) { return __ffs(mask) - 1; }
DPP_INLINE int bit_count(u32 mask) { return __popc(mask); }
#else
template <class T>
inline T loaded(const void* from) {
  T x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}
DPP_INLINE u64 bits_of(double x) { return loaded<u64>(&x); }
DPP_INLINE double from_bits(u64 bits) { return loaded<double>(&bits); }
DPP_INLINE u32 bits_of(float x) { return loaded<u32>(&x); }
DPP_INLINE float float_from_bits(u32 bits) { return loaded<float>(&bits); }
DPP_INLINE double square_root(double x) { return __builtin_sqrt(x); }
DPP_INLINE double magnitude(double x) { return __builtin_fabs(x); }
DPP_INLINE float magnitude(float x) { return __builtin_fabsf(x); }
DPP_INLINE float reciprocal_root(float x) { return 1 / __builtin_sqrtf(x); }
DPP_INLINE float multiply_add(float a, float b, float c) { return a * b + c; }
DPP_INLINE double multiply_add(double a, double b, double c) { return a * b + c; }
DPP_INLINE u64 high_product(u64 a, u64 b) { return u64(__uint128_t(a) * b >> 64); }
DPP_INLINE int lowest_bit(u64 mask) { return __builtin_ctzll(mask); }
DPP_INLINE int bit_count(u32 mask) { return __builtin_popcount(mask); }
#endif

DPP_INLINE double infinity() { return from_bits(u64(0x7ff) << 52); }

template <class T>
DPP_INLINE T smaller(T a, T b) {
  return a < b ? a : b;
}

template <class T>
DPP_INLINE T larger(T a, T b) {
  return a > b ? a : b;
}

// Always indexed by unrolled loops, so that it lives in registers.
template <int D, class Real = double>
struct Point {
  Real x[D];
};

}  // namespace gpudpp
