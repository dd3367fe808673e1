// Choosing, at run time, the dimension and the instruction set that a job is compiled for.
#pragma once

#include <string>
#include <type_traits>
#include <vector>

namespace gpudpp::cpu {

// The sets that this processor has, fastest last.
inline std::vector<std::string> instruction_sets() {
  std::vector<std::string> sets = {"baseline"};
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")) {
    sets.push_back("avx2");
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512bw")) {
      sets.push_back("avx512");
    }
  }
#endif
  return sets;
}

// `flatten` inlines the whole job, so each wrapper holds its own copy of the shared headers' code.
template <class Job>
__attribute__((flatten, noinline)) auto on_baseline(const Job& job) {
  return job();
}

#ifdef __x86_64__
template <class Job>
__attribute__((flatten, noinline, target("avx2,bmi,bmi2"))) auto on_avx2(const Job& job) {
  return job();
}

#ifdef __clang__
#define DPP_AVX512 "avx512dq,avx512vl,avx512bw,bmi,bmi2"
#else
#define DPP_AVX512 "avx512dq,avx512vl,avx512bw,bmi,bmi2,prefer-vector-width=512"
#endif

template <class Job>
__attribute__((flatten, noinline, target(DPP_AVX512))) auto on_avx512(const Job& job) {
  return job();
}
#endif

template <class Job>
auto on_instruction_set([[maybe_unused]] const std::string& set, const Job& job) {
#ifdef __x86_64__
  if (set == "avx512") return on_avx512(job);
  if (set == "avx2") return on_avx2(job);
#endif
  return on_baseline(job);
}

template <class Job>
auto in_dimension(int d, const Job& job) {
  if (d == 1) return job(std::integral_constant<int, 1>());
  if (d == 2) return job(std::integral_constant<int, 2>());
  return job(std::integral_constant<int, 3>());
}

}  // namespace gpudpp::cpu
