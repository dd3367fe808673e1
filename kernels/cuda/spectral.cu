// The spectral sampler on a torus of DPP_D dimensions, or with DPP_COMPLEX in Ginibre's disc.
#include "cuda/team.hpp"
#include "spectral/bases.hpp"
#include "spectral/reflection.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;
using namespace gpudpp::spectral;

#ifdef DPP_COMPLEX
using Basis = Disc;
#else
using Basis = Waves<DPP_D>;
#endif
using Number = Basis::Number<double>;

enum : i32 { group = 8 };  // coordinates that one thread finds
// On a processor. It leaves each thread the registers that it needs.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ == 900
enum : i32 { least_blocks = 4 / Parts<Number>::count };
#else
enum : i32 { least_blocks = 3 / Parts<Number>::count };
#endif

DPP_INLINE Proposals<Basis> proposals_of(const Law& law, const Chosen& batch, i64 pattern) {
  return {law, batch.first_replicate + pattern, batch.choices[pattern],
          batch.modes + pattern * batch.capacity};
}

// A thread to each pattern. One that overflows keeps the size that it reached.
extern "C" __global__ void choose_modes(const __grid_constant__ Law law, const Chosen batch,
                                        const i64 attempts) {
  const i64 pattern = thread_number();
  if (pattern >= batch.patterns) return;
  Choice& choice = batch.choices[pattern];
  if (choice.ceiling > 0 && choice.size != unchosen) return;
  Draws draws(law.key, batch.first_replicate + pattern, choice.drawn);
  Modes modes = {batch.modes + pattern * batch.capacity, batch.capacity, 0};
  bool is_done = false;
  for (i64 i = 0; i < attempts && !is_done; ++i) {
    select(law, draws, modes);
    is_done = modes.size > modes.capacity || is_wanted(law, modes);
  }
  // A ceiling of 0 marks a pattern that has not begun, and an empty one has no use for its own.
  const double ceiling = Basis::ceiling(modes.items, smaller(modes.size, modes.capacity));
  choice = {draws.drawn(), larger(ceiling, 1.0), is_done ? modes.size : unchosen};
}

// A block to each pattern, whose whole basis is in shared memory.
extern "C" __global__ void __launch_bounds__(team_size, least_blocks)
    place_in_block(const __grid_constant__ Law law, const Chosen batch, const Sizes sizes) {
  DPP_DYNAMIC_SHARED(memory);
  const i64 pattern = sizes.first + blockIdx.x;
  const Proposals<Basis> proposals = proposals_of(law, batch, pattern);
  if (proposals.choice.size <= sizes.above || proposals.choice.size > sizes.most) return;
  // Odd strides keep a warp's rows in different banks.
  const i32 me = threadIdx.x, size = i32(proposals.choice.size), stride = size | 1;
  // As `shared_bytes` in gpudpp/_engines/cuda/spectral/driver.py.
  // None may be static, which would leave less than all for the driver to ask for.
  double *modes = memory + 1, *locations = modes + size * Basis::axes;
  double* factor = locations + team_size * Basis::axes;
  Number *reflector = reinterpret_cast<Number*>(factor + 1), *pool = reflector + size;
  Number* basis = pool + team_size * (group + 1);

  Vote vote = {reinterpret_cast<i32*>(memory)};
  vote.open();
  for (i32 i = me; i < size * Basis::axes; i += team_size) {
    modes[i] = proposals.modes[i / Basis::axes].k[i % Basis::axes];
  }
  for (i32 i = me; i < size * stride + group; i += team_size) {
    basis[i] = Number{double(i % (stride + 1) == 0)};
  }

  for (i32 left = size, first_number = 0; left > 0;) {
    const i32 groups = (left + group - 1) / group, offered = team_size / groups;
    const i32 width = groups * group + 1, proposal = me % offered, first = me / offered * group;
    double threshold = 0;
    if (me < offered) {
      const Proposal made = proposals.at(first_number + me);
      DPP_UNROLL
      for (int axis = 0; axis < Basis::axes; ++axis)
        locations[axis * team_size + me] = made.x[axis];
      threshold = made.mark;
    }
    __syncthreads();
    if (first < left) {
      double x[Basis::axes];
      DPP_UNROLL
      for (int axis = 0; axis < Basis::axes; ++axis)
        x[axis] = locations[axis * team_size + proposal];
      Number sums[group];
      const double whole = project<Basis::is_relative>(
          size, [&](i32 j) { return Basis::feature(modes + j * Basis::axes, x); },
          [&](i32 j, int k) { return basis[j * stride + first + k]; }, sums);
      threshold = proposals.threshold(threshold, whole);
      DPP_UNROLL
      for (int k = 0; k < group; ++k) pool[proposal * width + first + k] = sums[k];
    }
    __syncthreads();
    bool is_alive = me < offered;
    Number* coordinates = pool + (is_alive ? me * width : 0);
    double length2 = 0;
    for (i32 k = 0; is_alive && k < left; ++k) length2 = plus_square(length2, coordinates[k]);

    for (; left > 0; --left) {
      is_alive &= length2 > threshold;
      const i32 chosen = vote.least(is_alive ? me : Vote::nobody);
      if (chosen == Vote::nobody) break;
      if (me < left - 1) reflector[me] = pool[chosen * width + me];
      if (me == chosen) {
        const Reflection<Number> found = reflection_of(coordinates[left - 1], length2);
        reflector[left - 1] = found.last, *factor = found.factor;
        batch.accepted[pattern * batch.capacity + size - left] = first_number + me;
        is_alive = false;
      }
      __syncthreads();
      // Proposals sit in the low threads, and the basis's rows in the high ones.
      DPP_ROLLED
      for (int part = 0; part < 2; ++part) {
        if (part == 0 ? !is_alive : team_size - 1 - me >= size) continue;
        const Row<Number> row = {part == 0 ? coordinates : basis + (team_size - 1 - me) * stride};
        const double rest = reflect(row, reflector, *factor, left, Alone{});
        if (part == 0) length2 = rest;
      }
    }
    first_number += offered;
    __syncthreads();
  }
}

// With `features_of_proposals`, what a round of blocks.cu starts from.
extern "C" __global__ void make_proposals(const __grid_constant__ Law law, const Chosen batch,
                                          const Round round, Proposal* made, double* marks) {
  const i64 row = thread_number();
  if (row >= round.active * round.proposals) return;
  const i64 pattern = round.patterns[row / round.proposals];
  const i64 number = round.placings[pattern].offered + row % round.proposals;
  const Proposal proposal = proposals_of(law, batch, pattern).at(number);
  made[row] = proposal, marks[row] = proposal.mark;
}

// A warp to each proposal.
extern "C" __global__ void features_of_proposals(const Chosen batch, const Round round,
                                                 const Proposal* made, double* features) {
  const i64 row = thread_number() / warp_size;
  if (row >= round.active * round.proposals) return;
  const i64 pattern = round.patterns[row / round.proposals], size = batch.choices[pattern].size;
  const Proposal proposal = made[row];
  Number* out = reinterpret_cast<Number*>(features) + row * round.size;
  for (i64 j = threadIdx.x % warp_size; j < round.size; j += warp_size) {
    out[j] = j < size ? Basis::feature(batch.modes[pattern * batch.capacity + j].k, proposal.x)
                      : Number{};
  }
}

// A warp to each pattern.
extern "C" __global__ void write_points(const __grid_constant__ Law law, const Chosen batch,
                                        const i64* offsets, double* points) {
  const i64 pattern = thread_number() / warp_size;
  if (pattern >= batch.patterns) return;
  const Proposals<Basis> proposals = proposals_of(law, batch, pattern);
  const u32* accepted = batch.accepted + pattern * batch.capacity + law.given_count;
  for (i64 i = threadIdx.x % warp_size; i < proposals.choice.size - law.given_count;
       i += warp_size) {
    proposals.write(accepted[i], points + (offsets[pattern] + i) * Basis::outputs);
  }
}
