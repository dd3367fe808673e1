// The wavefront along an axis.
#define DPP_AXIS
#include "cuda/wavefront.cu"
