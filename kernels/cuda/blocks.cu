// The spectral sampler's step for patterns of any size and any features, real or with DPP_COMPLEX
// complex. The driver's batched matrix products come between these kernels:
//
//   coordinates = features Q         then `accept_proposals` gives V and W
//   along = Q V                      then `update_bases` makes Q + along W the next Q
//
// A pattern's Q has a row for each mode and a column for each point that is left. Zeros pad it.
#include "cuda/team.hpp"
#include "spectral/reflection.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;
using namespace gpudpp::spectral;

#ifdef DPP_COMPLEX
using Number = Complex<double>;
#else
using Number = double;
#endif

enum : i32 { warps = team_size / warp_size };

DPP_INLINE Number* numbers(double* parts) { return reinterpret_cast<Number*>(parts); }

DPP_INLINE double squared_length_of(const Number* row, i64 count) {
  double sum = 0;
  for (i64 k = ByWarp{}.first(); k < count; k += warp_size) sum = plus_square(sum, row[k]);
  return ByWarp{}.total(sum);
}

// A thread to each diagonal entry of arrays that start as zeros.
extern "C" __global__ void start_bases(const Round round, double* bases) {
  const i64 row = thread_number(), j = row % round.size;
  if (row >= round.active * round.size) return;
  if (j < round.placings[round.patterns[row / round.size]].left) {
    numbers(bases)[row * round.left + j] = Number{1};
  }
}

// A warp to each proposal. Its mark is negative if it is given, and infinite if it is outside the
// space. `bounds` is on each pattern's squared features, or 0 if marks are relative to those.
extern "C" __global__ void measure_proposals(const Round round, double* features,
                                             double* coordinates, const double* bounds,
                                             double* marks, double* lengths2) {
  const i64 row = thread_number() / warp_size;
  if (row >= round.active * round.proposals) return;
  const double whole = squared_length_of(numbers(features) + row * round.size, round.size);
  const double length2 = squared_length_of(numbers(coordinates) + row * round.left, round.left);
  if (ByWarp{}.first() != 0) return;
  const i64 pattern = round.patterns[row / round.proposals];
  const double bound = bounds[pattern], mark = marks[row];
  if (bound > 0 && whole > bound && 0 <= mark && mark <= 1) {
    Placing& placing = round.placings[pattern];
    atomicMax(&placing.beyond, u32(placing.offered + row % round.proposals + 1));
  }
  marks[row] = mark < 0 || mark > 1 ? mark : mark * (bound > 0 ? bound : whole);
  lengths2[row] = length2;
}

// A block to each pattern. It takes proposals in order, and leaves the product of their reflections
// as I + V W. Those two start as zeros.
extern "C" __global__ void __launch_bounds__(team_size)
    accept_proposals(const Chosen batch, const Round round, double* all_coordinates,
                     const double* all_thresholds, double* all_lengths2, double* reflectors,
                     double* all_v, double* all_w) {
  DPP_SHARED(Ballots, ballots);
  const i64 part = blockIdx.x, pattern = round.patterns[part], width = round.left;
  const i32 me = threadIdx.x, warp = me / warp_size, count = i32(round.proposals);
  Number* coordinates = numbers(all_coordinates) + part * count * width;
  Number* reflector = numbers(reflectors) + part * width;
  Number* v = numbers(all_v) + part * width * round.most_taken;
  Number* w = numbers(all_w) + part * round.most_taken * width;
  const double* thresholds = all_thresholds + part * count;
  double* lengths2 = all_lengths2 + part * count;
  const Placing before = round.placings[pattern];
  Vote vote = {ballots.items};
  vote.open();

  i32 left = i32(before.left), next = 0;
  for (i32 taken = 0; left > 0 && taken < round.most_taken; ++taken, --left) {
    __syncthreads();
    i32 passing = next + me;
    while (passing < count && !(lengths2[passing] > thresholds[passing])) passing += team_size;
    const i32 chosen = vote.least(passing < count ? passing : Vote::nobody);
    next = chosen == Vote::nobody ? count : chosen + 1;
    if (chosen == Vote::nobody) break;

    const Number* row = coordinates + chosen * width;
    const Reflection<Number> found = reflection_of(row[left - 1], lengths2[chosen]);
    for (i32 k = me; k < left; k += team_size) {
      const Number entry = reflector[k] = k < left - 1 ? row[k] : found.last;
      v[k * round.most_taken + taken] = conjugate(entry);
      w[taken * width + k] = scaled_sum(entry, Number{}, found.factor);
    }
    if (me == 0) {
      const i64 placed = batch.choices[pattern].size - left;
      batch.accepted[pattern * batch.capacity + placed] = u32(before.offered + chosen);
    }
    __syncthreads();
    // The earlier rows of W turn as the later proposals do.
    for (i32 i = next - taken + warp; i < count; i += warps) {
      if (i >= next && !(lengths2[i] > thresholds[i])) continue;
      const Row<Number> turned = {i < next ? w + (next - 1 - i) * width : coordinates + i * width};
      const double rest = reflect(turned, reflector, found.factor, left, ByWarp{});
      __syncwarp();
      if (i >= next && ByWarp{}.first() == 0) lengths2[i] = rest;
    }
  }
  __syncthreads();
  if (me == 0) round.placings[pattern] = {left, before.offered + next, before.beyond};
}

// The entries that one thread holds in registers. A warp has `warp_size` times the columns.
enum : i32 { held_rows = 8 / Parts<Number>::count, held_columns = 4 };

// A warp to each patch of the next round's bases, so that each entry is read and written just once.
// `parts` has each pattern's part in the last round.
extern "C" __global__ void __launch_bounds__(block_size)
    update_bases(const Round last, const Round round, const i64* parts, double* bases,
                 double* all_along, double* all_w, double* updated) {
  const i32 size = i32(round.size), width = i32(last.left), depth = i32(last.most_taken);
  const i64 down = (size + held_rows - 1) / held_rows, span = warp_size * held_columns;
  const i64 across = (round.left + span - 1) / span, warp = thread_number() / warp_size;
  const i64 part = warp / down / across;
  if (part >= round.active) return;
  const i32 top = i32(warp % down) * held_rows;
  const i32 first = i32(warp / down % across * span) + ByWarp{}.first();
  const Number* along = numbers(all_along) + parts[part] * size * depth;
  const Number* w = numbers(all_w) + parts[part] * depth * width;
  Number sums[held_rows][held_columns] = {};
  DPP_ROLLED
  for (i32 t = 0; t < depth; ++t) {
    Number row[held_columns];
    DPP_UNROLL
    for (int k = 0; k < held_columns; ++k) {
      row[k] = w[t * width + smaller(first + k * warp_size, width - 1)];
    }
    DPP_UNROLL
    for (int i = 0; i < held_rows; ++i) {
      const Number factor = along[smaller(top + i, size - 1) * depth + t];
      DPP_UNROLL
      for (int k = 0; k < held_columns; ++k) sums[i][k] = plus_product(sums[i][k], row[k], factor);
    }
  }
  const i64 left = round.placings[round.patterns[part]].left;
  const Number* from = numbers(bases) + (parts[part] * size + top) * width;
  Number* to = numbers(updated) + (part * size + top) * round.left;
  DPP_UNROLL
  for (int i = 0; i < held_rows; ++i) {
    DPP_UNROLL
    for (int k = 0; k < held_columns; ++k) {
      const i32 j = first + k * warp_size;
      if (top + i >= size || j >= round.left) continue;
      to[i * round.left + j] = j < left ? scaled_sum(from[i * width + j], sums[i][k], 1) : Number{};
    }
  }
}

// A warp to each row that is made. It takes a row of the matrix, and the columns that are its
// pattern's modes. With no `rows`, each pattern takes all of them.
extern "C" __global__ void gather_modes(const Chosen batch, const Round round, const i64 each,
                                        const i64 has_rows, const i64* rows, const i64 columns,
                                        double* matrix, double* gathered) {
  const i64 row = thread_number() / warp_size;
  if (row >= round.active * each) return;
  const i64 pattern = round.patterns[row / each], size = batch.choices[pattern].size;
  const Number* from = numbers(matrix) + (has_rows ? rows[row] : row % each) * columns;
  const Mode* modes = batch.modes + pattern * batch.capacity;
  for (i64 j = ByWarp{}.first(); j < round.size; j += warp_size) {
    numbers(gathered)[row * round.size + j] = j < size ? from[i64(modes[j].k[0])] : Number{};
  }
}
