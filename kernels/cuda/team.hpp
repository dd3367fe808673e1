// How the threads that share a spectral pattern work together.
#pragma once

#include "core/numbers.hpp"
#include "cuda/thread.hpp"

namespace gpudpp::cuda {

// A warp shares a vector, and each of its lanes gets the same total.
struct ByWarp {
  enum { step = warp_size };

  DPP_INLINE i32 first() const { return threadIdx.x % warp_size; }

  template <class Combine>
  DPP_INLINE double combined(double value, const Combine& combine) const {
    DPP_UNROLL
    for (i32 apart = 1; apart < warp_size; apart *= 2) {
      const u64 bits = bits_of(value);
      const u64 high = __shfl_sync(all_lanes, u32(bits >> 32), first() ^ apart);
      const u64 low = __shfl_sync(all_lanes, u32(bits), first() ^ apart);
      value = combine(value, from_bits(high << 32 | low));
    }
    return value;
  }

  DPP_INLINE double total(double sum) const {
    return combined(sum, [](double a, double b) { return a + b; });
  }

  DPP_INLINE Complex<double> total(Complex<double> sum) const {
    return {total(sum.re), total(sum.im)};
  }
};

// The least of the numbers that a block's threads put forward, with one barrier for each vote.
// Two ballots take turns, and the caller has a barrier between votes.
struct Vote {
  enum : i32 { nobody = 0x7fffffff };
  i32* ballots;
  i32 turn = 0;

  DPP_INLINE void open() const {
    if (threadIdx.x == 0) ballots[0] = ballots[1] = nobody;
  }

  DPP_INLINE i32 least(i32 candidate) {
    if (candidate != nobody) atomicMin(ballots + turn, candidate);
    __syncthreads();
    const i32 winner = ballots[turn];
    turn ^= 1;
    if (threadIdx.x == 0) ballots[turn] = nobody;
    return winner;
  }
};

struct Ballots {
  i32 items[2];
};

}  // namespace gpudpp::cuda
