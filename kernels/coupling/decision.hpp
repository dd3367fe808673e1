// Deciding one event from what is known of its neighbours: the sandwich, for every schedule.
//
// The first pass counts every neighbour that is not out, which is the upper process U. If the mark
// passes, the event is in. The second leaves the open ones out as well, which is the lower process
// L. If the mark fails, the event is out, and otherwise it is open. An unread neighbour that stands
// in the way of either pass is decided first.
#pragma once

#include "coupling/neighbours.hpp"
#include "coupling/schur.hpp"

namespace gpudpp {

enum class Finding { passes, fails, paused };

DPP_INLINE void begin_pass(Decision& decision, bool without_open) {
  decision.intensity = 1;
  decision.rows = 0;
  decision.suspect = none;
  decision.suspect_effect = -1;
  decision.without_open = without_open;
  decision.met_open = decision.fragile = decision.lost_pivot = false;
}

template <class R>
DPP_INLINE void begin_decision(R& run, i32 event) {
  Decision& decision = run.chain.decision;
  decision.event = event;
  decision.mark = mark_of(run, event);
  decision.gathered = 0;
  decision.covered2 = -1;
  begin_pass(decision, false);
}

// Add gathered neighbours until the mark fails, or no more are within reach of its margin.
template <class R>
DPP_INLINE Finding test_mark(R& run) {
  Decision& decision = run.chain.decision;
  for (;;) {
    const double reach2 = reach2_for(run, decision.intensity - decision.mark);
    const i32 nearest = nearest_unused(run, reach2);
    if (nearest == none) return reach2 <= decision.covered2 ? Finding::passes : Finding::paused;
    const i32 event = run.arrays.neighbour(nearest);
    const double effect = with_kernel_round(
        run, decision.event, [&](const auto& kernel) { return add_row(run, kernel, nearest); });
    const State state = state_of(run, event);
    const bool worst = (state == State::unread) & (effect > decision.suspect_effect);
    decision.suspect = worst ? event : decision.suspect;
    decision.suspect_effect = worst ? effect : decision.suspect_effect;
    decision.met_open |= state == State::open;

    // More neighbours can only lower the intensity, so a failure is final.
    if (decision.intensity < decision.mark) return Finding::fails;
    // Undecided points can cluster so tightly that the factor means nothing: wait for them.
    if (decision.fragile && (decision.met_open || decision.suspect != none)) return Finding::fails;
    if (run.work_budget <= 0) return Finding::paused;
  }
}

template <class R>
DPP_INLINE void drop_open_neighbours(R& run) {
  const auto& a = run.arrays;
  Decision& decision = run.chain.decision;
  i32 kept = 0;
  DPP_ROLLED
  for (i32 i = 0; i < decision.gathered; ++i) {
    a.neighbour(kept) = a.neighbour(i);
    a.distance2(kept) = a.distance2(i);
    kept += state_of(run, a.neighbour(i)) != State::open;
  }
  decision.gathered = kept;
}

// Whether one neighbour fails an event's mark alone. The one that stood in the way often does,
// which saves a search.
template <class R>
DPP_INLINE bool excludes(const R& run, i32 neighbour, i32 event, double mark) {
  const Point<R::d> location = run.arrays.location(neighbour);
  return with_kernel_round(run, event, [&](const auto& kernel) {
    return 1 - squared_modulus(kernel.with_center(location)) / kernel.diagonal(location) < mark;
  });
}

// End the current decision, and go back to the event that waits for it.
template <class R>
DPP_INLINE void settle(R& run, State state) {
  const auto& a = run.arrays;
  Chain& chain = run.chain;
  for (;; state = State::out) {
    const i32 event = chain.decision.event, waiting = a.link(event);
    a.set_state(event, state);
    if (state >= State::open) chain.last_open_death = larger(chain.last_open_death, a.death(event));
    ++chain.decisions;
    chain.decision.event = none;
    if (waiting == none) return;
    begin_decision(run, waiting);
    if (state != State::in || !excludes(run, event, waiting, chain.decision.mark)) return;
  }
}

// Take the current decision one stage on. Events that wait for a neighbour form a stack through
// their links, so the recursion needs no array of its own.
template <class R>
DPP_INLINE void continue_decision(R& run) {
  const auto& a = run.arrays;
  Decision& decision = run.chain.decision;
  const double margin = decision.intensity - decision.mark;
  const double reach2 = reach2_for(run, margin);
  bool is_plain = false;
  if (decision.covered2 < reach2) {
    const double radius2 = larger(reach2, reach2_for(run, look_ahead * margin));
    const i32 listed = list_near(run, radius2);
    if (run.chain.status != Status::running) return;
    is_plain = decision.covered2 < 0 && surely_passes(run, listed, radius2);
    if (!is_plain) admit(run, listed, radius2);
    decision.covered2 = radius2;
  }
  const Finding finding = is_plain ? Finding::passes : test_mark(run);
  if (finding == Finding::paused) return;

  if (R::along_axis && finding == Finding::passes && decision.lost_pivot) {
    // Points that are in lie closer than the table can tell apart, and one of them did not count.
    run.chain.status = Status::lost_pivot;
  } else if (finding == Finding::passes) {
    settle(run, decision.without_open ? run.chain.open : State::in);
  } else if (decision.suspect != none) {
    a.link(decision.suspect) = decision.event;
    begin_decision(run, decision.suspect);
  } else if (decision.met_open) {
    drop_open_neighbours(run);
    begin_pass(decision, true);
  } else {
    settle(run, State::out);
  }
}

}  // namespace gpudpp
