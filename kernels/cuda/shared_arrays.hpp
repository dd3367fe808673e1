// A chain's arrays, with the start of its neighbourhood in shared memory. Most decisions need no
// more. The rest of a wide one lies in the chain's own arrays.
#pragma once

#include "coupling/arrays.hpp"
#include "cuda/thread.hpp"

namespace gpudpp::cuda {

constexpr int shared_neighbours = 8;
constexpr int shared_rows = 4;
constexpr int shared_entries = shared_rows * (shared_rows + 1) / 2;

struct SharedBlock {
  double distance2[shared_neighbours][block_size];
  double projection[shared_rows][block_size];
  double factor[shared_entries][block_size];
  i32 neighbour[shared_neighbours][block_size];
};

template <int D>
struct SharedArrays : Arrays<D, warp_size> {
  using Global = Arrays<D, warp_size>;
  SharedBlock& block;

  DPP_INLINE i32& neighbour(i32 i) const {
    return i < shared_neighbours ? block.neighbour[i][threadIdx.x] : Global::neighbour(i);
  }
  DPP_INLINE double& distance2(i32 i) const {
    return i < shared_neighbours ? block.distance2[i][threadIdx.x] : Global::distance2(i);
  }
  template <class Entry = double>
  DPP_INLINE Entry& projection(i32 i) const {
    return i < shared_rows ? block.projection[i][threadIdx.x]
                           : Global::template projection<double>(i);
  }
  template <class Entry = double>
  DPP_INLINE Entry& factor(i32 i) const {
    return i < shared_entries ? block.factor[i][threadIdx.x] : Global::template factor<double>(i);
  }

  // Shared memory ends with the launch, so a paused decision waits in the chain's own arrays.
  template <class Copy>
  DPP_INLINE void pair_up(i32 gathered, i32 rows, const Copy& copy) const {
    DPP_ROLLED
    for (i32 i = 0; i < smaller(gathered, shared_neighbours); ++i) {
      copy(neighbour(i), Global::neighbour(i));
      copy(distance2(i), Global::distance2(i));
    }
    rows = smaller(rows, shared_rows);
    DPP_ROLLED
    for (i32 i = 0; i < rows; ++i) copy(projection(i), Global::template projection<double>(i));
    DPP_ROLLED
    for (i32 i = 0; i < rows * (rows + 1) / 2; ++i)
      copy(factor(i), Global::template factor<double>(i));
  }
  DPP_INLINE void save(i32 gathered, i32 rows) const {
    pair_up(gathered, rows, [](auto& shared, auto& global) { global = shared; });
  }
  DPP_INLINE void restore(i32 gathered, i32 rows) const {
    pair_up(gathered, rows, [](auto& shared, auto& global) { shared = global; });
  }
};

}  // namespace gpudpp::cuda
