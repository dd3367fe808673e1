// The summary functions' sums for each pattern of a batch, in any window, to the bits that the CPU
// gives. The points are sorted by accumulate.cu. Compiled for one DPP_D.
#include "cuda/pair_sums.hpp"
#include "statistics/nearest.hpp"
#include "statistics/scattering.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;

extern "C" __global__ void find_borders(const Rows rows, const __grid_constant__ Bins bins,
                                        const __grid_constant__ Window window, const double* points,
                                        double* borders) {
  const i64 row = rows.first_row + thread_number();
  if (row < rows.end_row) borders[row] = boundary_distance(window, measured(bins, points, row));
}

// A curve of K has two limbs at each radius, and holds its steps.
extern "C" __global__ void add_any_pairs(const Rows rows, const __grid_constant__ Pairs pairs,
                                         const __grid_constant__ Window window, const i64* offsets,
                                         const i64* starts, const double* points, u64* curves) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const Estimator& estimator = pairs.estimator;
  const i64 pattern = owner_of(rows, offsets, row), limbs = estimator.bandwidth > 0 ? 1 : 2;
  u64* curve = curves + (pattern - rows.first_owner) * estimator.radii * limbs;
  const auto end_at = [&](i64 i) {
    return End<D>{measured(pairs.bins, points, i), pairs.borders ? pairs.borders[i] : 0,
                  pairs.weights ? pairs.weights[pairs.originals ? pairs.originals[i] : i] : 1};
  };
  const End<D> end = end_at(row);
  for_close_pairs(pairs, pattern, row, starts, points, [&](i64 i, double r2) {
    const End<D> other = end_at(i);
    const double distance = square_root(r2), weight = end.weight * other.weight;
    const double share = seen_share(window, estimator, end, other, distance);
    if (limbs == 1) {
      const double scale = pairs.scales ? pairs.scales[pattern] : pairs.scale;
      return add_bump(pairs, scale * weight, r2, share, curve);
    }
    const auto below = [&](double x) { return radii_below(pairs.radii, estimator.radii, x); };
    add_steps(window, estimator, end, other, distance, below, [&](i32 at, double part) {
      const double step = part * (weight / share);
      if (!is_small_step(step)) return void(atomicAdd(pairs.beyond, u64(1)));
      const Limbs split = limbs_of(step);
      atomicAdd(curve + 2 * at, u64(split.high));
      if (split.low) atomicAdd(curve + 2 * at + 1, u64(split.low));
    });
  });
}

// A thread to each pattern, whose first is number `first` of the batch.
extern "C" __global__ void finish_curves(const __grid_constant__ Pairs pairs, const i64 first,
                                         const i64 patterns, const u64* curves, double* values) {
  const i64 pattern = thread_number(), radii = pairs.estimator.radii;
  if (pattern >= patterns) return;
  Limbs sum = {};
  for (i64 i = pattern * radii; i < (pattern + 1) * radii; ++i) {
    if (pairs.estimator.bandwidth > 0) {
      // Past this, the CPU's sums in float64 would have been rounded.
      if (curves[i] >> 53) atomicAdd(pairs.beyond, u64(1));
      values[i] = double(curves[i]) * 0x1p-36;
    } else {
      sum = {sum.high + i64(curves[2 * i]), sum.low + i64(curves[2 * i + 1])};
      values[i] = pairs.scales[first + pattern] * value_of(sum);
    }
  }
}

// A thread to each point, or to each pattern and probe. The bins are as wide as the last radius.
extern "C" __global__ void count_nearest(const Rows rows, const __grid_constant__ Distances task,
                                         const i64* offsets, const i64* starts,
                                         const double* points, i64* counts) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 pattern = task.probes ? row / task.probe_count : owner_of(rows, offsets, row);
  const i64 itself = task.probes ? i64(none) : row,
            from = task.probes ? row % task.probe_count : row;
  const Point<D> point =
      task.probes ? point_at(task.probes, from) : measured(task.bins, points, row);
  const Estimator& estimator = task.estimator;
  double r2 = infinity();
  for_bins_around(task.bins, estimator.periodic, pattern, point, [&](i64 bin) {
    for (i64 i = starts[bin]; i < starts[bin + 1]; ++i) {
      const Point<D> apart = separation(estimator, point, measured(task.bins, points, i));
      if (i != itself) r2 = smaller(r2, squared_length(apart));
    }
  });
  const i32 radii = estimator.radii;
  u64* histogram = reinterpret_cast<u64*>(counts) + pattern * nearest_rows * (radii + 1);
  add_nearest(
      task.slack, r2, estimator.periodic ? infinity() : task.borders[from], radii,
      [&](double x) { return radii_below(task.radii, radii, x); },
      [&](NearestRow kind, i32 bin) { atomicAdd(histogram + kind * (radii + 1) + bin, u64(1)); });
}

// A thread to each pattern and mode. The bins' units are the box's sides.
extern "C" __global__ void sum_waves(const Rows rows, const __grid_constant__ Bins box,
                                     const i64 mode_count, const i64 step, const double* modes,
                                     const i64* offsets, const double* points, double* powers) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const i64 pattern = rows.first_owner + row / mode_count;
  const Point<D> k = point_at(modes, row % mode_count);
  powers[row] = power_at<D>(k.x, offsets[pattern], offsets[pattern + 1], step, [&](i64 i) {
    Point<D> shares = measured(box, points, i);
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) shares.x[axis] /= box.per_unit[axis];
    return shares;
  });
}

extern "C" __global__ void smooth_powers(const i64 patterns, const i64 mode_count, const i64 rows,
                                         const i64* starts, const i64* columns,
                                         const double* weights, const double* powers,
                                         double* sums) {
  const i64 i = thread_number();
  if (i >= patterns * rows) return;
  sums[i] = smoothed_power(powers + i / rows * mode_count, starts, columns, weights, i % rows);
}
