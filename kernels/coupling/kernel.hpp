// What differs between the two couplings in a float64 solve: the kernel, and the unit of its reach.
#pragma once

#include "coupling/half_space.hpp"
#include "coupling/j_table.hpp"
#include "coupling/screening.hpp"

namespace gpudpp {

// The kernel over H, as the decision on an event at `center` sees it: J, or along an axis R.
template <int D, bool AlongAxis, class Number = double>
struct Kernel {
  using Entry = Number;

  const Domain& domain;
  const Tables& tables;
  Point<D> center;

  DPP_INLINE Entry between(const Point<D>& a, const Point<D>& b) const {
    if constexpr (Parts<Entry>::count == 2) {
      return complex_r_between(domain, tables, offset(domain, a, center),
                               offset(domain, b, center));
    } else if constexpr (AlongAxis) {
      return r_between(domain, tables, offset(domain, a, center), offset(domain, b, center));
    } else {
      return j_between(domain, tables, a, b);
    }
  }
  DPP_INLINE Entry with_center(const Point<D>& a) const { return between(a, center); }
  DPP_INLINE double diagonal(const Point<D>& a) const {
    return AlongAxis ? real_part(between(a, a)) : 1;
  }
};

// Models that differ only in scale share their tables along an axis.
template <bool AlongAxis>
DPP_INLINE double reach2_of(const Domain& domain, const Tables& tables, double margin) {
  const double reach2 = reach2_for(domain, tables, margin);
  return AlongAxis ? reach2 * domain.half_space.unit2 : reach2;
}

}  // namespace gpudpp
