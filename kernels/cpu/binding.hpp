// What the Python bindings share. Each call is one thread's task and runs without the GIL.
#pragma once

#include <math.h>
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>
#include <stdexcept>

#include "core/portable.hpp"
#include "cpu/dispatch.hpp"

namespace gpudpp::cpu {

namespace nb = nanobind;

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

struct Stop {
  std::atomic<bool> requested{false};
};

inline void require(bool holds, const char* what = "arrays whose sizes do not match") {
  if (!holds) throw std::invalid_argument(std::string("gpudpp's extension was passed ") + what);
}

template <class Struct>
Struct unpack(const nb::bytes& packed) {
  require(packed.size() == sizeof(Struct), "a record of the wrong size: reinstall gpudpp");
  Struct record;
  std::memcpy(&record, packed.c_str(), sizeof record);
  return record;
}

using NewArray = nb::ndarray<nb::numpy, double>;

inline NewArray as_array(std::vector<double>&& values) {
  auto owned = std::make_unique<std::vector<double>>(std::move(values));
  // An empty vector may have no buffer for the array to point at.
  owned->reserve(1);
  const nb::capsule owner(owned.get(),
                          [](void* p) noexcept { delete static_cast<std::vector<double>*>(p); });
  std::vector<double>& kept = *owned.release();
  return NewArray(kept.data(), {kept.size()}, owner);
}

void bind_likelihood(nb::module_& module);
void bind_planning(nb::module_& module);
void bind_spectral(nb::module_& module);
void bind_statistics(nb::module_& module);
void bind_tabled(nb::module_& module);
void bind_tiles(nb::module_& module);
nb::dict record_types();

}  // namespace gpudpp::cpu
