// What every entry point shares: its threads' numbers, shared memory, and a warp's joint work.
#pragma once

#include "cuda/records.hpp"

// The tests' emulator has its own forms of these, which give each block memory of its own.
#ifndef DPP_SHARED
#define DPP_SHARED(Type, name) __shared__ Type name
#define DPP_DYNAMIC_SHARED(name) extern __shared__ double name[]
#endif

namespace gpudpp::cuda {

// These have twice the threads and shared memory on a processor, so more blocks can fit.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ % 100 == 0 && __CUDA_ARCH__ < 1200
enum { for_data_centre = true };
#else
enum { for_data_centre = false };
#endif

enum : u32 { all_lanes = 0xffffffffu };

DPP_INLINE i64 thread_number() { return i64(blockIdx.x) * block_size + threadIdx.x; }

// Share the numbers below `count` among the threads of a grid of any size.
template <class Visit>
DPP_INLINE void for_each(u32 count, const Visit& visit) {
  for (u32 i = u32(thread_number()); i < count; i += gridDim.x * block_size) visit(i);
}

// The same in whole warps, for work that has them meet. Calls visit(number, whether it counts).
template <class Visit>
DPP_INLINE void for_each_by_warps(u32 count, const Visit& visit) {
  for_each((count + warp_size - 1) / warp_size * warp_size, [&](u32 i) { visit(i, i < count); });
}

// A warp's lanes also meet here. After a loop that holds an atomic, the compiler leaves them apart,
// and they would run all that follows one or two at a time.
DPP_INLINE bool any_lane(bool holds) { return __ballot_sync(all_lanes, holds); }

// A value that other threads may be changing. It is read once, and may be stale.
template <class T>
DPP_INLINE T glance(const T& value) {
  return __ldca(&value);
}

// Reserve `count` items at the end of a list for each lane of a whole warp, side by side and in
// the order of the lanes. Returns the lane's first.
DPP_INLINE u32 reserve_together(u32* length, u32 count) {
  const u32 lane = threadIdx.x % warp_size;
  u32 end = count;
  DPP_UNROLL
  for (u32 step = 1; step < warp_size; step *= 2) {
    const u32 before = __shfl_up_sync(all_lanes, end, step);
    end += lane >= step ? before : 0;
  }
  const u32 start = lane == warp_size - 1 ? atomicAdd(length, end) : 0;
  return __shfl_sync(all_lanes, start, warp_size - 1) + end - count;
}

}  // namespace gpudpp::cuda
