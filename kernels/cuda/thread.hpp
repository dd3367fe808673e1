// What every entry point shares. Each thread works alone: no barriers, no warp primitives and only
// integer atomics, so that a CPU can run the same code in any order.
#pragma once

#include "portable.hpp"

namespace gpudpp::cuda {

// gpudpp/_engines/cuda/kernels.py launches blocks of this size.
enum { block_size = 128, warp_size = 32 };

DPP_INLINE i64 thread_number() { return i64(blockIdx.x) * block_size + threadIdx.x; }

}  // namespace gpudpp::cuda
