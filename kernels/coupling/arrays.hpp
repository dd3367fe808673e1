// A chain's padded arrays, as a view of memory that the caller owns.
#pragma once

#include "coupling/prefilter.hpp"

namespace gpudpp {

// What is known of an event. Values from `open` up also tell at which horizon it was open.
// One that is `asked` is unread, and on a queue.
enum class State : u8 { unread, asked, in, out, open };

enum { rank_bits = 24 };

// Consecutive ticks of one cell. Event e is entry e % chunk_size of chunk e / chunk_size.
template <int D>
struct alignas(64) Chunk {
  double death[chunk_size];  // above 0 for events alive at time 0
  double birth[chunk_size];
  double location[D][chunk_size];
  double earliest_birth;  // in this chunk and all newer ones of its cell
  i32 older, newer;       // a cell's chunks form a list in order of death
  State state[chunk_size];
  u64 label;  // the cell's number, then in the low bits how many of its chunks are newer
  // The next in whichever list the event is on: those waiting for it, a bucket, or the pattern.
  i32 link[chunk_size];
#ifdef DPP_SET
  Prefilter<D> prefilter;
#endif

  DPP_INLINE double last_death() const { return death[chunk_size - 1]; }
  DPP_INLINE Point<D> point(u32 k) const {
    Point<D> point;
    DPP_UNROLL
    for (int axis = 0; axis < D; ++axis) point.x[axis] = location[axis][k];
    return point;
  }
  DPP_INLINE i64 cell() const { return i64(label >> rank_bits); }
  DPP_INLINE u32 rank() const { return u32(label) & ((1 << rank_bits) - 1); }
};

// Where each array starts, in bytes per chain, and the arrays' lengths. The chunks come first.
struct Layout {
  i64 slot, bucket, neighbour, distance2, projection, factor;
  i64 bytes;
  i64 stride[2];  // between the slots of cells that touch along the second and third axes
  i32 chunks, slots, neighbours;
  i32 hashed;    // whether there are fewer slots than cells
  i32 prefetch;  // chunks of every cell that are made before any decision
};

// The arrays of `Lanes` chains are interleaved item by item, so that chains in lockstep load
// neighbouring memory. Together they must stay under 4 GB, since a GPU's integers have 32 bits.
template <int D, int Lanes>
struct Arrays {
  static constexpr int d = D;
  const Layout& layout;
  char* memory;
  u32 lane;

  template <class T>
  DPP_INLINE T& at(i64 start, i64 i) const {
    if (Lanes == 1) return reinterpret_cast<T*>(memory + start)[i];
    const u32 offset = u32(start) * Lanes + (u32(i) * Lanes + lane) * u32(sizeof(T));
    return *reinterpret_cast<T*>(memory + offset);
  }

  DPP_INLINE Chunk<D>& chunk(i32 i) const { return at<Chunk<D>>(0, i); }
  DPP_INLINE Chunk<D>& chunk_of(u32 event) const { return at<Chunk<D>>(0, event / chunk_size); }
  DPP_INLINE double death(u32 event) const { return chunk_of(event).death[event % chunk_size]; }
  DPP_INLINE double birth(u32 event) const { return chunk_of(event).birth[event % chunk_size]; }
  DPP_INLINE i32& link(u32 event) const { return chunk_of(event).link[event % chunk_size]; }
  DPP_INLINE State& state(u32 event) const { return chunk_of(event).state[event % chunk_size]; }
  DPP_INLINE void set_state(u32 event, State known) const {
    state(event) = known;
#ifdef DPP_SET
    // An event that is out is nobody's neighbour, so searches see it as never born.
    float& birth = chunk_of(event).prefilter.birth[event % chunk_size];
    birth = known == State::out ? __builtin_inff() : birth;
#endif
  }
  DPP_INLINE Point<D> location(u32 event) const {
    return chunk_of(event).point(event % chunk_size);
  }

  // The chunk of a cell that was used last.
  DPP_INLINE i32& slot(i64 i) const { return at<i32>(layout.slot, i); }
  DPP_INLINE i32& bucket(i64 i) const { return at<i32>(layout.bucket, i); }

  DPP_INLINE i32& neighbour(i32 i) const { return at<i32>(layout.neighbour, i); }
  DPP_INLINE double& distance2(i32 i) const { return at<double>(layout.distance2, i); }
  template <class Entry>
  DPP_INLINE Entry& projection(i32 i) const {
    return at<Entry>(layout.projection, i);
  }
  // The Cholesky factor, row after row, with the reciprocal of the diagonal on the diagonal.
  template <class Entry>
  DPP_INLINE Entry& factor(i32 i) const {
    return at<Entry>(layout.factor, i);
  }
};

}  // namespace gpudpp
