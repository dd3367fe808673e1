// Choosing, at run time, the dimension and the instruction set that a job is compiled for.
#pragma once

#include <string>
#include <type_traits>
#include <vector>

namespace gpudpp::cpu {

enum class Set { baseline, avx2, avx512 };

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

template <class Work>
const Work& work_for([[maybe_unused]] const std::string& set) {
#ifdef __x86_64__
  if (set == "avx512") return Work::template of<Set::avx512>();
  if (set == "avx2") return Work::template of<Set::avx2>();
#endif
  return Work::template of<Set::baseline>();
}

template <class Job>
auto in_dimension(int d, const Job& job) {
  if (d == 1) return job(std::integral_constant<int, 1>());
  if (d == 2) return job(std::integral_constant<int, 2>());
  return job(std::integral_constant<int, 3>());
}

}  // namespace gpudpp::cpu
