// The Python binding of the CPU path. Each call is one thread's task and runs without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstring>
#include <memory>
#include <stdexcept>

#include "cpu/chains.hpp"
#include "cpu/curves.hpp"
#include "cpu/projection.hpp"

namespace nb = nanobind;
using namespace gpudpp;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

struct Stop {
  std::atomic<bool> requested{false};
};

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("gpudpp's extension was passed ") + what);
}

template <class Struct>
Struct unpack(const nb::bytes& packed) {
  require(packed.size() == sizeof(Struct), "a record of the wrong size: reinstall gpudpp");
  Struct record;
  std::memcpy(&record, packed.c_str(), sizeof record);
  return record;
}

nb::object as_array(std::vector<double>&& values) {
  auto owned = std::make_unique<std::vector<double>>(std::move(values));
  // An empty vector may have no buffer for the array to point at.
  owned->reserve(1);
  const nb::capsule owner(owned.get(),
                          [](void* p) noexcept { delete static_cast<std::vector<double>*>(p); });
  std::vector<double>& kept = *owned.release();
  return nb::cast(nb::ndarray<nb::numpy, double>(kept.data(), {kept.size()}, owner));
}

nb::tuple run_chains(nb::bytes domain, Array<const double> reals, Array<const i32> patches,
                     nb::bytes layout, Array<u8> memory, bool sweep, u64 first, Array<u8> outcomes,
                     i64 fuel, const std::string& instruction_set, const Stop& stop) {
  const cpu::ChainTask task = {unpack<Domain>(domain),
                               {reals.data(), patches.data()},
                               unpack<Layout>(layout),
                               reinterpret_cast<char*>(memory.data()),
                               first,
                               i64(outcomes.size() / sizeof(Outcome)),
                               fuel,
                               &stop.requested,
                               reinterpret_cast<Outcome*>(outcomes.data())};
  require(i64(memory.size()) >= task.layout.bytes, "too little memory for the layout");
  cpu::ChainResult result;
  {
    const nb::gil_scoped_release unlocked;
    result = cpu::run_chains(task, sweep ? Schedule::sweep : Schedule::lazy, instruction_set);
  }
  return nb::make_tuple(int(result.status), result.done, as_array(std::move(result.places)));
}

void estimate_curves(nb::bytes estimator, Array<const double> radii, Array<const double> places,
                     Array<const int64_t> offsets, Array<const double> scales, Array<double> curves,
                     const std::string& instruction_set, const Stop& stop) {
  const cpu::CurveTask task = {unpack<Estimator>(estimator),
                               radii.data(),
                               places.data(),
                               reinterpret_cast<const i64*>(offsets.data()),
                               scales.data(),
                               i64(scales.size()),
                               &stop.requested,
                               curves.data()};
  require(offsets.size() == scales.size() + 1 && curves.size() == scales.size() * radii.size() &&
              task.offsets[task.patterns] * task.estimator.d <= i64(places.size()),
          "arrays whose sizes do not match");
  const nb::gil_scoped_release unlocked;
  cpu::in_dimension(task.estimator.d, [&](auto d) {
    cpu::on_instruction_set(instruction_set,
                            [&] { cpu::estimate_curves<decltype(d)::value>(task); });
  });
}

// J / H at separations of at most half a side along each axis, for checks of the tables.
nb::object j_values(nb::bytes packed, Array<const double> reals, Array<const i32> patches,
                    Array<const double> separations) {
  const Domain domain = unpack<Domain>(packed);
  std::vector<double> values(separations.size() / domain.d);
  cpu::in_dimension(domain.d, [&](auto d) {
    constexpr int D = decltype(d)::value;
    for (size_t i = 0; i < values.size(); ++i) {
      Point<D> place;
      std::copy_n(separations.data() + i * D, D, place.x);
      values[i] = j_between(domain, {reals.data(), patches.data()}, place, Point<D>{});
    }
  });
  return as_array(std::move(values));
}

void hartley(Array<const double> places, Array<const double> modes, Array<double> out,
             const std::string& instruction_set) {
  require(places.ndim() == 2 && modes.ndim() == 2 && places.shape(1) == modes.shape(0) &&
              out.size() == places.shape(0) * modes.shape(1),
          "arrays whose sizes do not match");
  const nb::gil_scoped_release unlocked;
  cpu::in_dimension(int(modes.shape(0)), [&](auto d) {
    cpu::on_instruction_set(instruction_set, [&] {
      cpu::hartley<decltype(d)::value>(places.data(), places.shape(0), modes.data(), modes.shape(1),
                                       out.data());
    });
  });
}

template <class T>
void bind_projection(nb::module_& module, const char* name) {
  using Projection = cpu::Projection<T>;
  nb::class_<Projection>(module, name)
      .def(nb::init<int, const cpu::Routines&>())
      .def_prop_ro("left", &Projection::left)
      .def("offer", [](Projection& self, Array<const T> features, Array<const double> thresholds) {
        require(features.size() == thresholds.size() * self.size(), "features of the wrong size");
        const nb::gil_scoped_release unlocked;
        return self.offer(features.data(), thresholds.data(), thresholds.size());
      });
}

std::uintptr_t address_in(nb::capsule capsule) {
  return reinterpret_cast<std::uintptr_t>(capsule.data());
}

}  // namespace

NB_MODULE(_native, module) {
  nb::class_<Stop>(module, "Stop")
      .def(nb::init<>())
      .def("request", [](Stop& stop) { stop.requested = true; })
      .def_prop_ro("requested", [](const Stop& stop) { return stop.requested.load(); });
  module.def("instruction_sets", &cpu::instruction_sets);
  module.def("run_chains", &run_chains);
  module.def("estimate_curves", &estimate_curves);
  bind_projection<double>(module, "RealProjection");
  bind_projection<std::complex<double>>(module, "ComplexProjection");
  module.def("address_in", &address_in);
  module.def("hartley", &hartley);
  module.def("j_values", &j_values);
}
