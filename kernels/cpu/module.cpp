// The Python binding of the coupling, and the module.
#include "coupling/j_table.hpp"
#include "cpu/binding.hpp"

namespace nb = nanobind;
using namespace gpudpp;
using cpu::Array, cpu::as_array, cpu::require, cpu::Stop, cpu::unpack;

namespace {

std::tuple<int, i64, cpu::NewArray> run_chains(nb::bytes domain, Array<const double> reals,
                                               Array<const i32> patches, nb::bytes lanes,
                                               nb::bytes layout, Array<u8> memory, bool sweep,
                                               u64 replicate, i64 tile, Array<u8> outcomes,
                                               i64 work_budget, const std::string& instruction_set,
                                               const Stop& stop) {
  const auto tables = lanes.size() ? unpack<cpu::LaneTables>(lanes) : cpu::LaneTables{};
  const cpu::ChainTask task = {unpack<Domain>(domain),
                               {reals.data(), patches.data()},
                               lanes.size() ? &tables : nullptr,
                               unpack<Layout>(layout),
                               reinterpret_cast<char*>(memory.data()),
                               sweep,
                               {replicate, tile},
                               i64(outcomes.size() / sizeof(Outcome)),
                               work_budget,
                               &stop.requested,
                               reinterpret_cast<Outcome*>(outcomes.data())};
  require(i64(memory.size()) >= task.layout.bytes, "too little memory for the layout");
  cpu::ChainResult result;
  {
    const nb::gil_scoped_release unlocked;
    cpu::work_for(instruction_set).run_chains(task, result);
  }
  return {int(result.status), result.done, as_array(std::move(result.locations))};
}

// J / H at separations of at most half a side along each axis, for checks of the tables.
cpu::NewArray j_values(nb::bytes packed, Array<const double> reals, Array<const i32> patches,
                       Array<const double> separations) {
  const Domain domain = unpack<Domain>(packed);
  std::vector<double> values(separations.size() / domain.d);
  cpu::in_dimension(domain.d, [&](auto d) {
    constexpr int D = decltype(d)::value;
    for (size_t i = 0; i < values.size(); ++i) {
      Point<D> location;
      std::copy_n(separations.data() + i * D, D, location.x);
      values[i] = j_between(domain, {reals.data(), patches.data()}, location, Point<D>{});
    }
  });
  return as_array(std::move(values));
}

}  // namespace

NB_MODULE(_native, module) {
  nb::class_<Stop>(module, "Stop")
      .def(nb::init<>())
      .def("request", [](Stop& stop) { stop.requested = true; })
      .def_prop_ro("requested", [](const Stop& stop) { return stop.requested.load(); });
  module.def("instruction_sets", &cpu::instruction_sets);
  module.def("record_types", &cpu::record_types,
             nb::sig("def record_types() -> dict[str, numpy.dtype[numpy.void]]"));
  // This file is compiled without vectors, as a GPU's code is.
  module.def("gpu_chunk_bytes", [](int d) {
    return cpu::in_dimension(d, [](auto known) { return sizeof(Chunk<known>); });
  });
  module.def("run_chains", &run_chains);
  cpu::bind_statistics(module);
  cpu::bind_spectral(module);
  cpu::bind_tiles(module);
  module.def("j_values", &j_values);
}
