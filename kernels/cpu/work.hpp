// What the work.cpp of each folder shares. Those hold the hot loops, and are compiled once for each
// instruction set, which DPP_SET names.
//
// Each job is inlined whole into a function that is private to its file. Anything that is left out
// of line is shared, and the linker keeps its first copy, which is the baseline's.
#pragma once

#include <math.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "cpu/dispatch.hpp"

// Make `work` what work_for<Work> gives for this instruction set.
#define DPP_PROVIDE(Work, work) \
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
