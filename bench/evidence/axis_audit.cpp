// Holds each verdict along an axis against a solve with every point behind the candidate, as far as
// a wider table reaches.
#include "probe.hpp"

using Near = std::vector<std::pair<double, Location>>;

// Each point has two real rows, so that this shares no complex arithmetic with the sampler's solve.
std::vector<double> complex_intensities(int n, const Domain& domain, const double* reals,
                                        const Near& near) {
  const auto r = [&](int a, int b) {
    const Location &x = near[a / 2].second, &y = near[b / 2].second;
    const Complex64 z =
        complex_r_between(domain, {reals, nullptr}, {x.x[0], x.x[D - 1]}, {y.x[0], y.x[D - 1]});
    return a % 2 == b % 2 ? z.re : a % 2 ? z.im : -z.im;
  };
  std::vector<double> c = intensities(2 * n, r, 0.0, true);
  for (int k = 0; k <= n; ++k) c[k] = c[2 * k];
  c.resize(n + 1);
  return c;
}

// `points` are in order along the axis, and the candidates lie well inside their region. `slacks`
// are at the middles of steps of distance, out to the sampler's reach. Each candidate gets a row of
// `found`: its c / H, its gap over the slack where the screened solve accepts, and its gap past
// that reach.
extern "C" bool audit_axis(const Domain* domain, const double* reals, const Location* points,
                           i64 point_count, const Location* candidates, const double* marks,
                           i64 count, double reach, const double* slacks, i64 slack_count,
                           double step, double (*found)[3]) {
  Near near;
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
    std::vector<double> c;
    if (domain->half_space.is_complex) {
      c = complex_intensities(n, *domain, reals, near);
    } else {
      const auto r = [&](int a, int b) {
        return r_between(*domain, {reals, nullptr}, near[a].second, near[b].second);
      };
      c = intensities(n, r, 0.0, true);
    }
    const auto index = [&](int k) { return i64(std::sqrt(near[k].first) / step - 0.5); };
    int within = 0, used = 0;
    while (within < n && index(within) < slack_count - 1) ++within;
    while (used < within && c[used] - marks[i] < slacks[index(used)]) ++used;
    found[i][0] = c[n], found[i][2] = c[within] - c[n];
    found[i][1] = used < within ? (c[used] - c[n]) / slacks[index(used)] : 0;
  }
  return true;
}
