// Holds each verdict along an axis against a solve with every point behind the candidate, as far as
// a wider table reaches.
#include "coupling/half_space.hpp"
#include "probe.hpp"

// `points` are in order along the axis, and the `count` candidates lie well inside their region.
// `slacks` are at the middles of steps of distance, out to the sampler's reach. Each candidate gets
// its c / H, its largest gap over the slack, and its gap beyond that reach.
extern "C" bool audit_axis(const Domain* domain, const double* reals, const Location* points,
                           i64 point_count, const Location* candidates, i64 count, double reach,
                           const double* slacks, i64 slack_count, double step,
                           double* final_intensities, double* worst, double* beyond) {
  std::vector<std::pair<double, Location>> near;
  const auto by_depth = [](const Location& point, double x) { return point.x[D - 1] < x; };
  for (i64 i = 0; i < count; ++i) {
    const Location& center = candidates[i];
    const Location* end = std::lower_bound(points, points + point_count, center.x[D - 1], by_depth);
    near.clear();
    for (auto p = std::lower_bound(points, end, center.x[D - 1] - reach, by_depth); p < end; ++p) {
      Location apart;
      for (int axis = 0; axis < D; ++axis) apart.x[axis] = p->x[axis] - center.x[axis];
      if (squared_length(apart) <= reach * reach) near.emplace_back(squared_length(apart), apart);
    }
    std::sort(near.begin(), near.end(), [](auto& a, auto& b) { return a.first < b.first; });
    const int n = int(near.size());
    near.emplace_back(INFINITY, Location{});
    const auto r = [&](int a, int b) {
      return r_between(*domain, {reals, nullptr}, near[a].second, near[b].second);
    };
    const std::vector<double>& c = intensities(n, r, 0.0, true);
    final_intensities[i] = c[n], worst[i] = beyond[i] = 0;
    // The gap at a distance is largest just short of each point.
    for (int k = n - 1; k >= 0; --k) {
      const i64 index = i64(std::sqrt(near[k].first) / step - 0.5);
      if (index >= slack_count) {
        beyond[i] = c[k] - c[n];
      } else if (slacks[index] < 1) {
        worst[i] = std::max(worst[i], (c[k] - c[n]) / slacks[index]);
      }
    }
  }
  return true;
}
