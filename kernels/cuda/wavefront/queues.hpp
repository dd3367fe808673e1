// The states of events, and the queues that carry attempts from one launch to a later one.
//
// A state only gains flags within a horizon. So an attempt that reads a stale one knows less than
// it might, and is never wrong.
#pragma once

#include "cuda/thread.hpp"

namespace gpudpp::cuda {

enum Flag : u32 {
  asked = 1,  // it is on a queue, or has been
  is_in = 2,
  is_out = 4,
  is_open = 8,
  settled = is_in | is_out | is_open,
  looks_further = 16,  // its narrow search takes the widest radius
  wanted = 32,         // alive at 0, in a wanted cell and in the window
  guessed = 64,        // it was asked in case it might be needed
  needed = 128,        // and it is
};

DPP_INLINE bool is_guess(u32 flags) { return (flags & (guessed | needed | wanted)) == guessed; }

DPP_INLINE u32 flags_of(const Wavefront& w, i32 event) { return glance(w.states[event]); }

// Returns the flags that the event had.
DPP_INLINE u32 raise(const Wavefront& w, i32 event, u32 flag) {
  const u32 shift = 8 * (event % 4);
  return atomicOr(reinterpret_cast<u32*>(w.states) + event / 4, flag << shift) >> shift & 255;
}

// What is known of a neighbour: one of the settled flags, or none.
DPP_INLINE u32 verdict_on(const Wavefront& w, i32 event, float birth) {
  const u32 flags = flags_of(w, event) & settled;
  return flags == 0 && birth < -w.horizon ? u32(is_open) : flags;
}

// A neighbour as a solve keeps it: its own number while it is undecided, and else one of these.
enum : i32 { known_in = -1, known_open = -2 };

DPP_INLINE i32 as_neighbour(i32 event, u32 verdict) {
  return verdict == 0 ? event : verdict == is_in ? known_in : known_open;
}

// The driver replays a batch that overflows, so what is left undone here is never missed.
DPP_INLINE void overflow(const Wavefront& w, Overflow what) {
  atomicOr(&w.progress->overflow, u32(what));
}

template <class T>
DPP_INLINE void put(const Wavefront& w, T* queue, u32 at, const T& item) {
  if (at < w.queued) {
    queue[at] = item;
  } else {
    overflow(w, of_queues);
  }
}

DPP_INLINE Queues& queues_of(const Wavefront& w, u32 turn) { return w.progress->queues[turn]; }

DPP_INLINE u32 held(const Wavefront& w, u32 length) { return smaller(length, w.queued); }

DPP_INLINE void make_ready(const Wavefront& w, u32 turn, i32 event) {
  put(w, w.ready, atomicAdd(&queues_of(w, turn).ready, 1u), event);
}

DPP_INLINE void make_wait(const Wavefront& w, u32 turn, Wait wait) {
  put(w, w.waiting + i64(turn) * w.queued, atomicAdd(&queues_of(w, turn).waiting, 1u), wait);
}

DPP_INLINE void try_again(const Wavefront& w, i32 event) { make_wait(w, w.turn, {event, none}); }

DPP_INLINE void ask(const Wavefront& w, i32 event, bool as_guess) {
  if (!(raise(w, event, as_guess ? asked | guessed : asked) & asked)) try_again(w, event);
}

// A blocker is born before the event that waits for it, or lies behind it, so no events wait in a
// circle.
DPP_INLINE void wait_for(const Wavefront& w, i32 event, i32 blocker) {
  ask(w, blocker, w.guesses && is_guess(flags_of(w, event)));
  make_wait(w, w.turn, {event, blocker});
}

DPP_INLINE void send_wide(const Wavefront& w, i32 tier, WideAttempt attempt) {
  const u32 at = atomicAdd(queues_of(w, w.turn).wide + tier, 1u);
  put(w, w.wide + i64(tier) * w.queued, at, attempt);
}

DPP_INLINE void send_shallow(const Wavefront& w, i32 source) {
  put(w, w.shallow, atomicAdd(&queues_of(w, w.turn).shallow, 1u), source);
}

}  // namespace gpudpp::cuda
