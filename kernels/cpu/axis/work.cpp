// The chains' loops along an axis, for one instruction set.
#include "cpu/work.hpp"

#include "cpu/coupling/chains.hpp"

namespace gpudpp::cpu {

constexpr AxisWork work = {{[](const ChainTask& task, ChainResult& result) {
  inlined_for(task.domain.d, [&](auto d) { run_chains<d, Schedule::axis>(task, result); });
}}};

DPP_PROVIDE(AxisWork, work);

}  // namespace gpudpp::cpu
