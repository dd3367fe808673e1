// What the work.cpp of each folder shares. Those hold the hot loops, and are compiled once for each
// instruction set, which DPP_SET names.
//
// Each job is inlined whole into a function that is private to its file. Anything that is left out
// of line is shared, and the linker keeps its first copy, which is the baseline's.
#pragma once

#include <math.h>

#ifdef __x86_64__
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <complex>
#include <memory>
#include <numeric>
#include <utility>
#include <vector>

#include "cpu/dispatch.hpp"

// Clang's `flatten` inlines only the calls that a function makes itself. So every function from
// here to DPP_PROVIDE is inlined unless it is marked `noinline`. The standard headers come first,
// to be spared that.
#ifdef __clang__
#pragma clang attribute push(__attribute__((always_inline)), apply_to = function)
#define DPP_END_OF_WORK _Pragma("clang attribute pop")
#else
#define DPP_END_OF_WORK
#endif

// Make `work` what work_for<Work> gives for this instruction set. It ends a work.cpp, once.
#define DPP_PROVIDE(Work, work) \
  DPP_END_OF_WORK               \
  template <Set>                \
  const Work& Work::of() {      \
    return work;                \
  }                             \
  template const Work& Work::of<Set::DPP_SET>()

namespace gpudpp::cpu {
namespace {

template <class Job>
__attribute__((flatten, noinline)) void inlined(const Job& job) {
  job();
}

template <class Job>
void inlined_for(int d, const Job& job) {
  in_dimension(d, [&](auto known) { inlined([&] { job(known); }); });
}

}  // namespace
}  // namespace gpudpp::cpu
