// Choosing, at run time, the dimension and the instruction set that a job is compiled for.
#pragma once

#include <string>
#include <type_traits>
#include <vector>

#include "cpu/coupling/tasks.hpp"
#include "cpu/spectral/tasks.hpp"
#include "cpu/statistics/tasks.hpp"

namespace gpudpp::cpu {

// The entry points of work.hpp, which is compiled once for each instruction set.
struct Work {
  void (*run_chains)(const ChainTask&, ChainResult&);
  void (*estimate_curves)(const Batch&, const CurveTask&);
  void (*count_nearest)(const Batch&, const NearestTask&);
  void (*sum_waves)(const Batch&, const WaveTask&);
  void (*place_points)(const PlaceTask&);
  void (*hartley)(const HartleyTask&);
};

extern const Work baseline_work, avx2_work, avx512_work;

// The sets that this processor has, fastest last.
inline std::vector<std::string> instruction_sets() {
  std::vector<std::string> sets = {"baseline"};
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") &&
      __builtin_cpu_supports("fma")) {
    sets.push_back("avx2");
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512bw")) {
      sets.push_back("avx512");
    }
  }
#endif
  return sets;
}

inline const Work& work_for([[maybe_unused]] const std::string& set) {
#ifdef __x86_64__
  if (set == "avx512") return avx512_work;
  if (set == "avx2") return avx2_work;
#endif
  return baseline_work;
}

template <class Job>
auto in_dimension(int d, const Job& job) {
  if (d == 1) return job(std::integral_constant<int, 1>());
  if (d == 2) return job(std::integral_constant<int, 2>());
  return job(std::integral_constant<int, 3>());
}

}  // namespace gpudpp::cpu
