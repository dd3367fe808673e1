// Steps the sampler's own chains, and holds each verdict against a solve over the whole torus.
#include <unordered_map>

#include "probe.hpp"

namespace {

// With `modes`, J comes from its Fourier series on a line, in extended precision.
struct Audit {
  const Setup& setup;
  const double* slacks;  // at each distance of the reach table
  const double* series;
  i64 modes;
  double* found;
  std::unordered_map<u64, long double> known;

  enum { decisions, differing, screened, worst };

  long double precise_j(long double apart) const {
    const long double angle = 2 * std::acos(-1.0L) * apart / setup.domain->side[0];
    const long double c = std::cos(angle), s = std::sin(angle);
    long double x = 1, y = 0, sum = 0, whole = 0;
    for (i64 k = 0; k < modes; ++k) {
      sum += series[k] * x;
      whole += series[k];
      const long double turned = x * c - y * s;
      y = x * s + y * c;
      x = turned;
    }
    return sum / whole;
  }

  // An event is in if it passes against all that are not out, and out if it fails against the ins.
  template <class R>
  void check(R& run, i32 event) {
    const auto& a = run.arrays;
    const State verdict = a.state(event);
    if (verdict != State::in && verdict != State::out) return;
    const double time = a.birth(event), mark = mark_of(run, event);
    std::vector<std::pair<double, i32>> near;
    for (i64 cell = 0; cell < volume_of(run.domain.cells); ++cell) {
      i32 chunk = chunk_at(run, cell_numbered<D>(cell, run.domain.cells), time);
      for (; chunk != none; chunk = a.chunk(chunk).newer) {
        if (a.chunk(chunk).earliest_birth >= time) break;
        for (i32 other = chunk * chunk_size; other < (chunk + 1) * chunk_size; ++other) {
          const State its = a.state(other);
          const bool counts = verdict == State::in ? its != State::out : its == State::in;
          if (counts && a.birth(other) < time && time < a.death(other)) {
            near.emplace_back(setup.distance2(a.location(event), a.location(other)), other);
          }
        }
      }
    }
    std::sort(near.begin(), near.end());
    const int n = int(near.size());
    near.emplace_back(INFINITY, event);

    std::vector<double> c;
    if (modes) {
      const auto j = [&](int i, int k) {
        const auto [low, high] = std::minmax(near[i].second, near[k].second);
        const auto [entry, is_new] = known.try_emplace(u64(low) << 32 | u64(high));
        if (is_new)
          entry->second = precise_j((long double)a.location(low).x[0] - a.location(high).x[0]);
        return entry->second;
      };
      const auto& precise = intensities(n, j, 1e-15L);
      c.assign(precise.begin(), precise.end());
    } else {
      std::vector<Location> locations;
      for (const auto& each : near) locations.push_back(a.location(each.second));
      c = intensities(n, [&](int i, int k) { return setup.j(locations[i], locations[k]); }, 1e-11);
    }
    ++found[decisions];
    found[differing] += (c[n] >= mark) != (verdict == State::in);
    if (verdict == State::out || c[n] < mark) return;

    // The screened solve stops at the first neighbour that is beyond the reach of its margin.
    int used = 0;
    while (near[used].first <= reach2_for(run, c[used] - mark)) ++used;
    if (used == n) return;
    const double* table = setup.reals + run.domain.reach_at;
    const double* entry = std::find(table, table + 256, reach2_for(run, c[used] - mark));
    ++found[screened];
    found[worst] = std::max(found[worst], (c[used] - c[n]) / slacks[entry - table]);
  }

  template <Schedule S>
  bool follow(i64 replicate, i64 quota) {
    auto run = setup.started<S>(replicate);
    known.clear();
    while (run.chain.status == Status::running && found[decisions] < double(quota)) {
      run.work_budget = 1 << 30;
      if (run.chain.decision.event == none) {
        const i32 event = next_event<S>(run);
        if (event == none) continue;
        run.arrays.link(event) = none;
        begin_decision(run, event);
      }
      // One step may settle the event, and several of those that wait for it.
      const u32 before = run.chain.decisions;
      i32 event = run.chain.decision.event;
      continue_decision(run);
      for (u32 settled = run.chain.decisions - before; settled > 0; --settled) {
        check(run, event);
        event = run.arrays.link(event);
      }
    }
    return run.chain.status == Status::running || run.chain.status == Status::finished;
  }
};

}  // namespace

// Half of the decisions are lazy ones, and half a sweep's. Returns whether every chain had room.
extern "C" bool audit(const Setup* setup, const double* slacks, const double* series, i64 modes,
                      i64 quota, double* found) {
  Audit audit = {*setup, slacks, series, modes, found, {}};
  for (i64 replicate = 0; found[Audit::decisions] < double(quota); ++replicate) {
    const bool lazy = found[Audit::decisions] < double(quota / 2);
    if (!(lazy ? audit.follow<Schedule::lazy>(replicate, quota / 2)
               : audit.follow<Schedule::sweep>(replicate, quota)))
      return false;
  }
  return true;
}
