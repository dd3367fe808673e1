// The lazy schedule on a CPU with wide vectors: a small wavefront within one chain.
#pragma once

#include <vector>

#include "coupling/decision.hpp"
#include "coupling/lazy.hpp"
#include "cpu/coupling/narrow_lanes.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

// Decides a lazy chain's events ahead of `collect`, many at a time. What the narrow tier cannot
// settle goes to the chain's own steps, and what is open at the first horizon is left to `collect`.
template <int D>
class LaneQueue {
 public:
  using Chains = Run<Arrays<D, 1>>;

  LaneQueue(const Domain& domain, const LaneTables& tables) : narrow_(domain, tables) {}

  // `finish` steps the chain until its current decision is made, or it stops.
  template <class Finish>
  void decide_all(Chains& run, const Finish& finish) {
    cells_.reset(run);
    queue_.clear();
    alive_.clear();
    bool goes_on = true;
    const auto work_down_to = [&](size_t length) {
      while (goes_on && queue_.size() > length) goes_on = take_round(run, length > 0, finish);
    };
    cells_.for_own([&](u32 cell) {
      add_alive(run, cell);
      if (queue_.size() >= 8 * lanes) work_down_to(4 * lanes);
      return goes_on &= run.chain.status == Status::running;
    });
    work_down_to(0);
    if (goes_on) finish_unless_open(run);
  }

 private:
  static constexpr int lanes = NarrowLanes<D>::lanes;

  static bool is_settled(const Chains& run, i32 event) {
    return run.arrays.state(event) > State::asked;
  }

  void ask(Chains& run, i32 event) {
    if (run.arrays.state(event) != State::unread) return;
    if (run.arrays.birth(event) < -run.chain.horizon) {
      run.arrays.state(event) = State::open;
      return;
    }
    run.arrays.state(event) = State::asked;
    queue_.push_back({event, none, 0, false});
  }

  void add_alive(Chains& run, u32 cell) {
    const auto& a = run.arrays;
    for (i32 chunk = cells_.first_chunk(run, cell); chunk != none;
         chunk = cells_.older(run, chunk)) {
      for (i32 event = chunk * chunk_size; event < (chunk + 1) * chunk_size; ++event) {
        if (a.death(event) <= 0) return;
        if (!in_window(run.domain, a.location(event)) || is_given(a.birth(event))) continue;
        alive_.push_back(event);
        ask(run, event);
      }
    }
  }

  // This spares `collect` a second walk through the cells.
  void finish_unless_open(Chains& run) {
    size_t kept = 0;
    for (const i32 event : alive_) {
      if (run.arrays.state(event) >= State::open) return;
      alive_[kept] = event;
      kept += run.arrays.state(event) == State::in;
    }
    for (size_t i = 0; i < kept; ++i) keep(run, alive_[i]);
    run.chain.status = Status::finished;
  }

  // Try each event that waits for nothing. Returns whether the chain is still running.
  template <class Finish>
  bool take_round(Chains& run, bool expects_more, const Finish& finish) {
    ready_.clear();
    size_t waiting = 0;
    for (const Attempt& attempt : queue_) {
      if (is_settled(run, attempt.event)) continue;
      if (attempt.blocker == none) {
        ready_.push_back(attempt);
      } else if (!is_settled(run, attempt.blocker)) {
        queue_[waiting++] = attempt;
      } else if (run.arrays.state(attempt.blocker) == State::in &&
                 excludes(run, attempt.blocker, attempt.event, attempt.least_mark)) {
        run.arrays.set_state(attempt.event, State::out);
      } else {
        ready_.push_back({attempt.event, none, 0, attempt.looks_further});
      }
    }
    queue_.resize(waiting);
    for (; expects_more && ready_.size() > lanes && ready_.size() % lanes; ready_.pop_back()) {
      queue_.push_back(ready_.back());
    }
    for (size_t first = 0; first < ready_.size(); first += lanes) {
      const int count = int(smaller<size_t>(lanes, ready_.size() - first));
      const Attempt* attempts = ready_.data() + first;
      const Findings found = narrow_.attempt(run, cells_, attempts, count);
      if (run.chain.status != Status::running || !act_on(run, attempts, count, found, finish))
        return false;
    }
    return true;
  }

  template <class Finish>
  bool act_on(Chains& run, const Attempt* attempts, int count, const Findings& found,
              const Finish& finish) {
    const auto& a = run.arrays;
    for (u32 left = found.in | found.out; left; left &= left - 1) {
      const int lane = lowest_bit(left);
      a.set_state(attempts[lane].event, found.in >> lane & 1 ? State::in : State::out);
    }
    run.chain.decisions += bit_count(found.in | found.out);
    for (u32 left = ~(found.in | found.out) & ((1 << count) - 1); left; left &= left - 1) {
      const int lane = lowest_bit(left);
      const Attempt attempt = attempts[lane];
      if (found.blocked >> lane & 1) {
        ask(run, found.blockers[lane]);
        queue_.push_back(
            {attempt.event, found.blockers[lane], found.least_marks[lane], attempt.looks_further});
      } else if (found.look_further >> lane & 1 && !attempt.looks_further) {
        queue_.push_back({attempt.event, none, 0, true});
      } else if (!is_settled(run, attempt.event)) {
        a.link(attempt.event) = none;
        begin_decision(run, attempt.event);
        if (!finish()) return false;
      }
    }
    return true;
  }

  TileCells<D> cells_;
  NarrowLanes<D> narrow_;
  std::vector<Attempt> queue_, ready_;
  std::vector<i32> alive_;  // at 0 and in the window, in the order of the pattern
};

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
