// From locations on the torus to the points that the user gets: moved to the window, cut to its
// shape and the region, and thinned. Each test rounds as the host's does. Compiled for one DPP_D.
#include "core/stream.hpp"
#include "cuda/selection.hpp"

namespace gpudpp::cuda {

// As in gpudpp/_stream/philox.py.
DPP_INLINE bool survives(const Selection& s, const Point<D>& point, u64 replicate) {
  double chance = 1;
  for (i64 i = 0; i < s.thinnings; ++i) {
    const Raster& raster = s.rasters[i];
    i64 pixel = 0;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) {
      const double lower = s.bounds.lower[axis], side = s.bounds.upper[axis] - lower;
      const i64 along = i64((point.x[axis] - lower) / side * double(raster.shape[axis]));
      pixel = pixel * raster.shape[axis] + smaller(along, raster.shape[axis] - 1);
    }
    chance *= s.pixels[raster.start + pixel];
  }
  const u32 high = u32(replicate >> 32 << 8) | 1 << 16;
  Words<u32> words = {};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const u64 bits = bits_of(point.x[axis]);
    words =
        philox<u32>(s.key, {words.a ^ u32(bits >> 32), words.b ^ u32(bits), u32(replicate), high});
  }
  return fine_uniform(words.a, words.b) < chance;
}

}  // namespace gpudpp::cuda

using namespace gpudpp;
using namespace gpudpp::cuda;

extern "C" __global__ void move_points(const i64 rows, const Corners window, double* points) {
  const i64 row = thread_number();
  if (row >= rows) return;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    double& x = points[row * D + axis];
    x = smaller(x + window.lower[axis], window.upper[axis]);
  }
}

extern "C" __global__ void test_points(const Rows rows, const __grid_constant__ Selection s,
                                       const i64* offsets, const double* points, i64* kept,
                                       u64* doubts) {
  const i64 row = rows.first_row + thread_number();
  if (row >= rows.end_row) return;
  const Point<D> point = point_at(points, row);
  bool keep = is_inside(s, point, doubts);
  if (keep && s.thinnings > 0) {
    const i64 tile = s.first_tile + owner_of(rows, offsets, row);
    keep = survives(s, point, s.first_replicate + tile / s.tiles);
  }
  kept[row] = keep;
}

// `starts` counts the kept points before each row. A thread moves a row, and an offset.
extern "C" __global__ void keep_points(const i64 rows, const i64 chains, const i64* starts,
                                       const double* points, double* kept, i64* offsets) {
  const i64 i = thread_number();
  if (i < rows && starts[i + 1] > starts[i]) put_point(kept, starts[i], point_at(points, i));
  if (i <= chains) offsets[i] = starts[offsets[i]];
}
