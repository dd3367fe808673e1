// Advancing many chains in lockstep, one to a thread. Compiled for one DPP_D and DPP_SCHEDULE.
#include "advance.hpp"
#include "cuda/near.hpp"
#include "outcome.hpp"

namespace gpudpp::cuda {

// The records are mirrored in gpudpp/_engines/cuda/records.py.
struct Launch {
  u64 replicate;  // of the batch's first chain
  i64 tile;
  i64 tickets;  // the length of `todo`
  i64 slots;
  i64 pool_rows;
  i64 fuel;
  i64 round;  // steps between two chances for a free slot to take a ticket
};

struct Counters {
  u64 taken;
  u64 settled;
  u64 failed;
  u64 pool_rows;
};

struct Failure {
  i32 index;
  Status status;
};

// Blocks that should fit on a processor, which caps the registers. A quarter of a processor's
// threads is four blocks on data-centre cards and three on others. Three dimensions would spill.
#if DPP_D < 3 && defined(__CUDA_ARCH__) && __CUDA_ARCH__ % 100 == 0 && __CUDA_ARCH__ < 1200
enum { least_blocks = 4 };
#else
enum { least_blocks = 3 };
#endif

static_assert(sizeof(Chain) == DPP_CHAIN_BYTES);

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
  constexpr Schedule schedule = Schedule::DPP_SCHEDULE;
  __shared__ NearBlock near;

  const i64 slot = thread_number();
  if (slot >= launch.slots) return;
  const u32 lane = threadIdx.x % warp_size;
  const NearArrays<DPP_D> arrays = {{layout, memory + (slot - lane) * layout.bytes, lane}, near};
  Run<NearArrays<DPP_D>> run = {domain, {reals, patches}, arrays, chains[slot], launch.fuel};
  Chain& chain = run.chain;
  arrays.restore(chain.decision.gathered, chain.decision.rows);

  while (run.fuel > 0) {
    if (chain.status != Status::running) {
      const i64 ticket = atomicAdd(&counters->taken, 1);
      if (ticket >= launch.tickets) break;
      chain = new_chain<schedule>(domain, {launch.replicate, launch.tile}, todo[ticket]);
    }
    for (i64 i = 0; i < launch.round && run.fuel > 0 && chain.status == Status::running; ++i) {
      step<schedule>(run);
    }
    if (chain.status == Status::running) continue;

    const i64 tiles = chains_per_pattern<schedule>(domain);
    const i32 index =
        i32(i64(chain.replicate - launch.replicate) * tiles + chain.tile - launch.tile);
    if (chain.status == Status::finished) {
      const i64 start = atomicAdd(&counters->pool_rows, chain.kept);
      if (start + chain.kept <= launch.pool_rows) write_places(run, pool + start * DPP_D);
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
