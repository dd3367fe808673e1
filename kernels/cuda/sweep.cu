// Advancing many sweeps in lockstep, one to a thread. Compiled for one DPP_D.
#include "coupling/advance.hpp"
#include "coupling/outcome.hpp"
#include "cuda/shared_arrays.hpp"

namespace gpudpp::cuda {

// Blocks that should fit on a processor, which caps the registers. Three dimensions would spill.
enum { least_blocks = DPP_D < 3 && for_data_centre ? 4 : 3 };

}  // namespace gpudpp::cuda

// Each slot takes the next index of `todo` when it is free; zeroed `chains` are free. A finished
// pattern goes to the next rows of `pool`, in no set order. If those run out, the count shows it.
extern "C" __global__ void __launch_bounds__(gpudpp::cuda::block_size, gpudpp::cuda::least_blocks)
    advance_chains(const __grid_constant__ gpudpp::Domain domain,
                   const __grid_constant__ gpudpp::Layout layout, const gpudpp::cuda::Launch launch,
                   const double* reals, const int* patches, char* memory, gpudpp::Chain* chains,
                   const int* todo, gpudpp::cuda::Counters* counters,
                   gpudpp::cuda::Failure* failures, gpudpp::Outcome* outcomes, long long* counts,
                   long long* starts, double* pool) {
  using namespace gpudpp;
  using namespace gpudpp::cuda;
  constexpr Schedule schedule = Schedule::sweep;
  DPP_SHARED(SharedBlock, block);

  const i64 slot = thread_number();
  if (slot >= launch.slots) return;
  const u32 lane = threadIdx.x % warp_size;
  const SharedArrays<DPP_D> arrays = {{layout, memory + (slot - lane) * layout.bytes, lane}, block};
  Chain chain = chains[slot];
  arrays.restore(chain.decision.gathered, chain.decision.rows);

  for (i64 work_budget = launch.work_budget; work_budget > 0;) {
    if (chain.status != Status::running) {
      const i64 ticket = atomicAdd(&counters->taken, 1);
      if (ticket >= launch.tickets) break;
      chain = new_chain<schedule>(domain, {launch.replicate + todo[ticket], 0}, 0);
    }
    const i32 index = i32(chain.replicate - launch.replicate);
    const Tables tables = {reals, patches};
    Run<SharedArrays<DPP_D>> run = {domain, tables, arrays, chain, work_budget};
    for (i64 i = 0; i < launch.round && run.work_budget > 0 && run.chain.status == Status::running;
         ++i) {
      step<schedule>(run);
    }
    chain = run.chain, work_budget = run.work_budget;
    if (chain.status == Status::running) continue;

    if (chain.status == Status::finished) {
      const i64 start = atomicAdd(&counters->pool_rows, chain.kept);
      if (start + chain.kept <= launch.pool_rows) write_locations(run, pool + start * DPP_D);
      outcomes[index] = outcome_of(chain);
      counts[index] = chain.kept;
      starts[index] = start;
    } else {
      failures[atomicAdd(&counters->failed, 1)] = {index, chain.status};
    }
    atomicAdd(&counters->settled, 1);
  }

  arrays.save(chain.decision.gathered, chain.decision.rows);
  chains[slot] = chain;
}

// Put the pool's patterns in order, with a warp to each.
extern "C" __global__ void order_patterns(const long long patterns, const long long* offsets,
                                          const long long* starts, const double* pool,
                                          double* points) {
  using namespace gpudpp;
  using namespace gpudpp::cuda;
  const i64 pattern = thread_number() / warp_size;
  if (pattern >= patterns) return;
  const i64 values = (offsets[pattern + 1] - offsets[pattern]) * DPP_D;
  for (i64 i = threadIdx.x % warp_size; i < values; i += warp_size) {
    points[offsets[pattern] * DPP_D + i] = pool[starts[pattern] * DPP_D + i];
  }
}
