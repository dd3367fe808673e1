// A replicate's uniforms: those of NumPy's Philox(key=[key, replicate]).random(), from any index.
#pragma once

#include "core/portable.hpp"

namespace gpudpp::spectral {

class Draws {
 public:
  DPP_INLINE Draws(u64 key, u64 replicate, u64 index) : key_(key), replicate_(replicate) {
    seek(index);
  }

  DPP_INLINE u64 drawn() const { return index_; }

  DPP_INLINE void seek(u64 index) {
    index_ = index;
    if (index % 4) refill();
    for (u32 i = 0; i < index % 4; ++i) shift();
  }

  DPP_INLINE double next() {
    if (index_ % 4 == 0) refill();
    const u64 word = a_;
    shift(), ++index_;
    return double(i64(word >> 11)) * 0x1p-53;
  }

 private:
  DPP_INLINE void shift() { a_ = b_, b_ = c_, c_ = d_; }

  // Philox4x64-10 of Salmon, Moraes, Dror and Shaw (2011).
  DPP_INLINE void refill() {
    constexpr u64 first = 0xD2E7470EE14C6C93ull, second = 0xCA5A826395121157ull;
    u64 key = key_, replicate = replicate_;
    a_ = index_ / 4 + 1, b_ = c_ = d_ = 0;
    DPP_UNROLL
    for (int round = 0; round < 10; ++round) {
      const u64 a = high_product(second, c_) ^ b_ ^ key;
      const u64 c = high_product(first, a_) ^ d_ ^ replicate;
      b_ = second * c_, d_ = first * a_, a_ = a, c_ = c;
      key += 0x9E3779B97F4A7C15ull, replicate += 0xBB67AE8584CAA73Bull;
    }
  }

  u64 key_, replicate_, index_;
  u64 a_ = 0, b_ = 0, c_ = 0, d_ = 0;
};

}  // namespace gpudpp::spectral
