// A chain's arrays, with the start of its neighbourhood in shared memory. Most decisions need no
// more. The rest of a wide one lies in the chain's own arrays.
#pragma once

#include "arrays.hpp"
#include "cuda/thread.hpp"

namespace gpudpp::cuda {

constexpr int near_neighbours = 8;
constexpr int near_rows = 4;
constexpr int near_entries = near_rows * (near_rows + 1) / 2;

struct NearBlock {
  double distance2[near_neighbours][block_size];
  double projection[near_rows][block_size];
  double factor[near_entries][block_size];
  i32 neighbour[near_neighbours][block_size];
};

template <int D>
struct NearArrays : Arrays<D, warp_size> {
  using Far = Arrays<D, warp_size>;
  NearBlock& near;

  DPP_INLINE i32& neighbour(i32 i) const {
    return i < near_neighbours ? near.neighbour[i][threadIdx.x] : Far::neighbour(i);
  }
  DPP_INLINE double& distance2(i32 i) const {
    return i < near_neighbours ? near.distance2[i][threadIdx.x] : Far::distance2(i);
  }
  DPP_INLINE double& projection(i32 i) const {
    return i < near_rows ? near.projection[i][threadIdx.x] : Far::projection(i);
  }
  DPP_INLINE double& factor(i32 i) const {
    return i < near_entries ? near.factor[i][threadIdx.x] : Far::factor(i);
  }

  // Shared memory ends with the launch, so a paused decision waits in the chain's own arrays.
  template <class Copy>
  DPP_INLINE void pair_up(i32 gathered, i32 rows, const Copy& copy) const {
    DPP_ROLLED
    for (i32 i = 0; i < smaller(gathered, near_neighbours); ++i) {
      copy(neighbour(i), Far::neighbour(i));
      copy(distance2(i), Far::distance2(i));
    }
    rows = smaller(rows, near_rows);
    DPP_ROLLED
    for (i32 i = 0; i < rows; ++i) copy(projection(i), Far::projection(i));
    DPP_ROLLED
    for (i32 i = 0; i < rows * (rows + 1) / 2; ++i) copy(factor(i), Far::factor(i));
  }
  DPP_INLINE void save(i32 gathered, i32 rows) const {
    pair_up(gathered, rows, [](auto& shared, auto& own) { own = shared; });
  }
  DPP_INLINE void restore(i32 gathered, i32 rows) const {
    pair_up(gathered, rows, [](auto& shared, auto& own) { shared = own; });
  }
};

}  // namespace gpudpp::cuda
