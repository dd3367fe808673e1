// The sum of many pairs' kernels at rising radii.
#pragma once

#include "cpu/statistics/grid.hpp"
#include "statistics/pairs.hpp"

namespace gpudpp::cpu {

// A kernel that meets many radii is added term by term in its first and last block of them only.
// Between those it is a parabola, and a running sum of coefficients adds all parabolas at once.
class Bumps {
 public:
  // With `by_terms`, every term is added alone and rounded, as on a GPU.
  Bumps(const Radii& radii, const Estimator& estimator, bool by_terms)
      : radii_(radii),
        blocks_(estimator.radii / block + 1),
        half_(estimator.bandwidth),
        curvature_(1 / (half_ * half_)) {
    const double last = radii.data()[estimator.radii - 1];
    const bool is_wide = estimator.radii - radii.below(last - 2 * half_) > 3 * block;
    // Coefficients cancel, so their size and that of the peaks bound what rounding leaves behind.
    highest_parabola_ = !by_terms && is_wide && last < 100 * half_ ? 100 : 0;
    changes_.resize(blocks_ + 1);
  }

  void add(const double* distances, const double* peaks, size_t count, double* curve) {
    const double *radii = radii_.data(), half = half_, curvature = curvature_;
    for (auto* each : {&firsts_, &ends_}) each->resize(larger(each->size(), count + width));
    radii_.below(distances, -half, count, firsts_.data());
    radii_.below(distances, half, count, ends_.data());
    for (size_t n = 0; n < count; ++n) {
      const double distance = distances[n], peak = peaks[n];
      const u32 first = firsts_[n], end = ends_[n];
      // Whole vectors run past the kernel's ends, where it adds 0.
      const auto add_terms = [&](size_t k, double height) {
        store(curve + k, load(curve + k) + term_of(height, load(radii + k) - distance, curvature));
      };
      if (peak < highest_parabola_) {
        const size_t head = first / block, tail = larger<size_t>(end / block, head + 1);
        for (i32 k = 0; k < block; k += width) add_terms(head * block + k, peak);
        for (i32 k = 0; k < block; k += width) add_terms(tail * block + k, peak);
        const double bend = peak * curvature, slope = bend * distance;
        const Parabola parabola = {peak - slope * distance, 2 * slope, -bend, 1};
        changes_[head + 1].sum += parabola;
        changes_[tail].sum -= parabola;
      } else if (peak < INFINITY) {
        for (u32 k = first & -width; k < end; k += width) add_terms(k, peak);
      } else if (first < end) {
        curve[first] = peak;
      }
    }
  }

  void finish(double* curve) {
    if (highest_parabola_ == 0) return;
    Parabola sum = {};
    for (i32 b = 0; b <= blocks_; ++b) {
      sum += changes_[b].sum;
      changes_[b].sum = Parabola{};
      if (sum[3] == 0) sum = Parabola{};
      for (i32 k = b * block; k < (b + 1) * block; k += width) {
        const Float64xN r = load(radii_.data() + k);
        store(curve + k, load(curve + k) + larger(sum[0] + r * (sum[1] + r * sum[2]), Float64xN{}));
      }
    }
  }

  // The same for every instruction set, so that all round alike.
  static constexpr i32 block = 8;

 private:
  // Three coefficients, and the number of pairs.
  using Parabola = double __attribute__((vector_size(32), aligned(8)));
  struct Change {
    Parabola sum;
  };

  const Radii& radii_;
  i32 blocks_;
  double half_, curvature_, highest_parabola_;
  std::vector<Change> changes_;
  std::vector<i32> firsts_, ends_;
};

}  // namespace gpudpp::cpu
