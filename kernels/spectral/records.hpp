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

}  // namespace gpudpp::spectral
