// The area that a polygon loses to its shifted copies, for a table of overlaps.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "statistics/records.hpp"

namespace gpudpp::cpu {

// The area that is lost by shifts of 0, step, 2 step, ... in one direction, exactly.
//
// On a line in that direction, a shift of r loses r from each stretch inside. Two crossings d
// apart give back r - d if that is positive and they face each other, and else take it again.
// Along two edges d changes linearly, so each pair of edges spreads a mass evenly over a range of
// d.
inline void lost_areas(const std::vector<Segment>& edges, double angle, double step, size_t count,
                       double* lost) {
  struct Span {
    double low, high, along, slope, sign;  // across the lines, and along them at `low`
  };
  const double c = std::cos(angle), s = std::sin(angle);
  std::vector<Span> spans;
  spans.reserve(edges.size());
  double width = 0;
  for (const Segment& edge : edges) {
    const auto [x0, y0, x1, y1] = edge.at;
    const double n0 = c * y0 - s * x0, n1 = c * y1 - s * x1;
    const double t0 = (c * x0 + s * y0) / step, t1 = (c * x1 + s * y1) / step;
    if (n0 == n1) continue;
    const double slope = (t1 - t0) / (n1 - n0);
    spans.push_back(n0 < n1 ? Span{n0, n1, t0, slope, 1} : Span{n1, n0, t1, slope, -1});
    width += magnitude(n1 - n0) / 2;
  }
  std::sort(spans.begin(), spans.end(), [](const Span& a, const Span& b) { return a.low < b.low; });

  // For each step: its mass, the moment about its end, and the change in what covers it whole.
  std::vector<std::array<double, 3>> bins(count + 1);
  const auto add = [&](size_t bin, double mass, double at) {
    bins[bin][0] += mass;
    bins[bin][1] += mass * (double(bin + 1) - at);
  };
  for (auto a = spans.begin(); a != spans.end(); ++a) {
    for (auto b = a + 1; b != spans.end() && b->low < a->high; ++b) {
      const double height = smaller(a->high, b->high) - b->low, mass = -a->sign * b->sign * height;
      const double gap = a->along + a->slope * (b->low - a->low) - b->along;
      const double other = magnitude(gap + (a->slope - b->slope) * height);
      const double near = smaller(magnitude(gap), other), far = larger(magnitude(gap), other);
      if (!(near < double(count))) continue;
      const size_t first = size_t(near), last = size_t(smaller(far, double(count)));
      if (first == last) {
        add(first, mass, (near + far) / 2);
        continue;
      }
      const double density = mass / (far - near);
      add(first, density * (double(first + 1) - near), (near + double(first + 1)) / 2);
      add(last, density * (far - double(last)), (far + double(last)) / 2);
      if (first + 1 < last) bins[first + 1][2] += density, bins[last][2] -= density;
    }
  }
  double covering = 0, rate = width, sum = 0;
  for (size_t bin = 0; bin < count; ++bin) {
    lost[bin] = sum * step;
    covering += bins[bin][2];
    sum += rate - bins[bin][1] - covering / 2;
    rate -= bins[bin][0] + covering;
  }
}

}  // namespace gpudpp::cpu
