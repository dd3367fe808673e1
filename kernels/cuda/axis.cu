// The wavefront along an axis.
#define DPP_AXIS
#include "cuda/wavefront.cu"

// The wide tiers in float32.
extern "C" __global__ void __launch_bounds__(256, for_data_centre ? 3 : 2)
    decide_rounded(const __grid_constant__ Wavefront w, const Tier tier) {
  DPP_DYNAMIC_SHARED(memory);
  serve_tier<float>(w, tier, memory);
}
