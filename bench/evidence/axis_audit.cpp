// Holds each verdict along an axis against a solve with every point behind the candidate, as far as
// a wider table reaches.
#include "probe.hpp"

// `points` are in order along the axis, and the candidates lie well inside their region. `slacks`
// are at the middles of steps of distance, out to the sampler's reach. Each candidate gets a row of
// `found`: its c / H, its gap over the slack where the screened solve accepts, and its gap past
// that reach.
extern "C" bool audit_axis(const Domain* domain, const double* reals, const Location* points,
                           i64 point_count, const Location* candidates, const double* marks,
                           i64 count, double reach, const double* slacks, i64 slack_count,
                           double step, double (*found)[3]) {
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
    const auto index = [&](int k) { return i64(std::sqrt(near[k].first) / step - 0.5); };
    int within = 0, used = 0;
    while (within < n && index(within) < slack_count - 1) ++within;
    while (used < within && c[used] - marks[i] < slacks[index(used)]) ++used;
    found[i][0] = c[n], found[i][2] = c[within] - c[n];
    found[i][1] = used < within ? (c[used] - c[n]) / slacks[index(used)] : 0;
  }
  return true;
}
