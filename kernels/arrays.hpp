// A chain's padded arrays, as a view of memory that the caller owns.
#pragma once

#include "portable.hpp"

namespace gpudpp {

// Events are made in chunks of consecutive ticks of one cell. Event e is in chunk e / chunk_size.
constexpr int chunk_size = 8;
[[maybe_unused]] constexpr int buckets_per_chunk = 4;

// What is known of an event. Values from `open` up also tell at which horizon it was open.
enum class Standing : u8 { unread, in, out, open };

// The arrays' lengths, and where each starts, in bytes per chain. Filled in by
// gpudpp/_engines/room.py.
struct Layout {
  i64 death, birth, place[3], link, standing;    // per event
  i64 cell, rank, older, newer, earliest_birth;  // per chunk
  i64 slot, bucket;                              // per slot, per bucket
  i64 neighbour, distance2, projection, factor;  // per neighbour, per pair of them
  i64 bytes;
  i32 chunks, slots, neighbours;
  i32 hashed;    // whether there are fewer slots than cells
  i32 prefetch;  // chunks of every cell that are made before any decision
};

// The arrays of `Lanes` chains are interleaved, so that chains in lockstep load neighbouring words.
template <int Lanes>
struct Arrays {
  const Layout& layout;
  char* memory;
  i32 lane;

  template <class T>
  DPP_INLINE T& at(i64 start, i64 i) const {
    return reinterpret_cast<T*>(memory + start * Lanes)[i * Lanes + (Lanes > 1 ? lane : 0)];
  }

  // Chains read different chunks, but each a whole one. So events are interleaved in fours, which
  // fill the 32 bytes that a GPU fetches at a time.
  DPP_INLINE double& event_at(i64 start, i64 event) const {
    if (Lanes == 1) return at<double>(start, event);
    return reinterpret_cast<double*>(memory +
                                     start * Lanes)[(event & ~3) * Lanes + 4 * lane + (event & 3)];
  }

  // Times run from the far past to 0. Events alive at 0 have deaths above it.
  DPP_INLINE double& death(i64 event) const { return event_at(layout.death, event); }
  DPP_INLINE double& birth(i64 event) const { return event_at(layout.birth, event); }
  DPP_INLINE double& place(i64 event, int axis) const {
    return event_at(layout.place[axis], event);
  }
  // The next in whichever list the event is on: those waiting for it, a bucket, or the pattern.
  DPP_INLINE i32& link(i64 event) const { return at<i32>(layout.link, event); }
  DPP_INLINE Standing& standing(i64 event) const { return at<Standing>(layout.standing, event); }

  // A cell's chunks form a list in order of death. `rank` counts from the newest.
  DPP_INLINE i64& cell(i32 chunk) const { return at<i64>(layout.cell, chunk); }
  DPP_INLINE i32& rank(i32 chunk) const { return at<i32>(layout.rank, chunk); }
  DPP_INLINE i32& older(i32 chunk) const { return at<i32>(layout.older, chunk); }
  DPP_INLINE i32& newer(i32 chunk) const { return at<i32>(layout.newer, chunk); }
  // Over this chunk and all newer ones of its cell.
  DPP_INLINE double& earliest_birth(i32 chunk) const {
    return at<double>(layout.earliest_birth, chunk);
  }

  // The chunk of a cell that was used last.
  DPP_INLINE i32& slot(i64 i) const { return at<i32>(layout.slot, i); }
  DPP_INLINE i32& bucket(i64 i) const { return at<i32>(layout.bucket, i); }

  DPP_INLINE i32& neighbour(i32 i) const { return at<i32>(layout.neighbour, i); }
  DPP_INLINE double& distance2(i32 i) const { return at<double>(layout.distance2, i); }
  DPP_INLINE double& projection(i32 i) const { return at<double>(layout.projection, i); }
  // The Cholesky factor, row after row, with the reciprocal of the diagonal on the diagonal.
  DPP_INLINE double& factor(i32 i) const { return at<double>(layout.factor, i); }
};

}  // namespace gpudpp
