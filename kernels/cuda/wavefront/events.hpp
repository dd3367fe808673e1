// The dominating process in 16 bytes an event. What float32 cannot tell is drawn again from the
// stream, in float64.
#pragma once

#include "core/stream.hpp"
#include "coupling/given.hpp"
#include "coupling/half_space.hpp"
#include "cuda/wavefront/cells.hpp"

namespace gpudpp::cuda {

enum : i32 { requested = -2 };  // in place of an older chunk that the round's end will make

// An event's position in the stream.
struct Tick {
  Site site;
  u32 index;
};

DPP_INLINE u32 index_in_cell(const Label& label, i32 event) {
  return label.rank * events_per_chunk + event % events_per_chunk;
}

DPP_INLINE Tick tick_of(const Wavefront& w, i32 event) {
  const Label label = w.labels[event / events_per_chunk];
  return {site_of(w, label.cell), index_in_cell(label, event)};
}

DPP_INLINE Words<u32> words_of(const Wavefront& w, const Tick& tick, u32 block) {
  const PatternModel& model = model_of(w, tick.site.pattern);
  const u64 replicate = model.first_replicate + tick.site.pattern;
  return event_words(model.domain.key, replicate, number_of(w, tick.site), tick.index, block);
}

DPP_INLINE double mark_of(const Wavefront& w, const Tick& tick) {
  const PatternModel& model = model_of(w, tick.site.pattern);
  const u64 replicate = model.first_replicate + tick.site.pattern;
  return gpudpp::mark_of(model.domain.key, replicate, number_of(w, tick.site), tick.index);
}

// The random words that give an event's location in its cell.
struct Spot {
  u32 words[3];
};

DPP_INLINE const Given* given_at(const Wavefront& w, const Tick& tick) {
  const PatternModel& model = model_of(w, tick.site.pattern);
  return given_event(model.domain, model.tables, number_of(w, tick.site), tick.index);
}

DPP_INLINE Spot spot_of(const Wavefront& w, const Tick& tick, const Words<u32>& block_0) {
  if (const Given* row = given_at(w, tick)) {
    return {{u32(row->words[0]), u32(row->words[1]), u32(row->words[2])}};
  }
  return {{block_0.c, block_0.d, D == 3 ? words_of(w, tick, 1).c : 0}};
}

DPP_INLINE Point<D> location_of(const Wavefront& w, const Site& site, const Spot& spot) {
  const Domain& domain = model_of(w, site.pattern).domain;
  Point<D> location;
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    location.x[axis] = coordinate(site.at[axis], spot.words[axis], domain.cell_side[axis]);
  }
  return location;
}

DPP_INLINE Point<D> location_of(const Wavefront& w, const Tick& tick) {
  return location_of(w, tick.site, spot_of(w, tick, words_of(w, tick, 0)));
}

// Up to two coordinates are floats. Three have 21 bits each, and z is split between the words.
DPP_INLINE Event event_at(float birth, float death, const Spot& spot) {
  const u32 x = spot.words[0], y = spot.words[1], z = spot.words[2];
  if (D < 3) return {birth, death, {bits_of(float(x) * 0x1p-32f), bits_of(float(y) * 0x1p-32f)}};
  return {birth, death, {(x & ~0x7ffu) | z >> 21, (y & ~0x7ffu) | (z >> 10 & 0x7ffu)}};
}

// How far across its cell an event lies, from 0 to 1.
DPP_INLINE float fraction(const Event& event, int axis) {
  if (D < 3) return float_from_bits(event.location[axis]);
  const u32 z = event.location[0] << 21 | (event.location[1] & 0x7ffu) << 10;
  return float_from_bits((axis < 2 ? event.location[axis % 2] : z) >> 9 | bits_of(1.0f)) - 1;
}

// A chunk's states, four to a word.
struct alignas(16) ChunkStates {
  u32 words[events_per_chunk / 4];
};

DPP_INLINE ChunkStates& states_of(const Wavefront& w, i32 chunk) {
  return reinterpret_cast<ChunkStates*>(w.states)[chunk];
}

// Bit k is set if event k of the chunk has the flag.
DPP_INLINE u32 having(const ChunkStates& states, u32 flag) {
  u32 mask = 0;
  DPP_UNROLL
  for (int i = 0; i < events_per_chunk / 4; ++i) {
    mask |= ((states.words[i] / flag & 0x01010101u) * 0x01020408u >> 24) << 4 * i;
  }
  return mask;
}

// Along an axis, the birth of a cell's candidates. The batch's wanted cells are as one tile.
DPP_INLINE double birth_in(const Domain& domain, const Site& site) {
  Tile all_wanted = {{0, 0, 0}, {1, 1, 1}};
  i64 at[3] = {};
  DPP_UNROLL
  for (int axis = 0; axis < D; ++axis) {
    at[axis] = site.at[axis], all_wanted.first[axis] = domain.first_cell[axis];
    all_wanted.counts[axis] = domain.end_cell[axis] - domain.first_cell[axis];
  }
  return gpudpp::birth_in(domain, at, all_wanted);
}

// Make the chunk after the time `label.last_death`. Returns the mask of its wanted events, which
// count as asked.
DPP_INLINE u32 make_chunk(const Wavefront& w, i32 chunk, Label label, bool is_wanted) {
  Tick tick = {site_of(w, label.cell), label.rank * events_per_chunk};
  const Domain& domain = model_of(w, tick.site.pattern).domain;
  const double born = along_axis ? birth_in(domain, tick.site) : 0;
  if (along_axis && label.rank == 0) label.last_death = first_tick(domain, tick.site.at[D - 1]);
  float earliest = 0;
  u32 mask = 0, given = 0, barred = 0;
#pragma unroll 2
  for (int k = 0; k < events_per_chunk; ++k, ++tick.index) {
    const Words<u32> words = words_of(w, tick, 0);
    const Spot spot = spot_of(w, tick, words);
    const bool is_random = !given_at(w, tick);
    given |= u32(!is_random) << k;
    if (is_random) label.last_death -= exponential(words.a) * domain.mean_gap;
    const double life = along_axis ? age_of(domain, born, uniform(words.b)) : exponential(words.b);
    const float birth = float(is_random ? birth_of(label.last_death, life) : given_birth());
    w.events[chunk * events_per_chunk + k] = event_at(birth, float(label.last_death), spot);
    earliest = smaller(earliest, birth);
    if (is_general && !along_axis && is_random && domain.barred_count) {
      const Point<D> at = location_of(w, tick.site, spot);
      const Tables& tables = model_of(w, tick.site.pattern).tables;
      barred |= u32(is_barred(domain, tables, at.x[0], at.x[D - 1])) << k;
    }
    if (is_wanted && is_random && label.last_death > 0 && (!along_axis || birth == 0)) {
      mask |= u32(in_window(domain, location_of(w, tick.site, spot))) << k;
    }
  }
  w.links[chunk] = {float(label.last_death), earliest, none};
  w.labels[chunk] = label;
  ChunkStates states;
  mask &= ~barred;
  DPP_UNROLL
  for (int i = 0; i < events_per_chunk / 4; ++i) {
    const auto as_bytes = [&](u32 bits) {
      return (bits >> 4 * i & 15) * 0x00204081u & 0x01010101u;
    };
    states.words[i] =
        as_bytes(mask) * (wanted | asked) + as_bytes(given) * is_in + as_bytes(barred) * is_out;
  }
  states_of(w, chunk) = states;
  return mask;
}

DPP_INLINE Label first_label(u32 cell) { return {1, cell, 0}; }

DPP_INLINE Label label_after(const Wavefront& w, i32 chunk) {
  const Label label = w.labels[chunk];
  return {label.last_death, label.cell, label.rank + 1};
}

// None if there is no more.
DPP_INLINE i32 spare_chunk(const Wavefront& w) {
  const u32 chunk = home_cells(w) + atomicAdd(&w.progress->extra_chunks, 1u);
  if (chunk < w.chunks) return chunk;
  overflow(w, of_chunks);
  return none;
}

// Calls visit(chunk) for each chunk of a home cell that may hold events alive at 0.
template <class Visit>
DPP_INLINE void for_chunks_alive(const Wavefront& w, i32 chunk, const Visit& visit) {
  for (; chunk >= 0; chunk = w.links[chunk].last_death > 0 ? w.links[chunk].older : none) {
    visit(chunk);
  }
}

// Only for two times that are equal as floats.
__device__ __noinline__ double exact_time(const Wavefront& w, i32 event, bool of_birth) {
  const Tick target = tick_of(w, event);
  const Domain& domain = model_of(w, target.site.pattern).domain;
  double death = 1;
  DPP_ROLLED
  for (Tick tick = {target.site, 0}; tick.index <= target.index; ++tick.index) {
    if (!given_at(w, tick)) death -= exponential(words_of(w, tick, 0).a) * domain.mean_gap;
  }
  return of_birth ? birth_of(death, exponential(words_of(w, target, 0).b)) : death;
}

// Along an axis, whether one candidate is behind another, for two that float32 cannot tell apart.
// At one depth they go by their positions in the stream.
__device__ __noinline__ bool is_behind(const Wavefront& w, i32 other, i32 event) {
  const Tick first = tick_of(w, other), second = tick_of(w, event);
  const Domain& domain = model_of(w, first.site.pattern).domain;
  const double ahead = offset(domain, location_of(w, first), location_of(w, second)).x[D - 1];
  const u64 first_cell = number_of(w, first.site), second_cell = number_of(w, second.site);
  if (ahead != 0) return ahead < 0;
  return first_cell == second_cell ? first.index < second.index : first_cell < second_cell;
}

// The time at which an event's neighbours are alive. Along an axis all candidates are alive at 0.
DPP_INLINE float time_of(const Event& event) { return along_axis ? 0 : event.birth; }

// How a search sees one cell: an event lies corner + fraction * side away along each axis.
struct View {
  float corner[D], side[D];

  DPP_INLINE float offset(const Event& event, int axis) const {
    return multiply_add(fraction(event, axis), side[axis], corner[axis]);
  }
  DPP_INLINE float distance2(const Event& event) const {
    float sum = offset(event, 0) * offset(event, 0);
    DPP_UNROLL
    for (int axis = 1; axis < D; ++axis)
      sum = multiply_add(offset(event, axis), offset(event, axis), sum);
    return sum;
  }
};

// Bit k is set if the event `first` + k may be alive at the time and within the radius.
template <int Count>
DPP_INLINE u32 hits_among(const Wavefront& w, i32 first, const View& view, float time,
                          float radius2) {
  if (w.links[first / events_per_chunk].earliest_birth > time) return 0;
  const Event* events = w.events + first;
  u32 hits = 0;
  DPP_UNROLL
  for (int k = 0; k < Count; ++k) {
    if (k % 4 == 0 && k > 0 && events[k - 1].death < time) break;
    const Event e = events[k];
    if ((e.birth <= time) & (time <= e.death) & (view.distance2(e) <= radius2)) hits |= 1 << k;
  }
  return hits;
}

// The cell's next chunk that a search at this time must read, or none. If the cell's past is too
// short that is `requested`, and it is extended for the next round.
DPP_INLINE i32 chunk_after(const Wavefront& w, i32 chunk, float time) {
  Link& link = w.links[chunk];
  if (link.last_death < time) return none;
  const i32 older = glance(link.older);
  if (older == none && atomicCAS(&link.older, none, requested) == none) send_shallow(w, chunk);
  return older < 0 ? requested : older;
}

}  // namespace gpudpp::cuda
