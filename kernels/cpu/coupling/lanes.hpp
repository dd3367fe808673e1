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
inline u32 lanes_negative(Float32xN x) { return _mm512_cmp_ps_mask(x, Float32xN{}, _CMP_LT_OQ); }
inline Float32xN looked_up(const float (&table)[32], UInt32xN indices) {
  return _mm512_permutex2var_ps(load(table), __m512i(indices), load(table + 16));
}
#else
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

#ifndef __AVX512F__
// Column k gets item k of each lane's row.
inline void load_rows(const float (*table)[4], UInt32xN rows, Float32xN (&columns)[4]) {
  __m256 x[4];
  for (int i = 0; i < 4; ++i) x[i] = _mm256_loadu2_m128(table[rows[i + 4]], table[rows[i]]);
  for (int half = 0; half < 2; ++half) {
    const __m256 a = half ? _mm256_unpackhi_ps(x[0], x[1]) : _mm256_unpacklo_ps(x[0], x[1]);
    const __m256 b = half ? _mm256_unpackhi_ps(x[2], x[3]) : _mm256_unpacklo_ps(x[2], x[3]);
    columns[2 * half] = _mm256_shuffle_ps(a, b, 0x44);
    columns[2 * half + 1] = _mm256_shuffle_ps(a, b, 0xee);
  }
}
#endif

}  // namespace DPP_SET
}  // namespace gpudpp
