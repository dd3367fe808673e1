// J / H between two locations on the torus: its nearest image, plus the others where they count.
// gpudpp/_plan/tables/radial.py and images.py build the tables.
#pragma once

#include "core/domain.hpp"

namespace gpudpp {

constexpr int radial_row_bits = 3;
constexpr int radial_terms = 8;

DPP_INLINE double nearest_image(const Domain& domain, const Tables& tables, double r2) {
  constexpr int rest = 52 - radial_row_bits;
  if (is_general) r2 *= domain.radial_scale;
  const u64 bits = bits_of(r2 + domain.radial_shift) - bits_of(domain.radial_shift);
  const double* c =
      tables.reals + radial_terms * smaller(i32(bits >> rest), domain.radial_last_row);
  // The bits below the row's give the position in it, from -1 to 1.
  const double t = from_bits(bits << (64 - rest) >> 12 | bits_of(2.0)) - 3, t2 = t * t;
  return ((c[0] + c[1] * t) + t2 * (c[2] + c[3] * t)) +
         t2 * t2 * ((c[4] + c[5] * t) + t2 * (c[6] + c[7] * t));
}

template <int D>
DPP_INLINE double other_images(const Domain& domain, const Tables& tables, const Point<D>& apart) {
  Point<3> t = {};
  i32 index = 0;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    const double* edges = tables.reals + domain.edges_at[axis];
    i32 i = 0;
    while (i + 1 < domain.patch_count[axis] && edges[i + 1] < apart.x[axis]) ++i;
    t.x[axis] = (2 * apart.x[axis] - edges[i] - edges[i + 1]) / (edges[i + 1] - edges[i]);
    index = index * domain.patch_count[axis] + i;
  }
  const i32* patch = tables.patches + 4 * index;
  // Horner's rule along the last axis comes last, so that its terms can go side by side.
  const i32 outer = D > 2 ? patch[1] : 1, inner = D > 1 ? patch[D - 1] : 1, last = patch[D];
  const double* end = tables.reals + domain.coefficients_at + patch[0] + outer * inner * last;
  double sum = 0;
  DPP_ROLLED
  for (i32 left = last; left > 0; left -= width) {
    // These are the terms below `left`. Lanes that fall before the first term are not used.
    const double* c = end + left - width;
    Float64xN plane = {};
    DPP_ROLLED
    for (i32 i = 0; i < outer; ++i) {
      Float64xN line = {};
      DPP_ROLLED
      for (i32 j = 0; j < inner; ++j) line = line * t.x[D > 1 ? D - 2 : 0] + load(c -= last);
      plane = plane * t.x[0] + line;
    }
    double terms[width];
    store(terms, plane);
    for (i32 k = width - 1; k >= larger(width - left, 0); --k) sum = sum * t.x[D - 1] + terms[k];
  }
  return sum;
}

// The same for a table that serves tori of every size.
template <int D>
DPP_APART double images_one_by_one(const Domain& domain, const Tables& tables, Point<D> apart) {
  const auto squared = [&](int axis, i32 turns) {
    const double x = axis < D ? apart.x[axis % D] + turns * domain.side[axis] : 0;
    return x * x;
  };
  const i32 xs = domain.image_rings, ys = D > 1 ? xs : 0, zs = D > 2 ? xs : 0;
  double sum = 0;
  DPP_ROLLED
  for (i32 z = -zs; z <= zs; ++z) {
    DPP_ROLLED
    for (i32 y = -ys; y <= ys; ++y) {
      DPP_ROLLED
      for (i32 x = -xs; x <= xs; ++x) {
        if (x | y | z)
          sum += nearest_image(domain, tables, squared(0, x) + squared(1, y) + squared(2, z));
      }
    }
  }
  return sum;
}

template <int D>
DPP_INLINE double j_between(const Domain& domain, const Tables& tables, const Point<D>& a,
                            const Point<D>& b) {
  const Point<D> apart = separation(domain, a, b);
  const double r2 = squared_length(apart);
  const double nearest = nearest_image(domain, tables, r2);
  if (r2 < domain.images_start2) return nearest;
  if (is_general && domain.image_rings) return nearest + images_one_by_one(domain, tables, apart);
  return nearest + other_images(domain, tables, apart);
}

}  // namespace gpudpp
