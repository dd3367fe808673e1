// The narrow tier for one decision with many neighbours, with a lane to each row of the factor, as
// a GPU's warp has. Its bounds are those of NarrowSolve.
#pragma once

#include "coupling/narrow.hpp"
#include "cpu/coupling/lanes.hpp"

namespace gpudpp::cpu {
inline namespace DPP_SET {

template <int D, int Rows>
class RowLanes {
 public:
  // `listed` has the offsets along each axis, and then tags.
  template <int Length>
  void take(const float (&listed)[D + 1][Length], int count) {
    static_assert(Rows <= 256);
    count_ = count;
    // A key is a squared distance, with its place in the list in its lowest bits.
    alignas(64) u32 keys[Rows];
    for (int k = 0; k < count; k += lanes) {
      Float32xN r2 = {};
      for (int axis = 0; axis < D; ++axis) r2 += load(listed[axis] + k) * load(listed[axis] + k);
      store(keys + k, (bits_of(r2) & ~255u) | UInt32xN(narrow_lane_numbers() + k));
    }
    for (int first = 0; first < count; first += lanes) {
      const Int32xN these = Int32xN(load(keys + first));
      Int32xN ranks = {};
      for (int k = 0; k < count; ++k) ranks -= i32(keys[k]) < these;
      for (int k = first; k < smaller(first + lanes, count); ++k) {
        for (int item = 0; item <= D; ++item) sorted_[item][ranks[k - first]] = listed[item][k];
      }
    }
    // The event itself is the last row.
    for (int axis = 0; axis < D; ++axis) store(sorted_[axis] + count, Float32xN{});
  }

  u32 tag(int row) const { return bits_of(sorted_[D][row]); }

  // The nearer row that lies closest to this one.
  int partner(int row) const {
    int found = 0;
    for (int k = 1; k < row; ++k) found = entries_of(k)[row] > entries_of(found)[row] ? k : found;
    return found;
  }

  // Find every entry below the diagonal, column after column, in vectors that are all full.
  template <class Table>
  void look_up(const Table& table) {
    int size = 0;
    for (int column = 0; column < count_; size += count_ - column++) {
      for (int row = column + 1, at = size; row <= count_; row += lanes, at += lanes) {
        Float32xN r2 = {};
        for (int axis = 0; axis < D; ++axis) {
          const Float32xN apart = load(sorted_[axis] + row) - sorted_[axis][column];
          r2 = multiply_add(apart, apart, r2);
        }
        store(entries_ + lanes + at, r2);
        store(along_[0] + at, load(sorted_[D - 1] + row));
        store(along_[1] + at, sorted_[D - 1][column] - Float32xN{});
      }
    }
    for (float* rest : {entries_ + lanes, along_[0], along_[1]}) store(rest + size, Float32xN{});
    for (int at = 0; at < size; at += lanes) {
      float* r2 = entries_ + lanes + at;
      store(r2, narrow_r<D>(table, load(along_[0] + at), load(along_[1] + at), load(r2)));
    }
  }

  // Eliminate the next neighbour, which is `column`. Returns what it takes from the intensity.
  float eliminate(int column, float shift) {
    const int stride = (count_ / lanes + 1) * lanes, top = column / lanes * lanes;
    const float* entries = entries_of(column);
    float* const result = factor_ + column * stride;
    Float32xN scale = {};
    for (int row = top; row <= count_; row += lanes) {
      const Int32xN rows = narrow_lane_numbers() + row;
      Float32xN sums[2] = {((rows > column) & (rows <= count_)) ? load(entries + row)
                                                                : Float32xN{}};
      if (row == top)
        sums[0] = rows == column ? Float32xN{} + (1 - shift * shift_factor(column + 1)) : sums[0];
      int k = column % 2;
      if (k) sums[1] = load(factor_ + row) * -factor_[column];
      for (const float* earlier = factor_ + k * stride; k < column; k += 2) {
        for (int i = 0; i < 2; ++i, earlier += stride) {
          sums[i] = multiply_add(load(earlier + row), -earlier[column] - Float32xN{}, sums[i]);
        }
      }
      const Float32xN sum = sums[0] + sums[1];
      if (row == top) {
        const Float32xN pivot = permuted(sum, Int32xN{} + (column - top));
        if (pivot[0] < least_pivot) return 1 / least_pivot;
        scale = reciprocal_root(pivot);
      }
      store(result + row, rows > column ? sum * scale : Float32xN{});
    }
    reciprocals_[column] = scale[0];
    return result[count_] * result[count_];
  }

  // As NarrowSolve::spread, after so many neighbours.
  float spread(int rows, float error, float shift) const {
    const int stride = (count_ / lanes + 1) * lanes;
    float weights[Rows], squares = 1, norm = 1;
    for (int row = rows - 1; row >= 0; --row) {
      float weight = factor_[row * stride + count_];
      for (int k = row + 1; k < rows; ++k) weight -= factor_[row * stride + k] * weights[k];
      weights[row] = weight *= reciprocals_[row];
      squares += weight * weight * shift_factor(row + 1), norm += magnitude(weight);
    }
    return shift * squares + error * norm * norm;
  }

 private:
  static constexpr int lanes = 2 * width, most_entries = Rows * (Rows + 1) / 2 + 3 * lanes;

  // Item i is the column's entry in row i, for the rows below the diagonal.
  const float* entries_of(int column) const {
    return entries_ + lanes + column * (2 * count_ - column - 1) / 2 - 1;
  }

  int count_ = 0;
  alignas(64) float sorted_[D + 1][Rows + 2 * lanes] = {}, reciprocals_[Rows];
  alignas(64) float entries_[most_entries], along_[2][most_entries];
  alignas(64) float factor_[Rows * (Rows + lanes)];  // column after column
};

}  // namespace DPP_SET
}  // namespace gpudpp::cpu
