// The area that a polygon shares with a shifted copy of itself.
#pragma once

#include "statistics/polygon.hpp"

namespace gpudpp::cpu {

// For one shift at a time, at a cost that grows with the corners.
class ExactOverlap {
 public:
  explicit ExactOverlap(const std::vector<Segment>& edges) : edges_(edges) {
    for (const Segment& edge : edges_) cuts_.push_back(edge[0]);
    std::sort(cuts_.begin(), cuts_.end());
    cuts_.erase(std::unique(cuts_.begin(), cuts_.end()), cuts_.end());
    slabs_.resize(cuts_.size());
    for (size_t e = 0; e < edges_.size(); ++e) {
      const auto [left, right] = std::minmax(edges_[e][0], edges_[e][2]);
      size_t slab = std::lower_bound(cuts_.begin(), cuts_.end(), left) - cuts_.begin();
      for (; cuts_[slab] < right; ++slab) slabs_[slab].push_back(i32(e));
    }
  }

  // The area shared with a shifted copy. A polygon is a signed sum of the regions under its edges,
  // so this is a signed sum of the areas between two edges, slab by slab.
  double at(double dx, double dy) const {
    double sum = 0;
    for (size_t i = 0, j = 0; i + 1 < cuts_.size() && j + 1 < cuts_.size();) {
      const double left = larger(cuts_[i], cuts_[j] + dx);
      const double right = smaller(cuts_[i + 1], cuts_[j + 1] + dx);
      for (size_t k = 0; left < right && k < slabs_[i].size(); ++k) {
        const Segment& own = edges_[slabs_[i][k]];
        for (const i32 f : slabs_[j]) {
          const Segment& other = edges_[f];
          const double a = height(own, left) - height(other, left - dx) - dy;
          const double b = height(own, right) - height(other, right - dx) - dy;
          const double gap = a * b >= 0 ? magnitude(a + b) : (a * a + b * b) / magnitude(a - b);
          sum += ((own[0] < own[2]) == (other[0] < other[2]) ? -gap : gap) * (right - left);
        }
      }
      ++(cuts_[i + 1] < cuts_[j + 1] + dx ? i : j);
    }
    return larger(sum / 4, 0.0);
  }

 private:
  static double height(const Segment& edge, double x) {
    return edge[1] + (edge[3] - edge[1]) * std::clamp((x - edge[0]) / (edge[2] - edge[0]), 0., 1.);
  }

  const std::vector<Segment>& edges_;
  std::vector<double> cuts_;             // the corners' x, rising
  std::vector<std::vector<i32>> slabs_;  // the edges that cross from each cut to the next
};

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
  for (const auto& [x0, y0, x1, y1] : edges) {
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

// Shares of the area by direction, over half a turn with both its ends, and by length. A share is
// NaN near where interpolation would be too coarse.
struct OverlapTable {
  const double* shares;
  i64 directions, lengths;
  double step;

  double at(double dx, double dy, double length) const {
    const double angle = std::atan2(dy, dx);
    const double u = (angle < 0 ? angle + pi : angle) / pi * double(directions - 1);
    const double v = length / step;
    const i64 i = smaller(i64(u), directions - 2), j = smaller(i64(v), lengths - 2);
    const auto along = [&](const double* row) { return row[j] + (v - j) * (row[j + 1] - row[j]); };
    const double first = along(shares + i * lengths);
    return first + (u - i) * (along(shares + (i + 1) * lengths) - first);
  }
};

}  // namespace gpudpp::cpu
