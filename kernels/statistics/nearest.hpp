// What one distance to the nearest point adds to the histograms from which G, F and J are made.
#pragma once

#include "statistics/records.hpp"

namespace gpudpp {

// `below(x)` counts the radii below x, and add(row, bin) counts one more. On a torus the border is
// infinite.
template <class Below, class Add>
DPP_INLINE void add_nearest(double slack, double r2, double border, i32 radii, const Below& below,
                            const Add& add) {
  // Ties count as seen and as within r, however they were rounded.
  const double distance = square_root(r2) - slack;
  const i32 lost = border < infinity() ? below(border + slack) : radii;
  add(distance <= border ? seen : censored, below(smaller(distance, border - slack)));
  add(border_passed, lost);
  if (distance <= border) add(seen_lost, lost);
}

}  // namespace gpudpp
