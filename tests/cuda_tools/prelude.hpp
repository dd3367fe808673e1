// Enough of CUDA for a host compiler to build the real kernels.
#include <math.h>

#include <type_traits>
#include <utility>

#include "scheduler.hpp"

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __grid_constant__
#define __launch_bounds__(...)
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define gridDim emulator::grid_size
#define DPP_SHARED(Type, name) Type& name = *static_cast<Type*>(emulator::shared(sizeof(Type)))
#define DPP_DYNAMIC_SHARED(name) double* name = static_cast<double*>(emulator::dynamic_shared())

#define __syncthreads() emulator::barrier(false, __LINE__)
#define __syncwarp() emulator::barrier(true, __LINE__)
#define __shfl_sync(mask, value, lane) \
  emulator::exchange(emulator::shuffle, mask, {value}, lane, __LINE__)
#define __shfl_up_sync(mask, value, step) \
  emulator::exchange(emulator::shuffle_up, mask, {value}, step, __LINE__)
#define __ballot_sync(mask, vote) emulator::exchange(emulator::ballot, mask, vote, 0, __LINE__)

template <class To, class From>
To same_bits(From from) {
  To to;
  __builtin_memcpy(&to, &from, sizeof to);
  return to;
}

inline long long __double_as_longlong(double x) { return same_bits<long long>(x); }
inline double __longlong_as_double(long long x) { return same_bits<double>(x); }
inline unsigned __float_as_uint(float x) { return same_bits<unsigned>(x); }
inline float __uint_as_float(unsigned x) { return same_bits<float>(x); }
inline double __fma_rn(double a, double b, double c) { return fma(a, b, c); }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
  return __uint128_t(a) * b >> 64;
}
inline int __ffs(unsigned x) { return __builtin_ffs(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline long long clock64() { return emulator::clock(); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
// A GPU's may be two steps out.
inline float rsqrtf(float x) {
  return float(rsqrt(x) * (__float_as_uint(x) % 2 ? 1 + 0x1p-23 : 1 - 0x1p-23));
}

// All relaxed, as on a GPU: they order no other access, so they hide no race.
template <class T>
T __ldca(const T* address) {
  emulator::perhaps_yield();
  return __atomic_load_n(address, __ATOMIC_RELAXED);
}

template <class T>
T atomicAdd(T* address, std::common_type_t<T> value) {
  emulator::perhaps_yield();
  return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}

inline unsigned atomicOr(unsigned* address, unsigned value) {
  emulator::perhaps_yield();
  return __atomic_fetch_or(address, value, __ATOMIC_RELAXED);
}

template <class T>
T atomicCAS(T* address, std::common_type_t<T> expected, std::common_type_t<T> value) {
  emulator::perhaps_yield();
  __atomic_compare_exchange_n(address, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  return expected;
}

inline void atomicMax(unsigned* address, unsigned value) {
  for (unsigned seen = 0, now; seen < value && (now = atomicCAS(address, seen, value)) != seen;)
    seen = now;
}

inline void atomicMin(int* address, int value) {
  for (int seen = 0x7fffffff, now; seen > value && (now = atomicCAS(address, seen, value)) != seen;)
    seen = now;
}

template <class... Parameters, size_t... i>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<i...>) {
  kernel(*static_cast<Parameters*>(arguments[i])...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void* arguments) {
  call(kernel, static_cast<void**>(arguments), std::index_sequence_for<Parameters...>());
}

// The compiler's own words for the parameters' types.
template <class... Parameters>
const char* signature(void (*)(Parameters...)) {
  return __PRETTY_FUNCTION__;
}

#define EXPORT(kernel)                                                                      \
  extern "C" const char* launch_##kernel(const emulator::Launch* launch, void** given) {    \
    return emulator::run(*launch, [](void* arguments) { call(kernel, arguments); }, given); \
  }                                                                                         \
  extern "C" const char* signature_##kernel() { return signature(kernel); }
