// When a float64 solve may stop: what every schedule and backend must agree on.
#pragma once

#include "core/domain.hpp"

namespace gpudpp {

// Below this a pivot is rounding noise, and so is all that is divided by it. The table of R is
// coarser than that of J.
template <bool AlongAxis>
constexpr double vanishing_pivot = AlongAxis ? 1e-4 : 1e-8;

// A search looks as far as this share of the margin would need, since the neighbours that it finds
// will narrow the margin.
[[maybe_unused]] constexpr double look_ahead = 0.4;

constexpr int margin_bits = 2;
constexpr int margin_octaves = 52;

// The squared distance beyond which all points together take less than `margin` from c.
// gpudpp/_plan/tables/screening.py builds the table. A negative margin counts as the least.
DPP_INLINE double reach2_for(const Domain& domain, const Tables& tables, double margin) {
  const i32 index =
      i32(i64(bits_of(margin)) >> (52 - margin_bits)) - ((1023 - margin_octaves) << margin_bits);
  return tables.reals[domain.reach_at + larger(index, 0)];
}

}  // namespace gpudpp
