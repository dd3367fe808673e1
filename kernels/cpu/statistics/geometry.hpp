// A window, with the arrays that its record points to.
#pragma once

#include <math.h>

#include <algorithm>
#include <array>
#include <mutex>
#include <numeric>
#include <vector>

#include "statistics/windows.hpp"

namespace gpudpp::cpu {

class Geometry {
 public:
  Geometry(int shape, int d, std::array<double, 3> side, double volume, double slack,
           const std::vector<std::array<double, 4>>& ends)
      : plain_{Shape(shape), d, {side[0], side[1], side[2]}, volume, slack, {}, {}} {
    i64 leaves = 1;
    while (size_t(leaves * Outline::leaf_size) < ends.size()) leaves *= 2;
    boxes.assign(2 * leaves, {INFINITY, INFINITY, -INFINITY, -INFINITY});
    for (const auto& [x0, y0, x1, y1] : ends) {
      for (i64 node = leaves + edges.size() / Outline::leaf_size; node; node /= 2) {
        Bounds& box = boxes[node];
        box = {std::min({box.left, x0, x1}), std::min({box.bottom, y0, y1}),
               std::max({box.right, x0, x1}), std::max({box.top, y0, y1})};
      }
      edges.push_back({{x0, y0, x1, y1}});
    }
    plain_.outline = {edges.data(), boxes.data(), i64(edges.size()), leaves,
                      nullptr,      nullptr,      nullptr,           0};
  }

  // The slabs may take far more memory than the edges, so they are made only for overlaps.
  Window window(bool with_slabs = false) {
    Window made = plain_;
    if (!with_slabs || edges.empty()) return made;
    std::call_once(has_slabs_, [&] { make_slabs(); });
    made.outline.cuts = cuts.data(), made.outline.cut_count = i64(cuts.size());
    made.outline.slab_starts = slab_starts.data(), made.outline.slab_edges = slab_edges.data();
    return made;
  }

  std::vector<Segment> edges;
  std::vector<Bounds> boxes;
  std::vector<double> cuts;
  std::vector<i64> slab_starts, slab_edges;

 private:
  void make_slabs() {
    for (const Segment& edge : edges) cuts.push_back(edge[0]);
    std::sort(cuts.begin(), cuts.end());
    cuts.erase(std::unique(cuts.begin(), cuts.end()), cuts.end());
    std::vector<std::vector<i64>> slabs(cuts.size());
    for (size_t e = 0; e < edges.size(); ++e) {
      const double left = smaller(edges[e][0], edges[e][2]),
                   right = larger(edges[e][0], edges[e][2]);
      size_t slab = std::lower_bound(cuts.begin(), cuts.end(), left) - cuts.begin();
      for (; cuts[slab] < right; ++slab) slabs[slab].push_back(i64(e));
    }
    for (const std::vector<i64>& slab : slabs) {
      slab_starts.push_back(i64(slab_edges.size()));
      slab_edges.insert(slab_edges.end(), slab.begin(), slab.end());
    }
  }

  Window plain_;
  std::once_flag has_slabs_;
};

}  // namespace gpudpp::cpu
