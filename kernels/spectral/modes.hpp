// Choosing a pattern's modes, each with probability its eigenvalue. The specification is `select`
// in gpudpp/_spectra.
#pragma once

#include "spectral/draws.hpp"
#include "spectral/records.hpp"

namespace gpudpp::spectral {

// Negative, 0 or positive as a comes before, with or after sign * b.
DPP_INLINE double compared(const Mode& a, const Mode& b, double sign = 1) {
  const double x = a.k[0] - sign * b.k[0], y = a.k[1] - sign * b.k[1];
  return x != 0 ? x : y != 0 ? y : a.k[2] - sign * b.k[2];
}

// A set in rising order. A size past the capacity tells that it overflowed.
struct Modes {
  Mode* items;
  i64 capacity, size;

  DPP_INLINE void append(const Mode& mode) {
    if (size < capacity) items[size] = mode;
    ++size;
  }

  DPP_INLINE void insert(const Mode& mode) {
    if (size > capacity) return;
    i64 at = size;
    while (at > 0 && compared(items[at - 1], mode) > 0) --at;
    if (at > 0 && compared(items[at - 1], mode) == 0) return;
    if (++size > capacity) return;
    for (i64 i = size - 1; i > at; --i) items[i] = items[i - 1];
    items[at] = mode;
  }
};

DPP_INLINE double far_total(const Law& law) {
  return law.rim_count ? law.rims[law.rim_count - 1].total : 0;
}

// A point of the Poisson process that bounds the unlisted modes.
struct FarMode {
  Mode mode;
  double eigenvalue;
  double height;  // uniform below the bound
};

DPP_INLINE FarMode far_mode(const Law& law, double tick, Draws& draws) {
  const Rim* rim = law.rims;
  while (rim < law.rims + law.rim_count - 1 && rim->total <= tick) ++rim;
  FarMode far;
  bool on_rim = false;
  double frequency2 = 0;
  DPP_UNROLL
  for (int axis = 0; axis < 3; ++axis) {
    const double k = floor(draws.next() * (2 * rim->outer[axis] + 1)) - rim->outer[axis];
    on_rim |= magnitude(k) > rim->inner[axis];
    frequency2 += k / law.sides[axis] * (k / law.sides[axis]);
    far.mode.k[axis] = k;
  }
  far.eigenvalue = on_rim ? value_at(law.density, square_root(frequency2)) : 0;
  far.height = draws.next() * rim->rate;
  return far;
}

DPP_INLINE void select(const Law& law, Draws& draws, Modes& modes) {
  modes.size = 0;
  for (i64 i = 0; i < law.listed_count; ++i) {
    if (draws.next() < law.eigenvalues[i]) modes.append(law.listed[i]);
  }
  if (law.spare_slots) draws.seek(draws.drawn() + law.spare_slots);
  if (law.rim_count == 0) return;
  // An unlisted mode is chosen if a Poisson process of rate -log(1 - eigenvalue) has a point on
  // it. The gaps between its ticks are drawn in blocks, all before the first tick's mode.
  Draws gaps = draws;
  const double total = far_total(law);
  for (double tick = -log1p(-draws.next()); tick < total;) {
    for (i64 i = 0; i < 8 + i64(total); ++i) tick -= log1p(-draws.next());
  }
  for (double tick = 0; (tick -= log1p(-gaps.next())) < total;) {
    const FarMode far = far_mode(law, tick, draws);
    if (far.height < -log1p(-far.eigenvalue)) modes.insert(far.mode);
  }
}

DPP_INLINE bool is_wanted(const Law& law, const Modes& modes) {
  return law.wanted == none || law.wanted == modes.size;
}

}  // namespace gpudpp::spectral
