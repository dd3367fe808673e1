// The hot loops, for the instruction set that the including file is compiled for.
//
// Each job is inlined whole into a function that is private to that file. Anything that is left
// out of line is shared, and the linker keeps its first copy, which is the baseline's.
#pragma once

#include <math.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "cpu/coupling/chains.hpp"
#include "cpu/dispatch.hpp"
#include "cpu/spectral/hartley.hpp"
#include "cpu/spectral/placing.hpp"
#include "cpu/statistics/curves.hpp"
#include "cpu/statistics/nearest.hpp"
#include "cpu/statistics/scattering.hpp"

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

constexpr Work work = {
    [](const ChainTask& task, ChainResult& result) {
      if (task.sweep) {
        inlined_for(task.domain.d, [&](auto d) { run_chains<d, Schedule::sweep>(task, result); });
      } else {
        inlined_for(task.domain.d, [&](auto d) { run_chains<d, Schedule::lazy>(task, result); });
      }
    },
    [](const Batch& batch, const CurveTask& task) {
      inlined_for(batch.window.d, [&](auto d) { estimate_curves<d>(batch, task); });
    },
    [](const Batch& batch, const NearestTask& task) {
      inlined_for(batch.window.d, [&](auto d) { count_nearest<d>(batch, task); });
    },
    [](const Batch& batch, const WaveTask& task) {
      inlined_for(batch.window.d, [&](auto d) { sum_waves<d>(batch, task); });
    },
    [](const PlaceTask& task) {
      if (task.in_disc) {
        inlined([&] { place_points<spectral::Disc>(task); });
      } else {
        inlined([&] { place_points<spectral::Waves<3>>(task); });
      }
    },
    [](const HartleyTask& task) { inlined_for(task.d, [&](auto d) { hartley<d>(task); }); }};

}  // namespace
}  // namespace gpudpp::cpu
