// The chains' loops, for one instruction set.
#include "cpu/work.hpp"

#include "cpu/coupling/chains.hpp"

namespace gpudpp::cpu {

constexpr CouplingWork work = {[](const ChainTask& task, ChainResult& result) {
  if (task.schedule == Schedule::sweep) {
    inlined_for(task.domain.d, [&](auto d) { run_chains<d, Schedule::sweep>(task, result); });
  } else {
    inlined_for(task.domain.d, [&](auto d) { run_chains<d, Schedule::lazy>(task, result); });
  }
}};

DPP_PROVIDE(CouplingWork, work);

}  // namespace gpudpp::cpu
