// The proposals of spectral/tabled.hpp for the rounds of blocks.cu, real or with DPP_COMPLEX
// complex.
#include "cuda/team.hpp"
#include "spectral/tabled.hpp"

using namespace gpudpp;
using namespace gpudpp::cuda;
using namespace gpudpp::spectral;

#ifdef DPP_COMPLEX
using Number = Complex64;
#else
using Number = double;
#endif

DPP_INLINE TabledProposals<Number> proposals_of(const Tabled& t, const Chosen& batch, i64 pattern) {
  const double* modes = reinterpret_cast<const double*>(batch.modes);
  return {{t, modes + pattern * batch.capacity * t.stride, batch.choices[pattern].size},
          batch.first_replicate + pattern,
          batch.choices[pattern].drawn};
}

// A thread to each proposal.
extern "C" __global__ void offer_tabled(const __grid_constant__ Tabled t, const Chosen batch,
                                        const Round round, double* features, double* marks) {
  const i64 row = thread_number();
  if (row >= round.active * round.proposals) return;
  const i64 pattern = round.patterns[row / round.proposals];
  const TabledProposals<Number> proposals = proposals_of(t, batch, pattern);
  double x[most_axes];
  marks[row] = proposals.point(round.placings[pattern].offered + row % round.proposals, x);
  Number* out = reinterpret_cast<Number*>(features) + row * round.size;
  proposals.basis.features(x, out);
  for (i64 j = proposals.basis.size; j < round.size; ++j) out[j] = Number{};
}

// A warp to each pattern.
extern "C" __global__ void write_tabled(const __grid_constant__ Tabled t, const Chosen batch,
                                        const i64* offsets, double* points) {
  const i64 pattern = thread_number() / warp_size;
  if (pattern >= batch.patterns) return;
  const TabledProposals<Number> proposals = proposals_of(t, batch, pattern);
  const u32* accepted = batch.accepted + pattern * batch.capacity + t.given_count;
  for (i64 i = threadIdx.x % warp_size; i < proposals.basis.size - t.given_count; i += warp_size) {
    proposals.point(accepted[i], points + (offsets[pattern] + i) * t.d);
  }
}
