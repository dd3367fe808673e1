// The Python binding of the spectral sampler.
#include "cpu/binding.hpp"

#include <nanobind/stl/optional.h>

#include "cpu/spectral/given_modes.hpp"
#include "cpu/spectral/projection.hpp"
#include "cpu/spectral/tasks.hpp"

namespace gpudpp::cpu {
namespace {

using spectral::Choice, spectral::Law, spectral::Mode;

// Fills in the choices, and returns the modes end to end, or nothing if the given points are too
// unlikely.
template <class Basis>
std::optional<std::vector<double>> chosen(const Law& law, const std::complex<double>* whitening,
                                          double largest, u64 first, Choice* choices, i64 patterns,
                                          const Stop& stop) {
  const nb::gil_scoped_release unlocked;
  GivenModes<Basis> for_given(law, whitening, largest);
  std::vector<Mode> buffer(64);
  std::vector<double> all;
  for (i64 i = 0; i < patterns; ++i) {
    spectral::Draws draws(law.key, first + i, 0);
    spectral::Modes modes;
    for (bool is_done = false; !is_done;) {
      if (stop.requested) return all;
      const u64 start = draws.drawn();
      modes = {buffer.data(), i64(buffer.size()), 0};
      spectral::select(law, draws, modes);
      if (!for_given.add(draws, modes)) return std::nullopt;
      is_done = modes.size <= modes.capacity && spectral::is_wanted(law, modes);
      if (modes.size > modes.capacity) buffer.resize(2 * modes.size), draws.seek(start);
    }
    choices[i] = {draws.drawn(), Basis::ceiling(buffer.data(), modes.size), modes.size};
    for (i64 j = 0; j < modes.size; ++j) all.insert(all.end(), buffer[j].k, buffer[j].k + 3);
  }
  return all;
}

std::optional<NewArray> choose_modes(nb::bytes packed, bool in_disc,
                                     Array<const std::complex<double>> whitening, double largest,
                                     u64 first, Array<u8> choices, const Stop& stop) {
  const Law law = unpack<Law>(packed);
  require(i64(whitening.size()) == law.given_count * law.given_count);
  auto modes = (in_disc ? chosen<spectral::Disc>
                        : chosen<spectral::Waves<3>>)(law, whitening.data(), largest, first,
                                                      reinterpret_cast<Choice*>(choices.data()),
                                                      choices.size() / sizeof(Choice), stop);
  if (!modes) return std::nullopt;
  return as_array(std::move(*modes));
}

void place_points(nb::bytes packed, bool in_disc, u64 first, Array<const u8> choices,
                  Array<const double> modes, std::optional<Routines> blas, Array<double> points,
                  const std::string& instruction_set, const Stop& stop) {
  const Law law = unpack<Law>(packed);
  const i64 patterns = choices.size() / sizeof(Choice);
  const Choice* records = reinterpret_cast<const Choice*>(choices.data());
  i64 size = 0;
  for (i64 i = 0; i < patterns; ++i) size += records[i].size;
  require(points.ndim() == 2 && points.shape(1) <= 3 && i64(modes.size()) == 3 * size &&
          i64(points.shape(0)) == size - patterns * law.given_count);
  const nb::gil_scoped_release unlocked;
  work_for<SpectralWork>(instruction_set)
      .place_points({law, in_disc, int(points.shape(1)), first, patterns, records,
                     reinterpret_cast<const Mode*>(modes.data()), blas ? &*blas : nullptr,
                     points.data(), stop.requested});
}

// A point of Ginibre's disc from each mode, by its row of two uniforms.
void disc_points(const std::array<double, 2>& center, double unit, Array<const double> modes,
                 Array<const double> draws, Array<double> points) {
  const size_t count = points.size() / 2;
  require(modes.size() == 3 * count && draws.size() == 2 * count);
  Law law = {};
  law.lower[0] = center[0], law.lower[1] = center[1], law.sides[0] = unit;
  const nb::gil_scoped_release unlocked;
  for (size_t i = 0; i < count; ++i) {
    const double u[4] = {draws.data()[2 * i], draws.data()[2 * i + 1]};
    const Mode* mode = reinterpret_cast<const Mode*>(modes.data()) + i;
    spectral::Disc::write(law, u, mode, 1, points.data() + 2 * i);
  }
}

// A row of consecutive uniforms for each replicate, from its own start.
void uniforms(u64 key, Array<const uint64_t> replicates, Array<const uint64_t> starts,
              Array<double> out) {
  require(out.ndim() == 2 && out.shape(0) == starts.size() && replicates.size() == starts.size());
  const nb::gil_scoped_release unlocked;
  for (size_t row = 0; row < starts.size(); ++row) {
    spectral::Draws draws(key, replicates.data()[row], starts.data()[row]);
    std::generate_n(out.data() + row * out.shape(1), out.shape(1), [&] { return draws.next(); });
  }
}

void piecewise_values(Array<const double> edges, Array<const double> series, Array<const double> x,
                      Array<double> out) {
  const Piecewise table = {edges.data(), series.data(), i64(edges.size()) - 1};
  require(i64(series.size()) == table.pieces * Piecewise::terms && x.size() == out.size());
  const nb::gil_scoped_release unlocked;
  for (size_t i = 0; i < x.size(); ++i) out.data()[i] = value_at(table, x.data()[i]);
}

void hartley(Array<const double> locations, Array<const double> modes, Array<double> out,
             const std::string& instruction_set) {
  require(locations.ndim() == 2 && modes.ndim() == 2 && locations.shape(1) == modes.shape(0) &&
          out.size() == locations.shape(0) * modes.shape(1));
  const nb::gil_scoped_release unlocked;
  work_for<SpectralWork>(instruction_set)
      .hartley({locations.data(), i64(locations.shape(0)), modes.data(), i64(modes.shape(1)),
                int(modes.shape(0)), out.data()});
}

template <class T>
void bind_projection(nb::module_& module, const char* name) {
  nb::class_<Projection<T>>(module, name)
      .def(nb::init<int, const Routines&>())
      .def_prop_ro("left", &Projection<T>::left)
      .def("offer", [](Projection<T>& self, Array<const T> rows, Array<const double> thresholds) {
        require(rows.size() == thresholds.size() * self.size(), "features of the wrong size");
        const nb::gil_scoped_release unlocked;
        return self.offer(rows.data(), thresholds.data(), thresholds.size());
      });
}

std::uintptr_t address_in(nb::capsule capsule) {
  return reinterpret_cast<std::uintptr_t>(capsule.data());
}

}  // namespace

void bind_spectral(nb::module_& module) {
  bind_projection<double>(module, "RealProjection");
  bind_projection<std::complex<double>>(module, "ComplexProjection");
  module.def("address_in", &address_in);
  module.def("choose_modes", &choose_modes);
  module.def("place_points", &place_points, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg().none(), nb::arg(), nb::arg(), nb::arg());
  module.def("disc_points", &disc_points);
  module.def("uniforms", &uniforms);
  module.def("piecewise_values", &piecewise_values);
  module.def("hartley", &hartley);
}

}  // namespace gpudpp::cpu
