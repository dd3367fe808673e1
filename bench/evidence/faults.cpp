// The paper's sweep on the sampler's own events, written plainly so that faults can be planted.
#include "probe.hpp"

namespace {

enum Fault { sound, fresh_marks, uncrossed };

struct Event {
  double birth, death, mark;
  Location location;
  bool upper, lower;
};

bool passes(const Setup& setup, const std::vector<Event>& events, const Event& event,
            bool Event::* in) {
  std::vector<Location> alive;
  for (const Event* other = events.data(); other < &event; ++other) {
    if (other->*in && other->death > event.birth) alive.push_back(other->location);
  }
  return event.mark <= dense_intensity(setup, alive, event.location);
}

// The number of points, or -1 if the events do not fit.
i64 count_of(const Setup& setup, Fault fault, i64 replicate) {
  auto run = setup.started<Schedule::sweep>(replicate);
  while (run.chain.phase == Phase::clear_slots) clear_slots(run);
  const auto& a = run.arrays;
  for (double n = 0.5;; n *= 2) {
    std::vector<Event> events;
    for (i64 cell = 0; cell < volume_of(run.domain.cells); ++cell) {
      chunk_at(run, cell_numbered<D>(cell, run.domain.cells), -n);
    }
    if (run.chain.status != Status::running) return -1;
    run.chain.replicate = replicate + (fault == fresh_marks ? i64(2 * n) << 28 : 0);
    for (i32 e = 0; e < run.chain.chunks * chunk_size; ++e) {
      if (a.death(e) > -n)
        events.push_back({a.birth(e), a.death(e), mark_of(run, e), a.location(e), true, false});
    }
    run.chain.replicate = replicate;
    std::sort(events.begin(), events.end(), [](auto& x, auto& y) { return x.birth < y.birth; });
    i64 count = 0, apart = 0;
    for (Event& event : events) {
      if (event.birth >= -n) {
        event.upper =
            passes(setup, events, event, fault == uncrossed ? &Event::upper : &Event::lower);
        event.lower =
            passes(setup, events, event, fault == uncrossed ? &Event::lower : &Event::upper);
      }
      count += event.death > 0 && event.lower;
      apart += event.death > 0 && event.lower != event.upper;
    }
    if (!apart) return count;
  }
}

}  // namespace

extern "C" void counts(const Setup* setup, i64 fault, i64 replicates, i64* found) {
  for (i64 i = 0; i < replicates; ++i) found[i] = count_of(*setup, Fault(fault), i);
}
