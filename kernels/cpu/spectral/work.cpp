// The spectral sampler's loops, for one instruction set.
#include "cpu/work.hpp"

#include "cpu/spectral/hartley.hpp"
#include "cpu/spectral/matrices.hpp"
#include "cpu/spectral/placing.hpp"

namespace gpudpp::cpu {

constexpr SpectralWork work = {
    [](const PlaceTask& task) {
      if (task.in_disc) {
        inlined([&] { place_points<spectral::Disc>(task); });
      } else {
        inlined([&] { place_points<spectral::Waves<3>>(task); });
      }
    },
    [](const HartleyTask& task) { inlined_for(task.d, [&](auto d) { hartley<d>(task); }); },
    [](const MatrixTask& task) { inlined([&] { matrix_points(task); }); }};

DPP_PROVIDE(SpectralWork, work);

}  // namespace gpudpp::cpu
