// The geometry that edge corrections need. Every result is exact up to rounding.
#pragma once

#include "statistics/polygon.hpp"

namespace gpudpp {

template <int D>
DPP_INLINE double from_center(const Window& window, const Point<D>& p) {
  double sum = 0;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    sum += (p.x[axis] - window.side[axis] / 2) * (p.x[axis] - window.side[axis] / 2);
  }
  return square_root(sum);
}

template <int D>
DPP_INLINE double boundary_distance(const Window& window, const Point<D>& p) {
  if (D == 2 && window.shape == Shape::polygon) {
    return outline_distance(window.outline, p.x[0], p.x[D - 1]);
  }
  if (window.shape == Shape::ball) return larger(window.side[0] / 2 - from_center(window, p), 0.0);
  double nearest = infinity();
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    nearest = smaller(nearest, smaller(p.x[axis], window.side[axis] - p.x[axis]));
  }
  return larger(nearest, 0.0);
}

// The area of the unit sphere with x > a, y > b and z > c, for a, b, c >= 0, by Gauss-Bonnet.
DPP_INLINE double beyond_planes(double a, double b, double c) {
  if (a * a + b * b + c * c >= 1) return 0;
  double area = 2 * pi;
  DPP_ROLLED
  for (int side = 0; side < 3; ++side) {
    const double across = square_root(1 - a * a - b * b), first = a;
    const double arc = angle_of(across, b) - angle_of(c, square_root(1 - a * a - c * c));
    area -= angle_of(across, -a * b) + a * arc;
    a = b, b = c, c = first;
  }
  return area;
}

// Each quadrant or octant loses what lies beyond its own faces.
template <int D>
DPP_INLINE double box_share(const Window& window, const Point<D>& p, double radius) {
  double low[D], high[D], inside = 0;
  const auto face = [&](double gap) {
    const double t = larger(gap, 0.0) / radius;
    return D == 3 ? t : t < 1 ? arc_cosine(t) : 0;
  };
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    low[axis] = face(p.x[axis]), high[axis] = face(window.side[axis] - p.x[axis]);
  }
  DPP_ROLLED
  for (int corner = 0; corner < 1 << D; ++corner) {
    const double a = corner & 1 ? high[0] : low[0], b = corner & 2 ? high[1] : low[1];
    if constexpr (D == 2) {
      inside += larger(pi / 2 - a - b, 0.0);
    } else {
      const double c = corner & 4 ? high[2] : low[2];
      inside += pi / 2 * (smaller(a, 1.0) + smaller(b, 1.0) + smaller(c, 1.0) - 2) +
                beyond_planes(a, b, 0) + beyond_planes(b, c, 0) + beyond_planes(c, a, 0) -
                beyond_planes(a, b, c);
    }
  }
  return larger(inside, 0.0) / (D == 2 ? 2 * pi : 4 * pi);
}

// The share of a sphere round p that is inside, once it is known to cross the boundary.
template <int D>
DPP_APART double sphere_share(const Window& window, const Point<D>& p, double radius) {
  const double side = window.side[0];
  if constexpr (D == 1) {
    const double reach = radius - window.slack;  // a point may lie on the boundary
    return 0.5 * (p.x[0] >= reach) + 0.5 * (side - p.x[0] >= reach);
  } else {
    if (D == 2 && window.shape == Shape::polygon)
      return circle_share(window, p.x[0], p.x[1], radius);
    if (window.shape == Shape::box) return box_share(window, p, radius);
    const double s = from_center(window, p), spare = side * side / 4 - s * s - radius * radius;
    const double cosine = s > 0 ? clamped(spare / (2 * s * radius), -1, 1) : -1;
    return D == 2 ? 1 - arc_cosine(cosine) / pi : (1 + cosine) / 2;
  }
}

// The share of a ball that a shifted copy covers.
template <int D>
DPP_APART double ball_overlap(const Window& window, double length) {
  const double t = smaller(length / window.side[0], 1.0);
  if (D == 2) return 2 / pi * (arc_cosine(t) - t * square_root(1 - t * t));
  return D == 1 ? 1 - t : (1 - t) * (1 - t) * (1 + t / 2);
}

}  // namespace gpudpp
