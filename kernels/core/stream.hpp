// The random stream: a pure function of (key, replicate, cell, index). See docs/coupling.md.
#pragma once

#include "core/vectors.hpp"

namespace gpudpp {

// `Word` is u32, or Lanes for a vector of events.
template <class Word>
struct Words {
  Word a, b, c, d;
};

// Philox4x32-10 of Salmon, Moraes, Dror and Shaw (2011).
template <class Word>
DPP_INLINE Words<Word> philox(u64 key, Words<Word> w) {
  constexpr u32 low = 0xffffffffu;
  u32 key0 = u32(key), key1 = u32(key >> 32);
  DPP_UNROLL
  for (int round = 0; round < 10; ++round) {
    const auto first = wide_product(w.a, 0xD2511F53u), second = wide_product(w.c, 0xCD9E8D57u);
    w = {Word(second >> 32) ^ w.b ^ key0, Word(second), Word(first >> 32) ^ w.d ^ key1,
         Word(first)};
    key0 += 0x9E3779B9u;
    key1 += 0xBB67AE85u;
  }
  return {w.a & low, w.b & low, w.c & low, w.d & low};
}

// Block 0 of an event holds (gap, life, x, y), and block 1 (mark, mark, z, spare).
// A vector of events may have a vector of cells.
template <class Word, class Number>
DPP_INLINE Words<Word> event_words(u64 key, u64 replicate, Number cell, Word index, u32 block) {
  const Word low = Word{} + (cell & 0xffffffffu),
             high = Word{} + (cell >> 32 | replicate >> 32 << 8);
  return philox<Word>(key, {2 * index + block, low, Word{} + u32(replicate), high});
}

// An integer below 2^52 as a double. Unlike a cast, this has a vector form on every CPU.
DPP_INLINE Float64xN exactly(UInt64xN integer) {
  return from_bits(integer | bits_of(0x1p52)) - 0x1p52;
}

DPP_INLINE Float64xN uniform(UInt64xN word) { return (exactly(word) + 0.5) * 0x1p-32; }

DPP_INLINE double fine_uniform(u64 high, u64 low) {
  return from_bits(high << 20 | low >> 12 | bits_of(1.0)) - (1 - 0x1p-53);
}

// -log(uniform(word)). A library's log would differ in the last bit from machine to machine.
DPP_INLINE Float64xN exponential(UInt64xN word) {
  constexpr double root_half = 0.70710678118654752, log_two = 0.69314718055994531;
  // Write the uniform as m / 2^halvings, with m within a factor sqrt(2) of 1.
  const UInt64xN bits = bits_of(uniform(word));
  const UInt64xN halvings = (bits_of(2 * root_half) - bits) >> 52;
  const Float64xN m = from_bits(bits + (halvings << 52));
  const Float64xN s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
  const Float64xN atanh_over_s =
      (1 + s2 * (1.0 / 3)) + s4 * (1.0 / 5 + s2 * (1.0 / 7)) +
      s8 * ((1.0 / 9 + s2 * (1.0 / 11)) + s4 * (1.0 / 13 + s2 * (1.0 / 15)) +
            s8 * (1.0 / 17 + s2 * (1.0 / 19)));
  return exactly(halvings) * log_two - 2 * s * atanh_over_s;
}

// An event's coordinate along one axis, from its cell's position and its word for that axis.
DPP_INLINE Float64xN coordinate(i64 cell, UInt64xN word, double cell_side) {
  return (double(cell) + uniform(word)) * cell_side;
}

// A tick above 0 is an event alive at 0, whose draw is its age and not its whole life.
DPP_INLINE Float64xN birth_of(Float64xN tick, Float64xN life) {
  return smaller(tick, Float64xN{}) - life;
}

DPP_INLINE double mark_of(u64 key, u64 replicate, u64 cell, u32 index) {
  const Words<u32> words = event_words(key, replicate, cell, index, 1);
  return fine_uniform(words.a, words.b);
}

}  // namespace gpudpp
