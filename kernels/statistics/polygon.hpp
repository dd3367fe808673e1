// Queries of a polygon, through the tree of its edges.
#pragma once

#include "statistics/angles.hpp"

namespace gpudpp {

DPP_INLINE double nearest2(const Bounds& box, double x, double y) {
  const double dx = larger(larger(box.left - x, x - box.right), 0.0);
  const double dy = larger(larger(box.bottom - y, y - box.top), 0.0);
  return dx * dx + dy * dy;
}

DPP_INLINE double farthest2(const Bounds& box, double x, double y) {
  const double dx = larger(x - box.left, box.right - x), dy = larger(y - box.bottom, box.top - y);
  return dx * dx + dy * dy;
}

template <class Visit>
DPP_INLINE void for_leaf(const Outline& outline, i64 node, const Visit& visit) {
  const i64 first = (node - outline.leaves) * Outline::leaf_size;
  DPP_ROLLED
  for (i64 e = first; e < smaller(first + Outline::leaf_size, outline.count); ++e) {
    visit(outline.edges[e]);
  }
}

// Visits, in their order, the edges whose boxes are wanted.
template <class Wanted, class Visit>
DPP_INLINE void search(const Outline& outline, const Wanted& is_wanted, const Visit& visit) {
  for (i64 node = 1;; ++node) {
    for (; is_wanted(outline.boxes[node]); node *= 2) {
      if (node < outline.leaves) continue;
      for_leaf(outline, node, visit);
      break;
    }
    while (node % 2) node /= 2;
    if (node == 0) return;
  }
}

DPP_APART double outline_distance(const Outline& outline, double x, double y) {
  double least = infinity();
  const auto lower = [&](const Segment& edge) {
    const double dx = edge[2] - edge[0], dy = edge[3] - edge[1], px = x - edge[0], py = y - edge[1];
    const double t = clamped((px * dx + py * dy) / (dx * dx + dy * dy), 0, 1);
    least = smaller(least, (px - t * dx) * (px - t * dx) + (py - t * dy) * (py - t * dy));
  };
  const auto gap = [&](i64 node) { return nearest2(outline.boxes[node], x, y); };
  // The nearer child goes first. A bit for each level tells whether the other is still to come.
  for (i64 node = 1, pending = 0;; node ^= 1, pending ^= 1) {
    for (; gap(node) <= least * (1 + 1e-9); pending = 2 * pending + 1) {
      if (node >= outline.leaves) {
        for_leaf(outline, node, lower);
        break;
      }
      node = 2 * node + (gap(2 * node + 1) < gap(2 * node));
    }
    if (pending == 0) return square_root(least);
    while (pending % 2 == 0) pending /= 2, node /= 2;
  }
}

DPP_INLINE bool outline_holds(const Outline& outline, double x, double y) {
  bool inside = false;
  const auto on_ray = [&](const Bounds& box) {
    return box.bottom <= y && y <= box.top && x <= box.right;
  };
  search(outline, on_ray, [&](const Segment& edge) {
    if ((edge[1] > y) == (edge[3] > y)) return;
    inside ^= x < edge[0] + (y - edge[1]) / (edge[3] - edge[1]) * (edge[2] - edge[0]);
  });
  return inside;
}

// An arc outside the polygon starts where the boundary enters the disc and ends where it leaves,
// so the arcs' total is a signed sum of those angles, up to whole turns.
DPP_INLINE double circle_share(const Window& window, double x, double y, double radius) {
  const double r2 = radius * radius;
  const auto straddles = [&](const Bounds& box) {
    return nearest2(box, x, y) <= r2 * (1 + 1e-9) && farthest2(box, x, y) >= r2 * (1 - 1e-9);
  };
  double outside = 0;
  search(window.outline, straddles, [&](const Segment& edge) {
    const double ax = edge[0] - x, ay = edge[1] - y, bx = edge[2] - x, by = edge[3] - y;
    const double dx = bx - ax, dy = by - ay, start = ax * ax + ay * ay - r2;
    const bool starts_in = start < 0, ends_in = bx * bx + by * by - r2 < 0;
    const double length2 = dx * dx + dy * dy, foot = -(ax * dx + ay * dy);
    const double square = foot * foot - length2 * start;
    if (starts_in == ends_in && (starts_in || square <= 0 || foot <= 0 || foot >= length2)) return;
    DPP_ROLLED
    for (int sign = starts_in ? 1 : -1; sign <= (ends_in ? -1 : 1); sign += 2) {
      const double t = (foot + sign * square_root(larger(square, 0.0))) / length2;
      outside += sign * angle_of(ay + t * dy, ax + t * dx);
    }
  });
  const double turns = outside / (2 * pi) - floor(outside / (2 * pi) + 1e-12);
  if (turns >= 1e-12) return 1 - turns;
  // A circle that crosses nothing is wholly in or wholly out. Any point of it tells which.
  return outline_holds(window.outline, x + radius * 0.5403023058681398,
                       y + radius * 0.8414709848078965);
}

DPP_INLINE double height_at(const Segment& edge, double x) {
  return edge[1] + (edge[3] - edge[1]) * clamped((x - edge[0]) / (edge[2] - edge[0]), 0, 1);
}

// The area shared with a shifted copy, at a cost that grows with the corners. A polygon is a signed
// sum of the regions under its edges, so this is one of the areas between two edges, slab by slab.
DPP_INLINE double exact_overlap(const Outline& outline, double dx, double dy) {
  const double* cuts = outline.cuts;
  double sum = 0;
  for (i64 i = 0, j = 0; i + 1 < outline.cut_count && j + 1 < outline.cut_count;) {
    const double left = larger(cuts[i], cuts[j] + dx);
    const double right = smaller(cuts[i + 1], cuts[j + 1] + dx);
    for (i64 k = outline.slab_starts[i]; left < right && k < outline.slab_starts[i + 1]; ++k) {
      const Segment edge = outline.edges[outline.slab_edges[k]];
      DPP_ROLLED
      for (i64 m = outline.slab_starts[j]; m < outline.slab_starts[j + 1]; ++m) {
        const Segment other = outline.edges[outline.slab_edges[m]];
        const double a = height_at(edge, left) - height_at(other, left - dx) - dy;
        const double b = height_at(edge, right) - height_at(other, right - dx) - dy;
        const double gap = a * b >= 0 ? magnitude(a + b) : (a * a + b * b) / magnitude(a - b);
        sum += ((edge[0] < edge[2]) == (other[0] < other[2]) ? -gap : gap) * (right - left);
      }
    }
    cuts[i + 1] < cuts[j + 1] + dx ? ++i : ++j;
  }
  return larger(sum / 4, 0.0);
}

DPP_INLINE double tabulated_overlap(const Window& window, double dx, double dy, double length) {
  const OverlapTable& table = window.overlaps;
  const double angle = angle_of(dy, dx), v = length / table.step;
  const double u = (angle < 0 ? angle + pi : angle) / pi * double(table.directions - 1);
  const i64 i = smaller(i64(u), table.directions - 2), j = smaller(i64(v), table.lengths - 2);
  const auto along = [&](const double* row) { return row[j] + (v - j) * (row[j + 1] - row[j]); };
  const double first = along(table.shares + i * table.lengths);
  return first + (u - i) * (along(table.shares + (i + 1) * table.lengths) - first);
}

// The share of the polygon that a shifted copy covers.
DPP_APART double polygon_overlap(const Window& window, double dx, double dy, double length) {
  // Which of two points comes first must not show in the last bit.
  if (dy < 0 || (dy == 0 && dx < 0)) dx = -dx, dy = 0 - dy;
  const double share = window.overlaps.shares ? tabulated_overlap(window, dx, dy, length) : -1;
  return share >= 0 ? share : exact_overlap(window.outline, dx, dy) / window.volume;
}

}  // namespace gpudpp
