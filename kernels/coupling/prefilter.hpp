// Events in half the bits, so that a CPU looks at a whole chunk in a few instructions.
//
// A prefilter only ever errs on the safe side: it may list an event that is not a neighbour, or
// leave an easy decision to the solve. So it changes no pattern, and a GPU does without it.
#pragma once

#include "core/domain.hpp"

namespace gpudpp {

// With vectors, more events cost a CPU less than the branches that a second chunk would take.
constexpr int chunk_size = width > 1 ? 16 : 8;

#ifdef DPP_SET

constexpr int narrow_width = 2 * width;

// A coordinate counts steps round the torus, modulo 2^32, so that differences wrap by themselves.
template <int D>
struct alignas(64) Prefilter {
  float death[chunk_size], birth[chunk_size];
  u32 steps[D][chunk_size];

  // Along an axis a birth only tells whether an event is out, and a death how far ahead of a
  // candidate it may lie and still count.
  template <bool AlongAxis>
  void fill(const Domain& domain, const double* deaths, const double* births,
            const double (&locations)[D][chunk_size]) {
    for (int k = 0; k < chunk_size; k += width) {
      const Float64xN dies = load(deaths + k), born = load(births + k), far = spread(infinity());
      const Float64xN ahead = born == -far ? far : Float64xN{};
      store_narrowed<float>(death + k, AlongAxis ? (dies > 0 ? ahead : -far) : dies);
      store_narrowed<float>(birth + k, AlongAxis ? -far : born);
      for (int axis = 0; axis < D; ++axis) {
        const Float64xN lifted =
            load(locations[axis] + k) * domain.prefilter.steps_per_unit[axis] + 0x1p52;
        store_narrowed<u32>(steps[axis] + k, bits_of(lifted));
      }
    }
  }
};

template <int D>
struct Spot {
  u32 steps[D];

  Spot(const u32 (&all)[D][chunk_size], u32 k) {
    for (int axis = 0; axis < D; ++axis) steps[axis] = all[axis][k];
  }

  // In the prefilter's own unit of length.
  Float32xN squared_distances(const Domain& domain, const u32 (&all)[D][chunk_size], u32 k) const {
    Float32xN r2 = {};
    for (int axis = 0; axis < D; ++axis) {
      const Int32xN apart = Int32xN(load(all[axis] + k) - steps[axis]);
      const Float32xN length =
          __builtin_convertvector(apart, Float32xN) * domain.prefilter.step[axis];
      r2 = axis == 0 ? length * length : r2 + length * length;
    }
    return r2;
  }
};

// Finds the events that may be alive at a time, and between two distances of an event.
template <int D, bool AlongAxis>
class Search {
 public:
  Search(const Domain& domain, const Prefilter<D>& home, u32 k, double covered2, double radius)
      : domain_(domain), spot_(home.steps, k), time_(AlongAxis ? 0 : home.birth[k]) {
    const PrefilterScale& scale = domain.prefilter;
    const float outer = float(radius * scale.per_length) * 1.0001f + scale.slop;
    outer2_ = outer * outer;
    if (covered2 > 0) {
      const float inner = float(square_root(covered2) * scale.per_length) * 0.9999f - scale.slop;
      inner2_ = inner > 0 ? inner * inner : 0;
    }
  }

  u32 in(const Prefilter<D>& prefilter) const {
    u32 hits = 0;
    DPP_UNROLL
    for (u32 k = 0; k < chunk_size; k += narrow_width) {
      const Float32xN r2 = spot_.squared_distances(domain_, prefilter.steps, k);
      // Rounding keeps the order of two times, or makes them equal.
      const Int32xN ahead = Int32xN(load(prefilter.steps[D - 1] + k) - spot_.steps[D - 1]);
      const Float32xN lived =
          AlongAxis ? __builtin_convertvector(ahead, Float32xN) : time_ - Float32xN{};
      const Float32xN dead =
          larger(load(prefilter.birth + k) - time_, lived - load(prefilter.death + k));
      hits |= lanes_not_positive(larger(dead, larger(r2 - outer2_, inner2_ - r2))) << k;
    }
    return hits;
  }

 private:
  const Domain& domain_;
  Spot<D> spot_;
  float time_, inner2_ = 0, outer2_;
};

// A bound on what some events take from the intensity at a spot, which is close if they are few.
//
// Let b be J between the spot and the events, G be J among them, and s the sums of G's rows off the
// diagonal. G less the diagonal matrix of 1 - s is diagonally dominant, so the events take at most
// the sum of b^2 / (1 - s). That only grows when J is replaced by something above it.
template <int D>
inline float most_taken(const Domain& domain, const Spot<D>& spot,
                        const u32 (&events)[D][chunk_size], i32 count) {
  const PrefilterScale& scale = domain.prefilter;
  Float32xN taken = {};
  for (i32 k = 0; k < count; k += narrow_width) {
    const auto above_j = [&](const Spot<D>& from) {
      const Float32xN r2 = from.squared_distances(domain, events, k);
      const Float32xN root = above_reciprocal(1 + r2 * (scale.linear + scale.quadratic * r2));
      return root * root + scale.floor;
    };
    Float32xN spare = Float32xN{} + (2 + scale.floor);  // the loop takes off the diagonal too
    for (i32 i = 0; i < count; ++i) spare -= above_j(Spot<D>(events, i));
    const Float32xN b = above_j(spot),
                    each = b * b * above_reciprocal(larger(spare, Float32xN{} + 1e-20f));
    taken += narrow_lane_numbers() + k < count ? each : Float32xN{};
  }
  return total(taken);
}

#endif

}  // namespace gpudpp
