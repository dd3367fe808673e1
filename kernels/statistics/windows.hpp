// The geometry that edge corrections need. Locations are measured from the lower corner of the
// window's bounding box, and every result is exact up to rounding.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/portable.hpp"

namespace gpudpp::cpu {

constexpr double pi = 3.14159265358979323846;

class Polygon {
 public:
  // From (x, y) to (x, y), with the inside on the left.
  using Edge = std::array<double, 4>;

  explicit Polygon(std::vector<Edge> edges) : edges_(std::move(edges)) {
    for (const Edge& edge : edges_) cuts_.push_back(edge[0]);
    std::sort(cuts_.begin(), cuts_.end());
    cuts_.erase(std::unique(cuts_.begin(), cuts_.end()), cuts_.end());
    slabs_.resize(cuts_.size());
    for (size_t e = 0; e < edges_.size(); ++e) {
      const auto [left, right] = std::minmax(edges_[e][0], edges_[e][2]);
      size_t slab = std::lower_bound(cuts_.begin(), cuts_.end(), left) - cuts_.begin();
      for (; cuts_[slab] < right; ++slab) slabs_[slab].push_back(i32(e));
    }
  }

  DPP_APART double boundary_distance(double x, double y) const {
    double nearest = INFINITY;
    for (const auto& [x0, y0, x1, y1] : edges_) {
      const double dx = x1 - x0, dy = y1 - y0, px = x - x0, py = y - y0;
      const double t = std::clamp((px * dx + py * dy) / (dx * dx + dy * dy), 0.0, 1.0);
      nearest = smaller(nearest, (px - t * dx) * (px - t * dx) + (py - t * dy) * (py - t * dy));
    }
    return square_root(nearest);
  }

  // An arc outside the polygon starts where the boundary enters the disc and ends where it leaves,
  // so the arcs' total is a signed sum of those angles, up to whole turns.
  double circle_share(double x, double y, double radius) const {
    double outside = 0;
    for (const auto& [x0, y0, x1, y1] : edges_) {
      const double ax = x0 - x, ay = y0 - y, bx = x1 - x, by = y1 - y, dx = bx - ax, dy = by - ay;
      const double start = ax * ax + ay * ay - radius * radius;
      const bool starts_in = start < 0, ends_in = bx * bx + by * by - radius * radius < 0;
      const double length2 = dx * dx + dy * dy, foot = -(ax * dx + ay * dy);
      const double square = foot * foot - length2 * start;
      if (starts_in == ends_in && (starts_in || square <= 0 || foot <= 0 || foot >= length2)) {
        continue;
      }
      const auto angle = [&](double sign) {
        const double t = (foot + sign * square_root(larger(square, 0.0))) / length2;
        return std::atan2(ay + t * dy, ax + t * dx);
      };
      if (!starts_in) outside -= angle(-1);
      if (!ends_in) outside += angle(1);
    }
    const double turns = outside / (2 * pi) - std::floor(outside / (2 * pi) + 1e-12);
    return 1 - turns;
  }

  // The area shared with a shifted copy. A polygon is a signed sum of the regions under its edges,
  // so this is a signed sum of the areas between two edges, slab by slab.
  double overlap(double dx, double dy) const {
    double sum = 0;
    for (size_t i = 0, j = 0; i + 1 < cuts_.size() && j + 1 < cuts_.size();) {
      const double left = larger(cuts_[i], cuts_[j] + dx);
      const double right = smaller(cuts_[i + 1], cuts_[j + 1] + dx);
      for (size_t k = 0; left < right && k < slabs_[i].size(); ++k) {
        const Edge& own = edges_[slabs_[i][k]];
        for (const i32 f : slabs_[j]) {
          const Edge& other = edges_[f];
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
  static double height(const Edge& edge, double x) {
    return edge[1] + (edge[3] - edge[1]) * std::clamp((x - edge[0]) / (edge[2] - edge[0]), 0., 1.);
  }

  std::vector<Edge> edges_;
  std::vector<double> cuts_;             // the corners' x, rising
  std::vector<std::vector<i32>> slabs_;  // the edges that cross from each cut to the next
};

// The area of the unit sphere with x > a, y > b and z > c, for a, b, c >= 0, by Gauss-Bonnet.
inline double beyond_planes(double a, double b, double c) {
  if (a * a + b * b + c * c >= 1) return 0;
  const auto turning = [](double u, double v, double w) {
    const double corner = std::atan2(square_root(1 - u * u - v * v), -u * v);
    const double arc = std::atan2(square_root(1 - u * u - v * v), v) -
                       std::atan2(w, square_root(1 - u * u - w * w));
    return corner + u * arc;
  };
  return 2 * pi - turning(a, b, c) - turning(b, c, a) - turning(c, a, b);
}

struct Window {
  enum Shape { box, ball, polygon };

  Window(int shape, int d, std::array<double, 3> side, double volume,
         std::vector<Polygon::Edge> edges)
      : shape(Shape(shape)), d(d), side(side), volume(volume), outline(std::move(edges)) {}

  template <int D>
  double boundary_distance(const Point<D>& p) const {
    if (shape == polygon) return outline.boundary_distance(p.x[0], p.x[D - 1]);
    if (shape == ball) return larger(side[0] / 2 - from_center(p), 0.0);
    double nearest = INFINITY;
    for (int axis = 0; axis < D; ++axis) {
      nearest = std::min({nearest, p.x[axis], side[axis] - p.x[axis]});
    }
    return larger(nearest, 0.0);
  }

  // The share of a sphere round p that is inside, once it is known to cross the boundary.
  template <int D>
  DPP_APART double sphere_share(const Point<D>& p, double radius) const {
    if constexpr (D == 1) {
      const double reach = radius - 1e-15 * side[0];  // a point may lie on the boundary
      return 0.5 * (p.x[0] >= reach) + 0.5 * (side[0] - p.x[0] >= reach);
    } else {
      if (shape == polygon) return outline.circle_share(p.x[0], p.x[1], radius);
      if (shape == ball) {
        const double s = from_center(p), capacity = side[0] * side[0] / 4 - s * s - radius * radius;
        const double cosine = s > 0 ? std::clamp(capacity / (2 * s * radius), -1.0, 1.0) : -1;
        return D == 2 ? 1 - std::acos(cosine) / pi : (1 + cosine) / 2;
      }
      return box_share(p, radius);
    }
  }

  // The share of a ball or polygon that a shifted copy covers.
  template <int D>
  DPP_APART double overlap_share(const Point<D>& shift, double length) const {
    if (shape == polygon) return outline.overlap(shift.x[0], shift.x[D - 1]) / volume;
    const double t = smaller(length / side[0], 1.0);
    if (D == 2) return 2 / pi * (std::acos(t) - t * square_root(1 - t * t));
    return D == 1 ? 1 - t : (1 - t) * (1 - t) * (1 + t / 2);
  }

  Shape shape;
  int d;
  std::array<double, 3> side;
  double volume;
  Polygon outline;

 private:
  template <int D>
  double from_center(const Point<D>& p) const {
    double sum = 0;
    for (int axis = 0; axis < D; ++axis) sum += std::pow(p.x[axis] - side[axis] / 2, 2);
    return square_root(sum);
  }

  // Each quadrant or octant loses what lies beyond its own faces.
  template <int D>
  double box_share(const Point<D>& p, double radius) const {
    double face[D][2], inside = 0;
    for (int axis = 0; axis < D; ++axis) {
      for (int end = 0; end < 2; ++end) {
        const double t = larger(end ? side[axis] - p.x[axis] : p.x[axis], 0.0) / radius;
        face[axis][end] = D == 3 ? t : t < 1 ? std::acos(t) : 0;
      }
    }
    for (int corner = 0; corner < 1 << D; ++corner) {
      const double a = face[0][corner & 1], b = face[1][corner >> 1 & 1];
      if constexpr (D == 2) {
        inside += larger(pi / 2 - a - b, 0.0);
      } else {
        const double c = face[2][corner >> 2];
        inside += pi / 2 * (smaller(a, 1.0) + smaller(b, 1.0) + smaller(c, 1.0) - 2) +
                  beyond_planes(a, b, 0) + beyond_planes(b, c, 0) + beyond_planes(c, a, 0) -
                  beyond_planes(a, b, c);
      }
    }
    return larger(inside, 0.0) / (D == 2 ? 2 * pi : 4 * pi);
  }
};

}  // namespace gpudpp::cpu
