// One thread's work: a run of chains, one after another in the same arrays.
#pragma once

#include <memory>

#include "coupling/advance.hpp"
#include "cpu/coupling/tasks.hpp"

// With only four lanes the narrow tier is slower than deciding one event at a time.
#ifdef __AVX2__
#include "cpu/coupling/lane_queue.hpp"
#endif

namespace gpudpp::cpu {
inline namespace DPP_SET {

enum class Goal { ready, decided, finished };

// Returns whether the chain goes on, which it does not once it has ended or been asked to stop.
template <Schedule S, class R>
__attribute__((flatten, noinline)) bool step_until(Goal goal, R& run, const ChainTask& task) {
  while (run.chain.status == Status::running) {
    if (goal == Goal::ready && run.chain.phase == Phase::collect) return true;
    if (goal == Goal::decided && run.chain.decision.event == none) return true;
    if (run.work_budget <= 0) {
      if (task.stop->load(std::memory_order_relaxed)) return false;
      run.work_budget = task.work_budget;
    }
    step<S>(run);
  }
  return false;
}

template <int D, Schedule S>
void run_chains(const ChainTask& task, ChainResult& result) {
  // Local copies cannot alias the arrays, so the compiler need not reload them after each store.
  const Domain domain = task.domain;
  const Layout layout = task.layout;
  constexpr bool along_axis = S == Schedule::axis;
#ifdef __AVX2__
  std::unique_ptr<LaneQueue<D, along_axis>> queue;
  if (S != Schedule::sweep && task.lanes) {
    queue.reset(new LaneQueue<D, along_axis>(domain, *task.lanes, task.tables.reals));
  }
#endif
  for (; result.done < task.count; ++result.done) {
    Run<Arrays<D, 1>, along_axis> run = {domain,
                                         task.tables,
                                         {layout, task.memory, 0},
                                         new_chain<S>(domain, task.start, result.done),
                                         0};
#ifdef __AVX2__
    if constexpr (S != Schedule::sweep) {
      if (queue && step_until<S>(Goal::ready, run, task)) {
        queue->decide_all(run, [&] { return step_until<S>(Goal::decided, run, task); });
      }
    }
#endif
    step_until<S>(Goal::finished, run, task);
    result.status = run.chain.status;
    if (result.status != Status::finished) return;
    task.outcomes[result.done] = outcome_of(run.chain);
    // Growing by halves would copy the locations several times over.
    if (result.done == 0)
      result.locations.reserve(size_t(1.25 * double(task.count * run.chain.kept * D)));
    const size_t written = result.locations.size();
    result.locations.resize(written + size_t(run.chain.kept) * D);
    write_locations(run, result.locations.data() + written);
  }
}

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
