// The step of spectral/reflection.hpp for large patterns, in blocks through LAPACK.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <type_traits>
#include <vector>

#include "cpu/spectral/tasks.hpp"

namespace gpudpp::cpu {

template <class T>
class Projection {
 public:
  Projection(int size, const Routines& routines)
      : routines_(routines), size_(size), left_(size), basis_(size_t(size) * size) {
    for (int i = 0; i < size; ++i) basis_[size_t(i) * size + i] = 1;
  }

  int size() const { return size_; }
  int left() const { return left_; }

  // About half of the proposals that are still needed, as far as they stay in the cache.
  i64 wanted(double ceiling) const {
    const double needed = ceiling * (0.6 + std::log(left_) / 2);
    return std::min(i64(needed) + 2, std::max<i64>(384, (1 << 18) / size_));
  }

  // Go through rows of features in order, until none are needed. Returns those accepted.
  DPP_APART std::vector<i64> offer(const T* features, const double* thresholds, i64 count) {
    std::vector<i64> accepted;
    for (i64 next = 0; next < count && left_ > 0;) {
      // The first block needs no products with the basis, so it is the largest.
      const int hoped = std::clamp(left_ / 4, std::min(left_, 8), left_ == size_ ? 256 : 96);
      const size_t wanted = size_t(hoped) * size_ / left_;
      rows_.clear();
      block_.clear();
      for (; next < count && rows_.size() < wanted; ++next) {
        const T* row = features + next * size_;
        if (squared_length(row, size_) <= thresholds[next]) continue;
        rows_.push_back(next);
        block_.insert(block_.end(), row, row + size_);
      }
      if (rows_.empty()) break;
      project(thresholds);
      shrink(accept(thresholds, accepted));
    }
    return accepted;
  }

  static double squared_length(const T* values, int count) {
    const double* parts = reinterpret_cast<const double*>(values);
    const int length = count * int(sizeof(T) / sizeof(double));
    double sums[8] = {};
    int i = 0;
    for (; i + 8 <= length; i += 8) {
      for (int k = 0; k < 8; ++k) sums[k] += parts[i + k] * parts[i + k];
    }
    for (; i < length; ++i) sums[0] += parts[i] * parts[i];
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) +
           ((sums[4] + sums[5]) + (sums[6] + sums[7]));
  }

 private:
  static constexpr const char* adjoint = std::is_same_v<T, double> ? "T" : "C";

  // Fortran takes every argument by address. Some builds of SciPy read integers of 64 bits and
  // some of 32. These routines write none, so one of 64 bits with its low half first serves both.
  static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
  template <class... Arguments>
  void call(Routine routine, Arguments... arguments) const {
    by_address<std::conditional_t<std::is_same_v<Arguments, int>, i64, Arguments>...>(routine,
                                                                                      arguments...);
  }
  template <class... Arguments>
  void by_address(Routine routine, Arguments... arguments) const {
    reinterpret_cast<void (*)(decltype(address(arguments))...)>(routines_[routine])(
        address(arguments)...);
  }
  template <class A>
  static auto address(A& argument) {
    if constexpr (std::is_pointer_v<A>) {
      return argument;
    } else {
      return &argument;
    }
  }

  T* remaining() { return basis_.data() + size_t(size_ - left_) * size_; }
  T* column(size_t i) { return projected_.data() + i * left_; }

  // The block in the remaining basis, without the rows that already fail.
  void project(const double* thresholds) {
    if (left_ == size_) {
      projected_.swap(block_);
    } else {
      projected_.resize(rows_.size() * left_);
      call(gemm, adjoint, "N", left_, int(rows_.size()), size_, T(1), remaining(), size_,
           block_.data(), size_, T(0), projected_.data(), left_);
    }
    size_t kept = 0;
    for (size_t i = 0; i < rows_.size(); ++i) {
      if (squared_length(column(i), left_) <= thresholds[rows_[i]]) continue;
      if (kept < i) std::copy_n(column(i), left_, column(kept));
      rows_[kept++] = rows_[i];
    }
    rows_.resize(kept);
  }

  // A Householder QR of the block that skips the rejected columns. Returns how many it took.
  int accept(const double* thresholds, std::vector<i64>& accepted) {
    const int columns = int(rows_.size());
    scales_.resize(columns);
    work_.resize(size_t(size_ + columns) * columns);
    int taken = 0;
    for (int i = 0; i < columns && taken < left_; ++i) {
      const int length = left_ - taken;
      if (squared_length(column(i) + taken, length) <= thresholds[rows_[i]]) continue;
      accepted.push_back(rows_[i]);
      T* reflector = column(taken) + taken;
      if (taken < i) std::copy_n(column(i) + taken, length, reflector);
      call(larfg, length, reflector, reflector + 1, 1, &scales_[taken]);
      *reflector = 1;
      T scale = scales_[taken];
      if constexpr (!std::is_same_v<T, double>) scale = std::conj(scale);
      if (i + 1 < columns) {
        call(larf, "L", length, columns - i - 1, reflector, 1, scale, column(i + 1) + taken, left_,
             work_.data());
      }
      ++taken;
    }
    return taken;
  }

  // Turn the basis so that the accepted points' span comes first, and leave that behind.
  void shrink(int taken) {
    if (taken > 0 && taken < left_) {
      T* triangle = work_.data() + size_t(size_) * taken;
      call(larft, "F", "C", left_, taken, column(0), left_, scales_.data(), triangle, taken);
      // With V the reflectors and T that triangle, the basis Q becomes Q - (Q V) T V*. Its first
      // columns are left behind, and at the start Q is the identity.
      T* turned = work_.data();
      for (int i = 1; i < taken; ++i) std::fill_n(column(i), i, T(0));
      if (left_ == size_) {
        std::copy_n(column(0), size_t(size_) * taken, turned);
      } else {
        call(gemm, "N", "N", size_, taken, left_, T(1), remaining(), size_, column(0), left_, T(0),
             turned, size_);
      }
      call(trmm, "R", "U", "N", "N", size_, taken, T(1), triangle, taken, turned, size_);
      call(gemm, "N", adjoint, size_, left_ - taken, taken, T(-1), turned, size_, column(0) + taken,
           left_, T(1), remaining() + size_t(size_) * taken, size_);
    }
    left_ -= taken;
  }

  Routines routines_;
  int size_, left_;
  std::vector<T> basis_, block_, projected_, scales_, work_;
  std::vector<i64> rows_;
};

}  // namespace gpudpp::cpu
