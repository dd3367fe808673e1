// The Python binding of the summary statistics.
#include "cpu/binding.hpp"

#include <nanobind/stl/map.h>

#include "cpu/statistics/geometry.hpp"
#include "cpu/statistics/lost_areas.hpp"
#include "cpu/statistics/tasks.hpp"

namespace gpudpp::cpu {
namespace {

Batch batch_of(const Window& window, const Array<const double>& locations,
               const Array<const int64_t>& offsets, const Stop& stop) {
  const i64 patterns = i64(offsets.size()) - 1;
  require(patterns >= 0 && offsets.data()[patterns] * window.d <= i64(locations.size()));
  for (i64 i = 0; i < patterns; ++i) {
    require(offsets.data()[i + 1] - offsets.data()[i] < INT32_MAX - 16, "a pattern of 2^31 points");
  }
  return {window, locations.data(), reinterpret_cast<const i64*>(offsets.data()), patterns,
          stop.requested};
}

void pair_curves(Geometry& geometry, Array<const double> locations, Array<const int64_t> offsets,
                 nb::bytes packed, bool by_terms, Array<const double> radii,
                 Array<const double> scales, Array<const double> weights,
                 Array<const double> overlaps, double overlap_step, Array<double> curves,
                 const std::string& instruction_set, const Stop& stop) {
  const Estimator estimator = unpack<Estimator>(packed);
  require(overlaps.ndim() == 2);
  Window window = geometry.window(estimator.correction == Correction::translation);
  window.overlaps = {overlaps.size() ? overlaps.data() : nullptr, i64(overlaps.shape(0)),
                     i64(overlaps.shape(1)), overlap_step};
  const Batch batch = batch_of(window, locations, offsets, stop);
  const CurveTask task = {estimator,
                          by_terms,
                          radii.data(),
                          scales.data(),
                          weights.size() ? weights.data() : nullptr,
                          curves.data()};
  require(i64(scales.size()) == batch.patterns && curves.size() == scales.size() * radii.size() &&
          (!task.weights || weights.size() * window.d == locations.size()));
  const nb::gil_scoped_release unlocked;
  work_for<StatisticsWork>(instruction_set).estimate_curves(batch, task);
}

void wave_sums(Geometry& geometry, Array<const double> shares, Array<const int64_t> offsets,
               Array<const double> modes, i64 step, Array<const int64_t> starts,
               Array<const int64_t> columns, Array<const double> weights, Array<double> sums,
               const std::string& instruction_set, const Stop& stop) {
  const Batch batch = batch_of(geometry.window(), shares, offsets, stop);
  const WaveTask task = {modes.data(),
                         i64(modes.size()) / batch.window.d,
                         step,
                         reinterpret_cast<const i64*>(starts.data()),
                         reinterpret_cast<const i64*>(columns.data()),
                         weights.data(),
                         i64(starts.size()) - 1,
                         sums.data()};
  require(i64(sums.size()) == batch.patterns * task.rows && columns.size() == weights.size());
  const nb::gil_scoped_release unlocked;
  work_for<StatisticsWork>(instruction_set).sum_waves(batch, task);
}

template <class T>
nb::bytes bytes_of(const std::vector<T>& items) {
  return nb::bytes(reinterpret_cast<const char*>(items.data()), items.size() * sizeof(T));
}

// The record, and the arrays of its outline by their fields' names.
std::tuple<nb::bytes, std::map<std::string, nb::bytes>> packed(Geometry& geometry,
                                                               bool with_slabs) {
  const std::vector<Window> window = {geometry.window(with_slabs)};
  std::map<std::string, nb::bytes> arrays = {{"edges", bytes_of(geometry.edges)},
                                             {"boxes", bytes_of(geometry.boxes)}};
  if (with_slabs) {
    arrays["cuts"] = bytes_of(geometry.cuts);
    arrays["slab_starts"] = bytes_of(geometry.slab_starts);
    arrays["slab_edges"] = bytes_of(geometry.slab_edges);
  }
  return {bytes_of(window), arrays};
}

void nearest_counts(Geometry& geometry, Array<const double> locations, Array<const int64_t> offsets,
                    Array<const double> probes, Array<const double> borders, bool periodic,
                    Array<const double> radii, Array<int64_t> counts,
                    const std::string& instruction_set, const Stop& stop) {
  const Window window = geometry.window();
  const Batch batch = batch_of(window, locations, offsets, stop);
  const NearestTask task = {borders.size() ? probes.data() : nullptr,
                            borders.data(),
                            i64(borders.size()),
                            periodic,
                            radii.data(),
                            i32(radii.size()),
                            reinterpret_cast<i64*>(counts.data())};
  require(probes.size() == borders.size() * window.d &&
          counts.size() == batch.patterns * nearest_rows * (radii.size() + 1));
  const nb::gil_scoped_release unlocked;
  work_for<StatisticsWork>(instruction_set).count_nearest(batch, task);
}

template <class Visit>
void for_each_location(const Window& window, const Array<const double>& locations,
                       const Visit& visit) {
  const nb::gil_scoped_release unlocked;
  in_dimension(window.d, [&](auto d) {
    Point<decltype(d)::value> p;
    for (size_t i = 0; i + d <= locations.size(); i += d) {
      std::copy_n(locations.data() + i, d.value, p.x);
      visit(p);
    }
  });
}

NewArray boundary_distances(Geometry& geometry, Array<const double> locations) {
  const Window window = geometry.window();
  std::vector<double> distances;
  for_each_location(window, locations,
                    [&](auto p) { distances.push_back(boundary_distance(window, p)); });
  return as_array(std::move(distances));
}

// For each radius, the sum over the locations of the share of their sphere that is inside.
NewArray sphere_shares(Geometry& geometry, Array<const double> locations,
                       Array<const double> radii) {
  const Window window = geometry.window();
  std::vector<double> sums(radii.size());
  for_each_location(window, locations, [&](auto p) {
    const double border = boundary_distance(window, p), *r = radii.data();
    for (size_t k = 0; k < sums.size(); ++k) {
      sums[k] += r[k] <= border ? 1 : sphere_share(window, p, r[k]);
    }
  });
  return as_array(std::move(sums));
}

// A row for each angle, of the areas that a polygon loses by shifts of 0, step, 2 step, ...
NewArray lost_by_shifts(const Geometry& geometry, Array<const double> angles, double step,
                        size_t count) {
  std::vector<double> lost(angles.size() * count);
  {
    const nb::gil_scoped_release unlocked;
    for (size_t i = 0; i < angles.size(); ++i) {
      lost_areas(geometry.edges, angles.data()[i], step, count, &lost[i * count]);
    }
  }
  return as_array(std::move(lost));
}

}  // namespace

void bind_statistics(nb::module_& module) {
  nb::class_<Geometry>(module, "Window")
      .def(nb::init<int, int, std::array<double, 3>, double, double,
                    const std::vector<std::array<double, 4>>&>())
      .def("boundary_distances", &boundary_distances)
      .def("sphere_shares", &sphere_shares)
      .def("lost_by_shifts", &lost_by_shifts)
      .def("packed", &packed)
      .def("wave_sums", &wave_sums)
      .def("pair_curves", &pair_curves)
      .def("nearest_counts", &nearest_counts);
}

}  // namespace gpudpp::cpu
