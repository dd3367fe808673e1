// The Python binding of the coupling, and the module.
#include "coupling/j_table.hpp"
#include "cpu/binding.hpp"
#include "cpu/coupling/tasks.hpp"

namespace nb = nanobind;
using namespace gpudpp;
using cpu::Array, cpu::as_array, cpu::require, cpu::Stop, cpu::unpack;

namespace {

// Each variant has `each` replicates, and its own tables for the lanes if there are any. With
// several variants, a pattern has one chain.
std::tuple<int, i64, cpu::NewArray> run_chains(
    Array<const u8> variants, u64 each, Array<const double> reals, Array<const i32> patches,
    nb::bytes lanes, nb::bytes layout, Array<u8> memory, i32 schedule, u64 replicate, i64 tile,
    Array<u8> outcomes, i64 work_budget, const std::string& instruction_set, const Stop& stop) {
  cpu::ChainTask task = {};
  task.layout = unpack<Layout>(layout), task.memory = reinterpret_cast<char*>(memory.data());
  task.schedule = Schedule(schedule), task.work_budget = work_budget, task.stop = &stop.requested;
  const size_t models = variants.size() / sizeof(Variant);
  const i64 count = outcomes.size() / sizeof(Outcome);
  require(i64(memory.size()) >= task.layout.bytes, "too little memory for the layout");
  require((replicate + count - 1) / each < models);
  require(lanes.size() == 0 || lanes.size() == models * sizeof(cpu::LaneTables));
  const char* all_lanes = lanes.size() ? lanes.c_str() : nullptr;
  const cpu::CouplingWork& work = task.schedule == Schedule::axis
                                      ? cpu::work_for<cpu::AxisWork>(instruction_set)
                                      : cpu::work_for<cpu::CouplingWork>(instruction_set);
  cpu::ChainResult result;
  i64 done = 0;
  {
    const nb::gil_scoped_release unlocked;
    for (; done < count && result.status == Status::finished; done += result.done) {
      const u64 model = (replicate + done) / each, within = (replicate + done) % each;
      const auto variant = loaded<Variant>(variants.data() + model * sizeof(Variant));
      const auto tables = all_lanes
                              ? loaded<cpu::LaneTables>(all_lanes + model * sizeof(cpu::LaneTables))
                              : cpu::LaneTables{};
      task.domain = variant.domain;
      task.tables = {reals.data() + variant.reals_at, patches.data()};
      task.lanes = tables.scale.widest2 > 0 ? &tables : nullptr;
      task.start = {variant.first_replicate + within, tile};
      task.count = smaller<u64>(count - done, each - within);
      task.outcomes = reinterpret_cast<Outcome*>(outcomes.data()) + done;
      result.done = 0;
      work.run_chains(task, result);
    }
  }
  return {int(result.status), done, as_array(std::move(result.locations))};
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
  nb::set_leak_warnings(false);  // a GPU's lasting threads still hold objects when Python ends
  nb::class_<Stop>(module, "Stop")
      .def(nb::init<>())
      .def("request", [](Stop& stop) { stop.requested = true; })
      .def(
          "check",
          [](const Stop& stop) {
            if (!stop.requested) return;
            PyErr_SetNone(nb::module_::import_("concurrent.futures").attr("CancelledError").ptr());
            throw nb::python_error();
          },
          "Raise CancelledError if a stop was requested.")
      .def_prop_ro("requested", [](const Stop& stop) { return stop.requested.load(); });
  module.def("instruction_sets", &cpu::instruction_sets);
  module.def("record_types", &cpu::record_types,
             nb::sig("def record_types() -> dict[str, numpy.dtype[numpy.void]]"));
  // This file is compiled without vectors, as a GPU's code is.
  module.def("gpu_chunk_bytes", [](int d) {
    return cpu::in_dimension(d, [](auto known) { return sizeof(Chunk<known>); });
  });
  module.def("run_chains", &run_chains);
  cpu::bind_likelihood(module);
  cpu::bind_planning(module);
  cpu::bind_statistics(module);
  cpu::bind_spectral(module);
  cpu::bind_tabled(module);
  cpu::bind_tiles(module);
  module.def("j_values", &j_values);
}
