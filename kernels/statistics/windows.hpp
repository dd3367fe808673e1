// The geometry that edge corrections need. Locations are measured from the lower corner of the
// window's bounding box, and every result is exact up to rounding.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "statistics/polygon.hpp"

namespace gpudpp::cpu {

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

  Window(int shape, int d, std::array<double, 3> side, double volume, double slack,
         std::vector<Segment> edges)
      : shape(Shape(shape)),
        d(d),
        side(side),
        volume(volume),
        slack(slack),
        outline(std::move(edges)) {}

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
      const double reach = radius - slack;  // a point may lie on the boundary
      return 0.5 * (p.x[0] >= reach) + 0.5 * (side[0] - p.x[0] >= reach);
    } else {
      if (shape == polygon) return outline.circle_share(p.x[0], p.x[1], radius);
      if (shape == ball) {
        const double s = from_center(p), spare = side[0] * side[0] / 4 - s * s - radius * radius;
        const double cosine = s > 0 ? std::clamp(spare / (2 * s * radius), -1.0, 1.0) : -1;
        return D == 2 ? 1 - std::acos(cosine) / pi : (1 + cosine) / 2;
      }
      return box_share(p, radius);
    }
  }

  // The share of a ball that a shifted copy covers.
  template <int D>
  DPP_APART double overlap_share(double length) const {
    const double t = smaller(length / side[0], 1.0);
    if (D == 2) return 2 / pi * (std::acos(t) - t * square_root(1 - t * t));
    return D == 1 ? 1 - t : (1 - t) * (1 - t) * (1 + t / 2);
  }

  Shape shape;
  int d;
  std::array<double, 3> side;
  double volume;
  double slack;  // distances that differ by less may differ by rounding alone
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
