// What the narrow tier needs of vectors beyond core/vectors.hpp, with AVX2 or AVX-512.
#pragma once

#include <utility>

#include "core/vectors.hpp"

namespace gpudpp {
inline namespace DPP_SET {

// Between the result of a comparison and a bit for each lane.
inline Int32xN lanes_from(u32 bits) { return (i32(bits) >> narrow_lane_numbers() & 1) != 0; }

#if defined(__AVX512F__)
inline u32 lanes_set(Int32xN mask) { return _mm512_movepi32_mask(__m512i(mask)); }
inline Float32xN permuted(Float32xN x, Int32xN from) {
  return _mm512_maskz_permutexvar_ps(0xffff, __m512i(from), x);
}
inline u32 lanes_negative(Float32xN x) { return _mm512_cmp_ps_mask(x, Float32xN{}, _CMP_LT_OQ); }
inline Float32xN looked_up(const float (&table)[32], UInt32xN indices) {
  return _mm512_permutex2var_ps(load(table), __m512i(indices), load(table + 16));
}
#else
inline Float32xN permuted(Float32xN x, Int32xN from) {
  return _mm256_permutevar8x32_ps(x, __m256i(from));
}
inline u32 lanes_negative(Float32xN x) { return lanes_set(x < 0); }
inline Float32xN looked_up(const float (&table)[32], UInt32xN indices) {
  Float32xN found;
  for (int lane = 0; lane < 2 * width; ++lane) found[lane] = table[indices[lane]];
  return found;
}
#endif

template <class Byte>
UInt32xN widened(const Byte* bytes) {
#if defined(__AVX512F__)
  return UInt32xN(_mm512_maskz_cvtepu8_epi32(0xffff, loaded<__m128i>(bytes)));
#else
  return UInt32xN(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(loaded<i64>(bytes))));
#endif
}

// Put the chosen lanes of each vector in its list, from `at` on. What follows them may be spoilt.
template <int Count, int Length>
void store_chosen(u32 chosen, const Float32xN (&items)[Count], float (&lists)[Count][Length],
                  u32 at) {
#if defined(__AVX512F__)
  for (int i = 0; i < Count; ++i)
    store(lists[i] + at, _mm512_mask_compress_ps(items[i], __mmask16(chosen), items[i]));
#else
  const u64 order = _pext_u64(0x0706050403020100, _pdep_u64(chosen, 0x0101010101010101) * 255);
  const __m256i indices = __m256i(widened(reinterpret_cast<const u8*>(&order)));
  for (int i = 0; i < Count; ++i) store(lists[i] + at, _mm256_permutevar8x32_ps(items[i], indices));
#endif
}

template <int Start, size_t... Lane>
Float32xN interleaved(Float32xN a, Float32xN b, std::index_sequence<Lane...>) {
  return Float32xN{(Lane % 2 ? b : a)[Start + Lane / 2]...};
}

inline void transpose(Float32xN (&square)[2 * width]) {
  constexpr auto lanes = std::make_index_sequence<2 * width>();
  DPP_UNROLL
  for (int step = 1; step < 2 * width; step *= 2) {
    Float32xN next[2 * width];
    DPP_UNROLL
    for (int i = 0; i < width; ++i) {
      next[2 * i] = interleaved<0>(square[i], square[i + width], lanes);
      next[2 * i + 1] = interleaved<width>(square[i], square[i + width], lanes);
    }
    DPP_UNROLL
    for (int i = 0; i < 2 * width; ++i) square[i] = next[i];
  }
}

template <int First, int Run, size_t... Lane>
Float32xN mixed_in_fours(Float32xN a, Float32xN b, std::index_sequence<Lane...>) {
  return Float32xN{
      (Lane / Run % 2 ? b : a)[Lane / 4 * 4 + First + (Run == 1 ? Lane % 4 / 2 : Lane % 2)]...};
}

// Transpose each square of four lanes of four vectors.
inline void transpose_fours(const Float32xN* rows, Float32xN* columns) {
  constexpr auto lanes = std::make_index_sequence<2 * width>();
  const Float32xN low[] = {mixed_in_fours<0, 1>(rows[0], rows[1], lanes),
                           mixed_in_fours<0, 1>(rows[2], rows[3], lanes)};
  const Float32xN high[] = {mixed_in_fours<2, 1>(rows[0], rows[1], lanes),
                            mixed_in_fours<2, 1>(rows[2], rows[3], lanes)};
  columns[0] = mixed_in_fours<0, 2>(low[0], low[1], lanes);
  columns[1] = mixed_in_fours<2, 2>(low[0], low[1], lanes);
  columns[2] = mixed_in_fours<0, 2>(high[0], high[1], lanes);
  columns[3] = mixed_in_fours<2, 2>(high[0], high[1], lanes);
}

#ifndef __AVX512F__
// Column k gets item k of each lane's row.
inline void load_rows(const float (*table)[4], UInt32xN rows, Float32xN (&columns)[4]) {
  Float32xN x[4];
  for (int i = 0; i < 4; ++i) x[i] = _mm256_loadu2_m128(table[rows[i + 4]], table[rows[i]]);
  transpose_fours(x, columns);
}
#endif

// Column k gets item k of each lane's line of 16.
inline void load_lines(const float* table, UInt32xN lines, Float32xN (&columns)[16]) {
  alignas(64) u32 starts[2 * width];
  store(starts, lines * 16);
  // Read back from memory, which is quicker than taking the lanes out one by one.
  asm("" : "+m"(starts));
#ifdef __AVX512F__
  // Loads that fill half a vector make the first step of the transposition, and shuffles the rest.
  DPP_UNROLL
  for (int half = 0; half < 2; ++half) {
    Float32xN x[8], y[8];
    DPP_UNROLL
    for (int i = 0; i < 8; ++i) {
      const int lane = i + i / 4 * 4;
      const __m256 low = _mm256_loadu_ps(table + starts[lane] + 8 * half);
      x[i] = _mm512_mask_broadcast_f32x8(_mm512_maskz_broadcast_f32x8(0xffff, low), 0xff00,
                                         _mm256_loadu_ps(table + starts[lane + 4] + 8 * half));
    }
    DPP_UNROLL
    for (int i = 0; i < 8; i += 4) transpose_fours(x + i, y + i);
    DPP_UNROLL
    for (int k = 0; k < 4; ++k) {
      columns[8 * half + k] = _mm512_maskz_shuffle_f32x4(0xffff, y[k], y[4 + k], 0x88);
      columns[8 * half + 4 + k] = _mm512_maskz_shuffle_f32x4(0xffff, y[k], y[4 + k], 0xdd);
    }
  }
#else
  DPP_UNROLL
  for (int k = 0; k < 16; k += 4) {
    Float32xN x[4];
    for (int i = 0; i < 4; ++i)
      x[i] = _mm256_loadu2_m128(table + starts[i + 4] + k, table + starts[i] + k);
    transpose_fours(x, columns + k);
  }
#endif
}

}  // namespace DPP_SET
}  // namespace gpudpp
