// The Python binding of the summary statistics.
#include "cpu/binding.hpp"

namespace gpudpp::cpu {
namespace {

Batch batch_of(const Window& window, const Array<const double>& locations,
               const Array<const int64_t>& offsets, const Stop& stop) {
  const i64 patterns = i64(offsets.size()) - 1;
  require(patterns >= 0 && offsets.data()[patterns] * window.d <= i64(locations.size()));
  return {window, locations.data(), reinterpret_cast<const i64*>(offsets.data()), patterns,
          stop.requested};
}

void pair_curves(const Window& window, Array<const double> locations, Array<const int64_t> offsets,
                 nb::bytes estimator, int correction, bool by_terms, Array<const double> radii,
                 Array<const double> scales, Array<const double> weights,
                 Array<const double> overlaps, double overlap_step, Array<double> curves,
                 const std::string& instruction_set, const Stop& stop) {
  const Batch batch = batch_of(window, locations, offsets, stop);
  require(overlaps.ndim() == 2);
  const CurveTask task = {unpack<Estimator>(estimator),
                          Correction(correction),
                          by_terms,
                          radii.data(),
                          scales.data(),
                          weights.size() ? weights.data() : nullptr,
                          {overlaps.size() ? overlaps.data() : nullptr, i64(overlaps.shape(0)),
                           i64(overlaps.shape(1)), overlap_step},
                          curves.data()};
  require(i64(scales.size()) == batch.patterns && curves.size() == scales.size() * radii.size() &&
          (!task.weights || weights.size() * window.d == locations.size()));
  const nb::gil_scoped_release unlocked;
  work_for(instruction_set).estimate_curves(batch, task);
}

void nearest_counts(const Window& window, Array<const double> locations,
                    Array<const int64_t> offsets, Array<const double> probes,
                    Array<const double> borders, bool periodic, Array<const double> radii,
                    Array<int64_t> counts, const std::string& instruction_set, const Stop& stop) {
  const Batch batch = batch_of(window, locations, offsets, stop);
  const NearestTask task = {borders.size() ? probes.data() : nullptr,
                            borders.data(),
                            i64(borders.size()),
                            periodic,
                            radii.data(),
                            i32(radii.size()),
                            reinterpret_cast<i64*>(counts.data())};
  require(probes.size() == borders.size() * window.d &&
          counts.size() == batch.patterns * row_count * (radii.size() + 1));
  const nb::gil_scoped_release unlocked;
  work_for(instruction_set).count_nearest(batch, task);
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

NewArray boundary_distances(const Window& window, Array<const double> locations) {
  std::vector<double> distances;
  for_each_location(window, locations,
                    [&](auto p) { distances.push_back(window.boundary_distance(p)); });
  return as_array(std::move(distances));
}

// For each radius, the sum over the locations of the share of their sphere that is inside.
NewArray sphere_shares(const Window& window, Array<const double> locations,
                       Array<const double> radii) {
  std::vector<double> sums(radii.size());
  for_each_location(window, locations, [&](auto p) {
    const double border = window.boundary_distance(p), *r = radii.data();
    for (size_t k = 0; k < sums.size(); ++k) {
      sums[k] += r[k] <= border ? 1 : window.sphere_share(p, r[k]);
    }
  });
  return as_array(std::move(sums));
}

// A row for each angle, of the areas that a polygon loses by shifts of 0, step, 2 step, ...
NewArray lost_by_shifts(const Window& window, Array<const double> angles, double step,
                        size_t count) {
  std::vector<double> lost(angles.size() * count);
  {
    const nb::gil_scoped_release unlocked;
    for (size_t i = 0; i < angles.size(); ++i) {
      lost_areas(window.outline.edges(), angles.data()[i], step, count, &lost[i * count]);
    }
  }
  return as_array(std::move(lost));
}

}  // namespace

void bind_statistics(nb::module_& module) {
  nb::class_<Window>(module, "Window")
      .def(nb::init<int, int, std::array<double, 3>, double, double, std::vector<Segment>>())
      .def("boundary_distances", &boundary_distances)
      .def("sphere_shares", &sphere_shares)
      .def("lost_by_shifts", &lost_by_shifts)
      .def("pair_curves", &pair_curves)
      .def("nearest_counts", &nearest_counts);
}

}  // namespace gpudpp::cpu
