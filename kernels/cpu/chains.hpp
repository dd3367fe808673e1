// One thread's work: a run of chains, one after another in the same arrays.
#pragma once

#include "advance.hpp"
#include "cpu/tasks.hpp"

namespace gpudpp::cpu {

template <int D, Schedule S>
void run_chains(const ChainTask& task, ChainResult& result) {
  // Local copies cannot alias the arrays, so the compiler need not reload them after each store.
  const Domain domain = task.domain;
  const Layout layout = task.layout;
  for (; result.done < task.count; ++result.done) {
    Run<Arrays<D, 1>> run = {domain,
                             task.tables,
                             {layout, task.memory, 0},
                             new_chain<S>(domain, task.start, result.done),
                             0};
    while (run.chain.status == Status::running && !task.stop->load(std::memory_order_relaxed)) {
      run.fuel = task.fuel;
      advance<S>(run);
    }
    result.status = run.chain.status;
    if (result.status != Status::finished) return;
    task.outcomes[result.done] = outcome_of(run.chain);
    const size_t written = result.places.size();
    result.places.resize(written + size_t(run.chain.kept) * D);
    write_places(run, result.places.data() + written);
  }
}

}  // namespace gpudpp::cpu
