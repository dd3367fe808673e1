// What a pattern reads of its model. Nothing else looks at `Wavefront::model` or `models`.
#pragma once

#include "cuda/thread.hpp"

namespace gpudpp::cuda {

// Whether this build couples along an axis, which is the last coordinate, and not in time.
#ifdef DPP_AXIS
constexpr bool along_axis = true;
#else
constexpr bool along_axis = false;
#endif

DPP_INLINE bool is_list(const Wavefront& w) { return is_general && w.models; }

DPP_INLINE const PatternModel& model_of(const Wavefront& w, u32 pattern) {
  return is_list(w) ? w.models[(w.skipped + pattern) / w.each] : w.model;
}

}  // namespace gpudpp::cuda
