// One mode for each given point. The specification is gpudpp/_spectra/mode_law.py.
#pragma once

#include <algorithm>
#include <complex>
#include <numeric>
#include <vector>

#include "spectral/bases.hpp"

namespace gpudpp::cpu {

template <class Basis>
class GivenModes {
 public:
  using Number = std::complex<double>;

  // The whitening is a square matrix that takes `Basis`'s features at the given points.
  GivenModes(const spectral::Law& law, const Number* whitening, double largest)
      : law_(law), whitening_(whitening), largest_(largest), totals_(law.listed_count) {
    std::partial_sum(law.eigenvalues, law.eigenvalues + law.listed_count, totals_.begin());
  }

  // Returns false if the points are too unlikely.
  bool add(spectral::Draws& draws, spectral::Modes& modes) {
    const size_t size = law_.given_count;
    span_.clear();
    for (int round = 0; round < most_rounds && span_.size() < size * size; ++round) {
      for (const spectral::Mode& mode : weighted(draws, 64 << smaller(round, 8))) {
        const double threshold = draws.next() * largest_;
        if (span_.size() < size * size && passes(mode, threshold)) modes.insert(mode);
      }
    }
    return span_.size() == size * size;
  }

 private:
  enum { most_rounds = 2000 };

  // Up to `count` independent modes, with chances in proportion to their eigenvalues.
  std::vector<spectral::Mode> weighted(spectral::Draws& draws, int count) const {
    std::vector<spectral::Mode> found;
    std::vector<double> far_ticks;
    for (int i = 0; i < count; ++i) {
      const double tick = draws.next() * (totals_.back() + spectral::far_total(law_));
      const size_t at = std::upper_bound(totals_.begin(), totals_.end(), tick) - totals_.begin();
      if (at < totals_.size()) {
        found.push_back(law_.listed[at]);
      } else if (law_.rim_count) {
        far_ticks.push_back(tick - totals_.back());
      }
    }
    if (law_.rim_count == 0) return found;
    for (const double tick : far_ticks) {
      const spectral::FarMode far = spectral::far_mode(law_, tick, draws);
      if (far.height < far.eigenvalue) found.push_back(far.mode);
    }
    std::vector<std::pair<double, spectral::Mode>> keyed;
    for (const spectral::Mode& mode : found) keyed.push_back({draws.next(), mode});
    std::sort(keyed.begin(), keyed.end(), [](auto& a, auto& b) { return a.first < b.first; });
    for (size_t i = 0; i < found.size(); ++i) found[i] = keyed[i].second;
    return found;
  }

  // Whether enough of the mode's column lies outside the span so far, which then takes it in.
  bool passes(const spectral::Mode& mode, double threshold) {
    const size_t size = law_.given_count;
    column_.assign(size, 0);
    for (size_t j = 0; j < size; ++j) {
      const Number feature = as_complex(Basis::feature(mode.k, law_.given[j].x));
      for (size_t i = 0; i < size; ++i) column_[i] += whitening_[i * size + j] * feature;
    }
    for (size_t row = 0; row < span_.size(); row += size) {
      Number along = 0;
      for (size_t i = 0; i < size; ++i) along += std::conj(span_[row + i]) * column_[i];
      for (size_t i = 0; i < size; ++i) column_[i] -= along * span_[row + i];
    }
    double length2 = 0;
    for (const Number& entry : column_) length2 += std::norm(entry);
    if (length2 <= threshold) return false;
    for (const Number& entry : column_) span_.push_back(entry / std::sqrt(length2));
    return true;
  }

  static Number as_complex(double x) { return x; }
  static Number as_complex(Complex<double> z) { return {z.re, z.im}; }

  const spectral::Law& law_;
  const Number* whitening_;
  double largest_;
  std::vector<double> totals_;
  std::vector<Number> span_, column_;
};

}  // namespace gpudpp::cpu
