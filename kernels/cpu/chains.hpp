// One thread's work: a range of replicates, one after another in the same arrays.
#pragma once

#include <atomic>
#include <vector>

#include "advance.hpp"
#include "cpu/dispatch.hpp"
#include "outcome.hpp"

namespace gpudpp::cpu {

struct ChainTask {
  Domain domain;
  Tables tables;
  Layout layout;
  char* memory;
  u64 first;
  i64 count;
  i64 fuel;  // between two looks at `stop`
  const std::atomic<bool>* stop;
  Outcome* outcomes;
};

// The task ends early, with `done` short of its count, at the first chain that does not finish.
struct ChainResult {
  Status status = Status::finished;
  i64 done = 0;
  std::vector<double> places;
};

template <int D, Schedule S>
void run_chains(const ChainTask& task, ChainResult& result) {
  // Local copies cannot alias the arrays, so the compiler need not reload them after each store.
  const Domain domain = task.domain;
  const Layout layout = task.layout;
  for (; result.done < task.count; ++result.done) {
    Run<Arrays<D, 1>> run = {
        domain, task.tables, {layout, task.memory, 0}, new_chain<S>(task.first + result.done), 0};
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

inline ChainResult run_chains(const ChainTask& task, Schedule schedule, const std::string& set) {
  ChainResult result;
  in_dimension(task.domain.d, [&](auto d) {
    constexpr int D = decltype(d)::value;
    if (schedule == Schedule::lazy) {
      on_instruction_set(set, [&] { run_chains<D, Schedule::lazy>(task, result); });
    } else {
      on_instruction_set(set, [&] { run_chains<D, Schedule::sweep>(task, result); });
    }
  });
  return result;
}

}  // namespace gpudpp::cpu
