// Placing a pattern's points on a CPU, once its modes are chosen.
#pragma once

#include <vector>

#include "cpu/spectral/projection.hpp"
#include "spectral/bases.hpp"
#include "spectral/reflection.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

// Two vectors as one number, so that a loop has enough work that need not wait.
struct Twice {
  Float64xN low, high;

  // GCC copies a plain struct as a block of bytes. With AVX2 that goes through the stack in halves
  // of vectors, and each whole vector that is then read stalls. So the copy is spelt out.
  Twice() = default;
  Twice(Float64xN first, Float64xN second) : low(first), high(second) {}
  Twice(const Twice& other) : low(other.low), high(other.high) {}
  Twice& operator=(const Twice& other) { return low = other.low, high = other.high, *this; }
};

inline Twice operator+(Twice a, Twice b) { return {a.low + b.low, a.high + b.high}; }
inline Twice operator*(Twice a, double b) { return {a.low * b, a.high * b}; }
inline Twice operator-(double a, Twice b) { return {a - b.low, a - b.high}; }
inline Twice multiply_add(Twice a, Twice b, Twice c) {
  return {gpudpp::multiply_add(a.low, b.low, c.low), gpudpp::multiply_add(a.high, b.high, c.high)};
}

inline Twice paired(Float64xN low, Float64xN high) { return {low, high}; }
inline Complex<Twice> paired(Complex<Float64xN> low, Complex<Float64xN> high) {
  return {{low.re, high.re}, {low.im, high.im}};
}

// For small patterns. Each lane has a proposal, or a column of the basis.
template <class Basis>
class InLanes {
 public:
  void place(const spectral::Proposals<Basis>& proposals, std::vector<i64>& accepted) {
    const i32 size = i32(proposals.choice.size), strips = (size + lanes - 1) / lanes;
    rows_ = size + group;
    basis_.assign(size_t(strips) * rows_, Lanes{});
    pool_.resize(rows_), features_.resize(size), reflector_.resize(size);
    for (i32 j = 0; j < size; ++j) parts_of(basis_[size_t(j / lanes) * rows_ + j])[j % lanes] = 1;

    i32 left = size;
    for (i64 first = 0; left > 0; first += lanes) {
      double thresholds[lanes];
      Twice lengths2 = offer(proposals, first, left, thresholds);
      for (i32 lane = 0; lane < lanes && left > 0; ++lane) {
        const double length2 = parts_of(lengths2)[lane];
        if (!(length2 > thresholds[lane])) continue;
        accepted.push_back(first + lane);
        for (i32 k = 0; k < left; ++k) reflector_[k] = in_lane(pool_[k], lane);
        const auto [last, factor] = spectral::reflection_of(reflector_[left - 1], length2);
        reflector_[left - 1] = last;
        const auto reflected = [&, factor = factor](Lanes* strip) {
          return spectral::reflect(spectral::Row<Lanes>{strip}, reflector_.data(), factor, left,
                                   spectral::Alone{});
        };
        lengths2 = reflected(pool_.data());
        for (i32 strip = 0; strip < strips; ++strip) reflected(&basis_[size_t(strip) * rows_]);
        --left;
      }
    }
  }

 private:
  using Number = typename Basis::template Number<double>;
  using Lanes = typename Basis::template Number<Twice>;
  enum { lanes = 2 * width, group = (width == 8 ? 8 : 4) / Parts<Number>::count };

  template <class T>
  static double* parts_of(T& numbers) {
    return reinterpret_cast<double*>(&numbers);
  }

  static Number in_lane(Lanes& numbers, i32 lane) {
    if constexpr (std::is_same_v<Number, double>) {
      return parts_of(numbers)[lane];
    } else {
      return {parts_of(numbers)[lane], parts_of(numbers)[lanes + lane]};
    }
  }

  // Fill the pool with the next proposals' coordinates, and return their squared lengths.
  Twice offer(const spectral::Proposals<Basis>& proposals, i64 first, i32 left,
              double* thresholds) {
    const i32 size = i32(features_.size());
    Float64xN x[2][3];
    for (i32 lane = 0; lane < lanes; ++lane) {
      const spectral::Proposal proposal = proposals.at(first + lane);
      for (int axis = 0; axis < 3; ++axis) x[lane / width][axis][lane % width] = proposal.x[axis];
      thresholds[lane] = proposal.mark;
    }
    Twice whole = {}, lengths2 = {};
    for (i32 j = 0; j < size; ++j) {
      const double* mode = proposals.modes[j].k;
      const Float64xN k[] = {spread(mode[0]), spread(mode[1]), spread(mode[2])};
      features_[j] = paired(Basis::feature(k, x[0]), Basis::feature(k, x[1]));
      if (Basis::is_relative) whole = plus_square(whole, features_[j]);
    }
    for (i32 lane = 0; lane < lanes; ++lane) {
      thresholds[lane] = proposals.threshold(thresholds[lane], parts_of(whole)[lane]);
    }
    i32 k = 0;
    for (; k + group / 2 < left; k += group) coordinates<group>(k);
    if (k < left) coordinates<group / 2>(k);
    for (k = 0; k < left; ++k) lengths2 = plus_square(lengths2, pool_[k]);
    return lengths2;
  }

  template <int Count>
  void coordinates(i32 first) {
    Lanes sums[Count], *basis = &basis_[first];
    const Lanes* features = features_.data();
    const size_t rows = rows_;
    spectral::project<false>(
        i32(features_.size()), [&](i32 j) { return features[j]; },
        [&](u32 j, int k) { return in_lane(basis[j / lanes * rows + k], j % lanes); }, sums);
    DPP_UNROLL
    for (int k = 0; k < Count; ++k) pool_[first + k] = sums[k];
  }

  i32 rows_ = 0;
  std::vector<Lanes> basis_, pool_, features_;
  std::vector<Number> reflector_;
};

// For large patterns. Rows of features go to BLAS in blocks.
template <class Basis>
void place_in_blocks(const PlaceTask& task, const spectral::Proposals<Basis>& proposals,
                     std::vector<i64>& accepted) {
  constexpr bool is_real = std::is_same_v<typename Basis::template Number<double>, double>;
  using Number = std::conditional_t<is_real, double, std::complex<double>>;
  const i64 size = proposals.choice.size, padded = size + width;
  std::vector<double> modes(3 * padded), thresholds;
  for (i64 j = 0; j < 3 * size; ++j)
    modes[j % 3 * padded + j / 3] = proposals.modes[j / 3].k[j % 3];
  std::vector<Number> features;
  Projection<Number> projection(int(size), *task.blas);
  for (i64 first = 0; projection.left() > 0 && !task.stop.load(std::memory_order_relaxed);) {
    const i64 count = projection.wanted(proposals.choice.ceiling);
    features.resize(count * size + width), thresholds.resize(count);
    for (i64 row = 0; row < count; ++row) {
      const spectral::Proposal proposal = proposals.at(first + row);
      const Float64xN x[] = {spread(proposal.x[0]), spread(proposal.x[1]), spread(proposal.x[2])};
      Number* out = &features[row * size];
      for (i64 j = 0; j < size; j += width) {
        const Float64xN k[] = {load(&modes[j]), load(&modes[padded + j]),
                               load(&modes[2 * padded + j])};
        const auto values = Basis::feature(k, x);
        if constexpr (is_real) {
          store(out + j, values);
        } else {
          for (int i = 0; i < width; ++i) out[j + i] = {values.re[i], values.im[i]};
        }
      }
      const double length2 = Basis::is_relative ? projection.squared_length(out, int(size)) : 0;
      thresholds[row] = proposals.threshold(proposal.mark, length2);
    }
    for (const i64 row : projection.offer(features.data(), thresholds.data(), count)) {
      accepted.push_back(first + row);
    }
    first += count;
  }
}

template <class Basis>
void place_points(const PlaceTask& task) {
  InLanes<Basis> in_lanes;
  std::vector<i64> accepted;
  const spectral::Mode* modes = task.modes;
  double* out = task.points;
  for (i64 i = 0; i < task.patterns && !task.stop.load(std::memory_order_relaxed); ++i) {
    const spectral::Choice choice = task.choices[i];
    const spectral::Proposals<Basis> proposals = {task.law, task.first_replicate + i, choice,
                                                  modes};
    accepted.clear();
    task.blas ? place_in_blocks(task, proposals, accepted) : in_lanes.place(proposals, accepted);
    for (size_t n = task.law.given_count; n < accepted.size(); ++n, out += task.outputs) {
      double point[3];
      proposals.write(accepted[n], point);
      std::copy_n(point, task.outputs, out);
    }
    modes += choice.size;
  }
}

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
