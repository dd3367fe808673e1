// What the checks share: a job from Python, and a plain Schur complement that screens nothing.
#pragma once

#define DPP_SET probe
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include <algorithm>
#include <cmath>
#include <vector>

#include "coupling/advance.hpp"

using namespace gpudpp;

constexpr int D = DPP_D;
using Location = Point<D>;

struct Setup {
  const Domain* domain;
  const double* reals;
  const i32* patches;
  const Layout* layout;
  char* memory;

  double j(const Location& a, const Location& b) const {
    return j_between(*domain, {reals, patches}, a, b);
  }
  double distance2(const Location& a, const Location& b) const {
    return squared_length(separation(*domain, a, b));
  }

  template <Schedule S>
  Run<Arrays<D, 1>> started(i64 replicate) const {
    return {*domain,
            {reals, patches},
            {*layout, memory, 0},
            new_chain<S>(*domain, {u64(replicate), 0}, 0),
            0};
  }
};

// c / H given the first 0, 1, ..., n points. j(a, b) is J / H between two of them, and n stands for
// the location itself. A point whose pivot is lost to rounding is left out. The diagonal is 1,
// unless j gives it.
template <class Real, class J>
const std::vector<Real>& intensities(int n, const J& j, Real least_pivot,
                                     bool has_diagonal = false) {
  thread_local std::vector<Real> rows, found, column;
  rows.resize(size_t(n + 1) * (n + 1));
  column.resize(n + 1);
  found.assign(1, 1);
  for (int a = 0; a < n; ++a) {
    for (int b = a; b <= n; ++b) column[b] = b == a && !has_diagonal ? 1 : j(a, b);
    for (int k = 0; k < a; ++k) {
      const Real* earlier = &rows[size_t(k) * (n + 1)];
      const Real factor = earlier[a];
      for (int b = a; b <= n; ++b) column[b] -= factor * earlier[b];
    }
    const Real scale = column[a] > least_pivot ? 1 / std::sqrt(column[a]) : 0;
    for (int b = a; b <= n; ++b) rows[size_t(a) * (n + 1) + b] = column[b] * scale;
    found.push_back(found.back() - column[n] * column[n] * scale * scale);
  }
  return found;
}

inline double dense_intensity(const Setup& setup, std::vector<Location> points,
                              const Location& location) {
  points.push_back(location);
  const auto j = [&](int a, int b) { return setup.j(points[a], points[b]); };
  return intensities(int(points.size()) - 1, j, 1e-11).back();
}
