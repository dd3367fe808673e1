// What the spectral sampler is told of a model. See gpudpp/_engines/spectral/tables.py.
#pragma once

#include "core/piecewise.hpp"

namespace gpudpp::spectral {

// On a torus, the waves along each axis. In a disc: the power k of z; half the logarithm of
// k! times the mass; and the mass, which is the share of the squared modulus that is in the disc.
struct Mode {
  double k[3];
};

// The modes within `outer` on every axis, and not within `inner`.
struct Rim {
  double inner[3], outer[3];
  double rate;   // a bound on -log(1 - eigenvalue)
  double total;  // of that rate over the outer boxes of this rim and those before
};

// A location as the eigenfunctions take it, and the uniform that sets its threshold.
struct Proposal {
  double x[3];
  double mark;  // negative for a given point, which is always accepted
};

struct Law {
  u64 key;
  const Mode* listed;  // in rising order
  const double* eigenvalues;
  i64 listed_count;
  i64 spare_slots;  // uniforms that are passed over after theirs
  const Rim* rims;  // a disc has none
  i64 rim_count;
  Piecewise density;  // on the rims
  double lower[3], upper[3], sides[3];
  i64 wanted;  // the number of modes, or none
  const Proposal* given;
  i64 given_count;
};

// What choosing a pattern's modes leaves behind.
struct Choice {
  u64 drawn;       // uniforms used so far
  double ceiling;  // the mean number of proposals that the last point takes
  i64 size;
};

// The logarithm of the weight of some orthonormal polynomials. The powers are of the distances from
// the two ends.
struct Weight {
  double low_power, high_power, constant, linear, square;
};

enum : i32 { most_axes = 16, items_in_group = 32 };
enum class Kind : i32 { waves, polynomials, powers, harmonics, items };

// A basis of spectral/tabled.hpp. See gpudpp/_spectra/tabled.py.
struct Tabled {
  u64 key;
  Kind kind;
  i32 d;
  i32 stride;       // the numbers that a mode takes
  i32 is_relative;  // as in spectral/bases.hpp
  double lower[most_axes], upper[most_axes];
  i64 rows, columns, items;
  const double* indices;  // d for each mode, if a mode is only its number
  const double* table;
  const double* totals;  // a row of running sums from 0, over so many columns
  const double* edges;
  const double* heights;
  const Weight* weights;
  const double* given;
  i64 given_count;
};

// The step of some running sums, with the chance that it takes of their last.
DPP_INLINE i64 step_below(const double* totals, i64 steps, double uniform) {
  const double tick = uniform * totals[steps];
  i64 low = 0;
  for (i64 high = steps; high - low > 1;) {
    const i64 middle = (low + high) / 2;
    totals[middle] <= tick ? low = middle : high = middle;
  }
  return low;
}

enum class Family : i32 { hermite, laguerre, jacobi };

struct MatrixModel {
  u64 key;
  i64 n;
  double lower, upper, low_power, high_power;
  Family family;
};

}  // namespace gpudpp::spectral
