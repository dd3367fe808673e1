// The loops that measure patterns, for one instruction set.
#include "cpu/work.hpp"

#include "cpu/statistics/curves.hpp"
#include "cpu/statistics/nearest.hpp"
#include "cpu/statistics/scattering.hpp"

namespace gpudpp::cpu {

constexpr StatisticsWork work = {
    [](const Batch& batch, const CurveTask& task) {
      inlined_for(batch.window.d, [&](auto d) { estimate_curves<d>(batch, task); });
    },
    [](const Batch& batch, const NearestTask& task) {
      inlined_for(batch.window.d, [&](auto d) { count_nearest<d>(batch, task); });
    },
    [](const Batch& batch, const WaveTask& task) {
      inlined_for(batch.window.d, [&](auto d) { sum_waves<d>(batch, task); });
    }};

DPP_PROVIDE(StatisticsWork, work);

}  // namespace gpudpp::cpu
