// A polygon's edges in a tree of boxes, so that a query costs little more for more corners.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/portable.hpp"

namespace gpudpp::cpu {

constexpr double pi = 3.14159265358979323846;

// From (x, y) to (x, y), with the inside on the left. Those of a ring follow each other.
using Segment = std::array<double, 4>;

class Polygon {
 public:
  explicit Polygon(std::vector<Segment> edges) : edges_(std::move(edges)) {
    while (leaves_ * leaf_size < edges_.size()) leaves_ *= 2;
    boxes_.resize(2 * leaves_);
    for (size_t e = 0; e < edges_.size(); ++e) {
      for (size_t node = leaves_ + e / leaf_size; node; node /= 2) boxes_[node].include(edges_[e]);
    }
  }

  const std::vector<Segment>& edges() const { return edges_; }

  DPP_APART double boundary_distance(double x, double y) const {
    double nearest = INFINITY;
    lower_to_nearest(1, x, y, nearest);
    return square_root(nearest);
  }

  // An arc outside the polygon starts where the boundary enters the disc and ends where it leaves,
  // so the arcs' total is a signed sum of those angles, up to whole turns.
  double circle_share(double x, double y, double radius) const {
    const double r2 = radius * radius;
    const auto straddles = [&](const Box& box) {
      return box.nearest2(x, y) <= r2 * (1 + 1e-9) && box.farthest2(x, y) >= r2 * (1 - 1e-9);
    };
    double outside = 0;
    search(1, straddles, [&](const Segment& edge) {
      const double ax = edge[0] - x, ay = edge[1] - y, bx = edge[2] - x, by = edge[3] - y;
      const double dx = bx - ax, dy = by - ay, start = ax * ax + ay * ay - r2;
      const bool starts_in = start < 0, ends_in = bx * bx + by * by - r2 < 0;
      const double length2 = dx * dx + dy * dy, foot = -(ax * dx + ay * dy);
      const double square = foot * foot - length2 * start;
      if (starts_in == ends_in && (starts_in || square <= 0 || foot <= 0 || foot >= length2))
        return;
      const auto angle = [&](double sign) {
        const double t = (foot + sign * square_root(larger(square, 0.0))) / length2;
        return std::atan2(ay + t * dy, ax + t * dx);
      };
      if (!starts_in) outside -= angle(-1);
      if (!ends_in) outside += angle(1);
    });
    const double turns = outside / (2 * pi) - std::floor(outside / (2 * pi) + 1e-12);
    // A circle that crosses nothing is wholly in or wholly out. Any point of it tells which.
    if (turns < 1e-12) return holds(x + radius * std::cos(1.0), y + radius * std::sin(1.0));
    return 1 - turns;
  }

 private:
  static constexpr size_t leaf_size = 8;

  struct Box {
    double left = INFINITY, bottom = INFINITY, right = -INFINITY, top = -INFINITY;

    void include(const Segment& edge) {
      left = std::min({left, edge[0], edge[2]}), right = std::max({right, edge[0], edge[2]});
      bottom = std::min({bottom, edge[1], edge[3]}), top = std::max({top, edge[1], edge[3]});
    }
    double nearest2(double x, double y) const {
      const double dx = larger(larger(left - x, x - right), 0.0);
      const double dy = larger(larger(bottom - y, y - top), 0.0);
      return dx * dx + dy * dy;
    }
    double farthest2(double x, double y) const {
      const double dx = larger(x - left, right - x), dy = larger(y - bottom, top - y);
      return dx * dx + dy * dy;
    }
  };

  template <class Visit>
  void for_leaf(size_t node, const Visit& visit) const {
    const size_t first = (node - leaves_) * leaf_size;
    for (size_t e = first; e < smaller(first + leaf_size, edges_.size()); ++e) visit(edges_[e]);
  }

  // Visits, in their order, the edges whose boxes are wanted.
  template <class Wanted, class Visit>
  void search(size_t node, const Wanted& is_wanted, const Visit& visit) const {
    if (!is_wanted(boxes_[node])) return;
    if (node >= leaves_) return for_leaf(node, visit);
    search(2 * node, is_wanted, visit);
    search(2 * node + 1, is_wanted, visit);
  }

  void lower_to_nearest(size_t node, double x, double y, double& nearest) const {
    if (node >= leaves_) {
      return for_leaf(node, [&](const Segment& edge) {
        const double dx = edge[2] - edge[0], dy = edge[3] - edge[1];
        const double px = x - edge[0], py = y - edge[1];
        const double t = std::clamp((px * dx + py * dy) / (dx * dx + dy * dy), 0.0, 1.0);
        nearest = smaller(nearest, (px - t * dx) * (px - t * dx) + (py - t * dy) * (py - t * dy));
      });
    }
    const double gaps[] = {boxes_[2 * node].nearest2(x, y), boxes_[2 * node + 1].nearest2(x, y)};
    const size_t first = gaps[1] < gaps[0];
    for (const size_t child : {first, 1 - first}) {
      if (gaps[child] <= nearest * (1 + 1e-9)) lower_to_nearest(2 * node + child, x, y, nearest);
    }
  }

  bool holds(double x, double y) const {
    bool inside = false;
    const auto on_ray = [&](const Box& box) {
      return box.bottom <= y && y <= box.top && x <= box.right;
    };
    search(1, on_ray, [&](const Segment& edge) {
      if ((edge[1] > y) == (edge[3] > y)) return;
      inside ^= x < edge[0] + (y - edge[1]) / (edge[3] - edge[1]) * (edge[2] - edge[0]);
    });
    return inside;
  }

  std::vector<Segment> edges_;
  size_t leaves_ = 1;
  std::vector<Box> boxes_;  // node n has the children 2n and 2n + 1
};

}  // namespace gpudpp::cpu
