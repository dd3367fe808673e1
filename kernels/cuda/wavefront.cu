// Lazy coupling as a wavefront, in time or with DPP_AXIS along an axis: a thread or a block to each
// decision, not to each chain. A round takes every undecided event of the batch one attempt on.
// Compiled for one DPP_D; gpudpp/_engines/cuda/wavefront.py launches these in turn.
#include "cuda/wavefront/narrow_tier.hpp"
#include "cuda/wavefront/wide_tier.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;

// Make each home cell's events back to time 0, and queue those that are wanted. Neighbouring
// threads will get neighbouring events, whose searches share cache lines.
extern "C" __global__ void __launch_bounds__(block_size)
    make_cells(const __grid_constant__ Wavefront w) {
  for_each_by_warps(home_cells(w), [&](u32 cell, bool counts) {
    const HomeCell place = home_cell(w, counts ? cell : 0);
    const i32 first = counts && !is_vacant(w, place) ? i32(cell) : none;
    if (counts && first == none) states_of(w, cell) = {};
    const bool is_wanted = turn_of(w, place).is_wanted;
    Label label = first_label(cell);
    u32 count = 0;
    for (i32 chunk = first; any_lane(chunk != none);) {
      if (chunk == none) continue;
      count += bit_count(make_chunk(w, chunk, label, is_wanted));
      label = label_after(w, chunk);
      const i32 older = label.last_death > 0 ? spare_chunk(w) : none;
      w.links[chunk].older = older;
      chunk = older;
    }
    u32 at = reserve_together(&queues_of(w, w.turn).ready, count);
    for_chunks_alive(w, first, [&](i32 chunk) {
      for (u32 mask = having(states_of(w, chunk), wanted); mask; mask &= mask - 1) {
        put(w, w.ready, at++, chunk * events_per_chunk + lowest_bit(mask));
      }
    });
  });
}

// The bounds give the blocks that should fit on a processor, which caps the registers.
extern "C" __global__ void __launch_bounds__(block_size, along_axis ? 3 : 5 - D / 3)
    decide_narrow_8(const __grid_constant__ Wavefront w) {
  serve_narrow<8>(w);
}

extern "C" __global__ void __launch_bounds__(block_size, 3)
    decide_narrow_12(const __grid_constant__ Wavefront w) {
  serve_narrow<12>(w);
}

// The bounds only cap the registers. Most tiers have smaller blocks.
extern "C" __global__ void __launch_bounds__(along_axis || !for_data_centre ? 256 : 320, 2)
    decide_wide(const __grid_constant__ Wavefront w, const Tier tier) {
  DPP_DYNAMIC_SHARED(memory);
  serve_tier<double>(w, tier, memory);
}

// For factors that do not fit in shared memory.
extern "C" __global__ void __launch_bounds__(256, 1)
    decide_widest(const __grid_constant__ Wavefront w, const Tier tier, double* memory) {
  serve_tier<double>(w, tier, memory + blockIdx.x * tier.doubles);
}

// Make the chunks that searches lacked, and fill the next round's queues.
extern "C" __global__ void __launch_bounds__(block_size)
    end_round(const __grid_constant__ Wavefront w) {
  const Queues& queues = queues_of(w, w.turn);
  const u32 next = 1 - w.turn;
  for_each(held(w, queues.shallow), [&](u32 i) {
    const i32 source = w.shallow[i], chunk = spare_chunk(w);
    if (chunk == none) return;
    make_chunk(w, chunk, source < 0 ? first_label(home_cells(w) + ~source) : label_after(w, source),
               false);
    (source < 0 ? w.outlying_chunks[~source] : w.links[source].older) = chunk;
  });
  for_each_by_warps(held(w, queues.waiting), [&](u32 i, bool counts) {
    __syncwarp();
    if (!counts) return;
    const Wait wait = w.waiting[i64(w.turn) * w.queued + i];
    const u32 flags = w.guesses ? flags_of(w, wait.event) : 0;
    if (flags & wanted) atomicAdd(&queues_of(w, next).wanted, 1u);
    const u32 blocker = wait.blocker == none ? u32(settled) : flags_of(w, wait.blocker);
    if (blocker & settled) return make_ready(w, next, wait.event);
    make_wait(w, next, wait);
    if (is_guess(blocker) && !is_guess(flags)) raise(w, wait.blocker, needed);
  });
  if (thread_number() > 0) return;
  Progress& progress = *w.progress;
  u32 attempts = queues.ready;
  progress.attempts[0] += attempts;
  for (int tier = 0; tier < wide_tiers; ++tier) {
    const u32 length = held(w, queues.wide[tier]), taken = smaller(queues.taken[tier], length);
    queues_of(w, next).wide[tier] = length - taken;
    progress.attempts[1 + tier] += taken;
    attempts += taken;
  }
  progress.rounds += attempts > 0;
}

// Count each wanted cell's points, and look for any that are still open. `counts` starts as zeros,
// and keeps a first 0.
extern "C" __global__ void __launch_bounds__(block_size)
    count_points(const __grid_constant__ Wavefront w, i64* counts) {
  for_each(home_cells(w), [&](u32 index) {
    const HomeCell cell = home_cell(w, index);
    const Turn turn = turn_of(w, cell);
    if (!turn.is_wanted) return;
    i32 count = 0;
    for_chunks_alive(w, index, [&](i32 chunk) {
      const ChunkStates states = states_of(w, chunk);
      const u32 mask = having(states, wanted);
      count += bit_count(mask & having(states, is_in));
      if (mask & having(states, is_open)) atomicMax(&w.progress->last_open, cell.pattern + 1);
    });
    counts[1 + turn.number] = count;
  });
}

// Before a longer horizon, forget which events were open, and queue again those that are wanted.
extern "C" __global__ void __launch_bounds__(block_size)
    reopen(const __grid_constant__ Wavefront w) {
  if (thread_number() == 0) w.progress->last_open = 0;
  for_each(home_cells(w) + w.progress->extra_chunks, [&](u32 chunk) {
    for (u32 mask = having(states_of(w, chunk), is_open); mask; mask &= mask - 1) {
      const i32 event = chunk * events_per_chunk + lowest_bit(mask);
      const bool is_wanted = w.states[event] & wanted;
      w.states[event] = is_wanted ? wanted | asked : 0;
      if (is_wanted) make_ready(w, w.turn, event);
    }
  });
}

// `starts` is the running total of the counts. `offsets` gets the row at which each chain starts.
extern "C" __global__ void __launch_bounds__(block_size)
    write_points(const __grid_constant__ Wavefront w, const i64* starts, i64* offsets,
                 double* points) {
  if (thread_number() == 0) offsets[w.chains] = starts[w.patterns * w.wanted_cells];
  for_each(home_cells(w), [&](u32 index) {
    const HomeCell cell = home_cell(w, index);
    const Turn turn = turn_of(w, cell);
    if (!turn.is_wanted) return;
    if (turn.starts_chain) offsets[turn.chain] = starts[turn.number];
    double* out = points + D * starts[turn.number];
    const Site site = site_of(w, cell);
    u32 first = 0;
    for_chunks_alive(w, index, [&](i32 chunk) {
      const ChunkStates states = states_of(w, chunk);
      for (u32 mask = having(states, wanted) & having(states, is_in); mask; mask &= mask - 1) {
        const Point<D> location = location_of(w, {site, first + lowest_bit(mask)});
        DPP_UNROLL
        for (int axis = 0; axis < D; ++axis) *out++ = location.x[axis];
      }
      first += events_per_chunk;
    });
  });
}
