// What a driver reports of a finished chain, beside its points.
#pragma once

#include "coupling/sweep.hpp"

namespace gpudpp {

struct Outcome {
  double horizon;  // the longest; after a sweep, the stopping time
  double coalescence_time;
  i64 decisions;
  i32 count;
  i32 chunks;
};

DPP_INLINE Outcome outcome_of(const Chain& chain) {
  const double longest = chain.horizon * double(1 << (u8(chain.deepest) - u8(chain.open)));
  return {longest, coalescence_time(chain), chain.decisions, chain.kept, chain.chunks};
}

}  // namespace gpudpp
