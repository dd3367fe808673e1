// The lazy schedule on a CPU with wide vectors: a small wavefront within one chain.
#pragma once

#include <algorithm>
#include <vector>

#include "coupling/decision.hpp"
#include "coupling/lazy.hpp"
#include "cpu/coupling/narrow_lanes.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

// Decides a chain's events ahead of `collect`, many at a time. What the narrow tier cannot
// settle goes to the chain's steps, and what is open at the first horizon is left to `collect`.
template <int D, bool AlongAxis>
class LaneQueue {
 public:
  using Chains = Run<Arrays<D, 1>, AlongAxis>;

  LaneQueue(const Domain& domain, const LaneTables& tables, const double* reals)
      : narrow_(domain, tables, reals) {}

  // `finish` steps the chain until its current decision is made, or it stops.
  template <class Finish>
  void decide_all(Chains& run, const Finish& finish) {
    cells_.reset(run);
    queue_.clear(), alive_.clear();
    bool goes_on = true;
    const auto work_down_to = [&](size_t length) {
      while (goes_on && queue_.size() > length) {
        goes_on = take_round(run, length > 0, finish);
      }
    };
    size_t asked = 0;
    cells_.for_each([&](u32 cell, bool ends_slab) {
      add_alive(run, cell);
      goes_on &= run.chain.status == Status::running;
      if (AlongAxis && !ends_slab) return goes_on;
      const i32* events = AlongAxis ? by_depth(run, asked) : alive_.data() + asked;
      for (; asked < alive_.size(); ++asked) {
        ask(run, *events++);
        if (queue_.size() >= 8 * lanes) work_down_to(4 * lanes);
      }
      return goes_on;
    });
    work_down_to(0);
    if (goes_on) finish_unless_open(run);
  }

 private:
  static constexpr int lanes = NarrowLanes<D, AlongAxis>::lanes;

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
    queue_.push_back({event, none, 0, 0});
  }

  void add_alive(Chains& run, u32 cell) {
    for (i32 chunk = cells_.first_chunk(run, cell); chunk != none;
         chunk = cells_.older(run, chunk)) {
      for (i32 event = chunk * chunk_size; event < (chunk + 1) * chunk_size; ++event) {
        if (run.arrays.death(event) <= 0) return;
        if (is_wanted(run, event)) alive_.push_back(event);
      }
    }
  }

  // Sort a slab's candidates along the axis, to within a 64th of a cell, so that few have to wait
  // for a neighbour. They are those that are alive from `first` on.
  const i32* by_depth(const Chains& run, size_t first) {
    constexpr u32 buckets = 64;
    const auto bucket = [&](size_t i) {
      const double x = run.arrays.location(alive_[i]).x[D - 1] * run.domain.cells_per_unit[D - 1];
      return u64(i64(x * buckets)) % buckets;
    };
    u32 starts[buckets + 1] = {};
    slab_.resize(alive_.size() - first);
    for (size_t i = first; i < alive_.size(); ++i) ++starts[bucket(i) + 1];
    for (u32 i = 0; i < buckets; ++i) starts[i + 1] += starts[i];
    for (size_t i = first; i < alive_.size(); ++i) slab_[starts[bucket(i)]++] = alive_[i];
    return slab_.data();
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
  __attribute__((flatten, noinline)) bool take_round(Chains& run, bool expects_more,
                                                     const Finish& finish) {
    ready_.clear();
    size_t waiting = 0;
    for (const Attempt& attempt : queue_) {
      if (is_settled(run, attempt.event)) continue;
      if (attempt.blocker == none) {
        ready_.push_back(attempt);
      } else if (!is_settled(run, attempt.blocker)) {
        queue_[waiting++] = attempt;
      } else if (!AlongAxis && run.arrays.state(attempt.blocker) == State::in &&
                 excludes(run, attempt.blocker, attempt.event, attempt.least_mark)) {
        run.arrays.set_state(attempt.event, State::out);
      } else {
        ready_.push_back({attempt.event, none, 0, attempt.radius2});
      }
    }
    queue_.resize(waiting);
    // Along an axis, those that look further are solved in another way, and go first.
    const auto looks_further = [](const Attempt& attempt) {
      return AlongAxis && attempt.radius2 > 0;
    };
    const size_t further =
        std::partition(ready_.begin(), ready_.end(), looks_further) - ready_.begin();
    for (; expects_more && ready_.size() > further + lanes && (ready_.size() - further) % lanes;
         ready_.pop_back()) {
      queue_.push_back(ready_.back());
    }
    for (size_t first = 0, count; first < ready_.size(); first += count) {
      count = smaller<size_t>(lanes, (first < further ? further : ready_.size()) - first);
      const Attempt* attempts = ready_.data() + first;
      const Findings found = narrow_.attempt(run, cells_, attempts, int(count));
      if (run.chain.status != Status::running || !act_on(run, attempts, int(count), found, finish))
        return false;
    }
    return true;
  }

  template <class Finish>
  bool act_on(Chains& run, const Attempt* attempts, int count, const Findings& found,
              const Finish& finish) {
    for (u32 left = found.in | found.out; left; left &= left - 1) {
      const int lane = lowest_bit(left);
      run.arrays.set_state(attempts[lane].event, found.in >> lane & 1 ? State::in : State::out);
      ++run.chain.decisions;
    }
    for (u32 left = ~(found.in | found.out) & ((1 << count) - 1); left; left &= left - 1) {
      const int lane = lowest_bit(left);
      const auto [event, blocker, mark, radius2] = attempts[lane];
      if (found.blocked >> lane & 1) {
        ask(run, found.blockers[lane]);
        queue_.push_back({event, found.blockers[lane], found.least_marks[lane], radius2});
      } else if (found.look_further >> lane & 1 && found.radii2[lane] > radius2) {
        queue_.push_back({event, none, 0, found.radii2[lane]});
      } else if (!is_settled(run, event)) {
        run.arrays.link(event) = none;
        begin_decision(run, event);
        if (!finish()) return false;
      }
    }
    return true;
  }

  NarrowLanes<D, AlongAxis> narrow_;
  TileCells<D, AlongAxis> cells_;
  std::vector<i32> alive_;  // at 0 and in the window, in the order of the pattern
  std::vector<i32> slab_;
  std::vector<Attempt> queue_, ready_;
};

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
