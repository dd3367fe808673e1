// The tile sampler's steps, with a block to each task. DPP_COMPLEX makes the numbers complex.
#include "cuda/thread.hpp"
#include "tiles/steps.hpp"

using namespace gpudpp;
using namespace gpudpp::tiles;

#ifdef DPP_COMPLEX
using Number = Complex<double>;
#else
using Number = double;
#endif

enum { least_blocks = 3 };  // with four, the registers spill

struct ByBlock {
  template <class Visit>
  DPP_INLINE void each(i32 rows, i32 columns, const Visit& visit) const {
    __syncthreads();
    DPP_ROLLED
    for (i32 i = threadIdx.x; i < rows * columns; i += cuda::block_size) {
      visit(i / columns, i % columns);
    }
    __syncthreads();
  }
};

extern "C" __global__ void __launch_bounds__(cuda::block_size, least_blocks)
    run_pivots(const TileTables tables, const TileRound round, const i32 tasks) {
  const Scratch<Number> scratch(tables, round.scratch, blockIdx.x);
  for (i32 i = blockIdx.x; i < tasks; i += gridDim.x)
    run_pivot(ByBlock{}, tables, round, i, scratch);
}

extern "C" __global__ void __launch_bounds__(cuda::block_size, least_blocks)
    run_panels(const TileTables tables, const TileRound round, const i32 tasks) {
  const Scratch<Number> scratch(tables, round.scratch, blockIdx.x);
  for (i32 i = blockIdx.x; i < tasks; i += gridDim.x)
    run_panel(ByBlock{}, tables, round, i, scratch);
}

extern "C" __global__ void __launch_bounds__(cuda::block_size)
    run_updates(const TileTables tables, const TileRound round, const i32 tasks) {
  for (i32 i = blockIdx.x; i < tasks; i += gridDim.x) {
    run_update<Number>(ByBlock{}, tables, round, i);
  }
}
