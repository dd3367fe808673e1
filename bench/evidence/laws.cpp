// Statistics of patterns on the unit torus, by brute force, with none of the library's estimators.
#include "probe.hpp"

namespace {

constexpr int grid = 25, radius_count = 3;

// Ordered triples in three cells of the grid, summed over every shift of them.
double triples(const u8 (&cells)[grid + 2][grid + 2], int dx, int dy) {
  int sum = 0;
  for (int y = 0; y < grid; ++y) {
    for (int x = 0; x < grid; ++x) sum += cells[y][x] * cells[y][x + 1] * cells[y + dy][x + dx];
  }
  return sum;
}

}  // namespace

// bench/evidence/laws.py names the columns of `rows`.
extern "C" void measure(const Setup* setup, const Location* points, const i64* offsets,
                        i64 patterns, const double* radii, double bound, double* rows) {
  std::vector<double> xs, ys;
  std::vector<Location> near;
  for (i64 p = 0; p < patterns; ++p) {
    const Location *first = points + offsets[p], *end = points + offsets[p + 1],
                   centre = {{0.5, 0.5}};
    u8 cells[grid + 2][grid + 2] = {};
    double gap2 = INFINITY;
    xs.clear(), ys.clear(), near.clear();
    for (const Location* point = first; point < end; ++point) {
      xs.push_back(point->x[0]), ys.push_back(point->x[1]);
      gap2 = std::min(gap2, setup->distance2(*point, centre));
      // Farther points change the intensity by a hundredth of its standard error at most.
      if (setup->distance2(*point, centre) < 0.1) near.push_back(*point);
      for (int y = int(point->x[1] * grid) % grid; y < grid + 2; y += grid) {
        for (int x = int(point->x[0] * grid) % grid; x < grid + 2; x += grid) ++cells[y][x];
      }
    }
    i64 pairs[radius_count] = {}, crowded = 0;
    for (size_t i = 0; i < xs.size(); ++i) {
      i64 within[radius_count] = {};
      for (size_t k = 0; k < xs.size(); ++k) {
        const double x = short_way(xs[i] - xs[k], 1), y = short_way(ys[i] - ys[k], 1);
        for (int r = 0; r < radius_count; ++r) within[r] += x * x + y * y <= radii[r] * radii[r];
      }
      for (int r = 0; r < radius_count; ++r) pairs[r] += within[r] - 1;
      crowded += within[1] > 1;
    }
    const double intensity = bound * dense_intensity(*setup, near, centre);
    for (int r = 0; r < radius_count; ++r) *rows++ = double(pairs[r]) / 2;
    for (int r = 0; r < radius_count; ++r) *rows++ = gap2 > 4 * radii[r] * radii[r];
    *rows++ = triples(cells, 0, 1);
    *rows++ = triples(cells, 2, 0);
    *rows++ = double(xs.size()) - intensity;
    *rows++ = double(crowded) - intensity * (gap2 <= radii[1] * radii[1]);
  }
}
