// The Python binding of the tabled bases, the matrix models, and the sampler that needs no modes.
#include "cpu/binding.hpp"
#include "cpu/spectral/projection.hpp"
#include "cpu/spectral/tasks.hpp"
#include "spectral/tabled.hpp"

namespace gpudpp::cpu {
namespace {

using spectral::Choice, spectral::Tabled;

// `Number` is the kernels' type for the `Entry` that BLAS takes.
template <class Number, class Entry>
double* place_pattern(const spectral::TabledProposals<Number>& proposals, double ceiling,
                      const Routines& blas, double* out, const Stop& stop) {
  const Tabled& t = proposals.basis.t;
  const i64 size = proposals.basis.size;
  std::vector<Entry> features;
  std::vector<double> points, thresholds;
  Projection<Entry> projection(int(size), blas);
  for (i64 first = 0; projection.left() > 0 && !stop.requested;) {
    const i64 count = projection.wanted(t.is_relative ? double(size) : ceiling);
    features.resize(count * size), points.resize(count * t.d), thresholds.resize(count);
    for (i64 row = 0; row < count; ++row) {
      const double mark = proposals.point(first + row, &points[row * t.d]);
      Entry* entries = &features[row * size];
      proposals.basis.features(&points[row * t.d], reinterpret_cast<Number*>(entries));
      thresholds[row] = mark * (t.is_relative ? projection.squared_length(entries, size) : ceiling);
    }
    for (const i64 row : projection.offer(features.data(), thresholds.data(), count)) {
      if (first + row >= t.given_count) out = std::copy_n(&points[row * t.d], t.d, out);
    }
    first += count;
  }
  return out;
}

void place_tabled(nb::bytes packed, bool is_complex, u64 first, Array<const u8> choices,
                  Array<const double> modes, const Routines& blas, Array<double> points,
                  const Stop& stop) {
  const Tabled t = unpack<Tabled>(packed);
  const i64 patterns = choices.size() / sizeof(Choice);
  const Choice* records = reinterpret_cast<const Choice*>(choices.data());
  i64 size = 0;
  for (i64 i = 0; i < patterns; ++i) size += records[i].size;
  require(i64(modes.size()) == t.stride * size &&
          i64(points.size()) == t.d * (size - patterns * t.given_count));
  const nb::gil_scoped_release unlocked;
  const double* chosen = modes.data();
  double* out = points.data();
  for (i64 i = 0; i < patterns && !stop.requested; chosen += t.stride * records[i++].size) {
    const auto [drawn, ceiling, count] = records[i];
    out = is_complex ? place_pattern<Complex64, std::complex<double>>(
                           {{t, chosen, count}, first + i, drawn}, ceiling, blas, out, stop)
                     : place_pattern<double, double>({{t, chosen, count}, first + i, drawn},
                                                     ceiling, blas, out, stop);
  }
}

// An ensemble's proposal from each mode, by its row of four uniforms.
void tabled_points(nb::bytes packed, Array<const double> modes, Array<const double> draws,
                   Array<double> points) {
  const Tabled t = unpack<Tabled>(packed);
  require(draws.size() == 4 * modes.size() && points.size() == t.d * modes.size());
  const nb::gil_scoped_release unlocked;
  for (size_t i = 0; i < modes.size(); ++i) {
    const double* u = draws.data() + 4 * i;
    const spectral::TabledBasis<double> basis = {t, modes.data() + i, 1};
    basis.propose({u[0], u[1], u[2], u[3]}, points.data() + t.d * i);
  }
}

void matrix_points(nb::bytes packed, u64 first, Array<double> points,
                   const std::string& instruction_set, const Stop& stop) {
  const auto model = unpack<spectral::MatrixModel>(packed);
  require(points.size() % model.n == 0);
  const nb::gil_scoped_release unlocked;
  work_for<SpectralWork>(instruction_set)
      .matrix_points({model, first, i64(points.size()) / model.n, points.data(), stop.requested});
}

// Decide the items of each marginal kernel in turn, which leaves its lower triangle as L D L*. An
// item is in if its entry of D is positive. See gpudpp/_engines/reference/in_turn.py.
template <class T>
void decide_in_turn(Array<T> kernels, Array<const double> uniforms) {
  require(uniforms.ndim() == 2 && kernels.size() == uniforms.size() * uniforms.shape(1));
  const size_t n = uniforms.shape(1);
  const nb::gil_scoped_release unlocked;
  std::vector<T> column(n);
  for (size_t pattern = 0; pattern < uniforms.shape(0); ++pattern) {
    T* a = kernels.data() + pattern * n * n;
    for (size_t k = 0; k < n; ++k) {
      const double chance = std::real(a[k * n + k]);
      const double pivot = chance - !(uniforms.data()[pattern * n + k] < chance);
      a[k * n + k] = pivot;
      for (size_t i = k + 1; i < n; ++i) {
        column[i] = a[i * n + k];
        if constexpr (!std::is_same_v<T, double>) column[i] = std::conj(column[i]);
        const T factor = a[i * n + k] /= pivot;
        for (size_t j = k + 1; j <= i; ++j) a[i * n + j] -= factor * column[j];
      }
    }
  }
}

}  // namespace

void bind_tabled(nb::module_& module) {
  module.def("place_tabled", &place_tabled);
  module.def("tabled_points", &tabled_points);
  module.def("matrix_points", &matrix_points);
  module.def("decide_in_turn", &decide_in_turn<double>, nb::arg().noconvert(), nb::arg());
  module.def("decide_in_turn", &decide_in_turn<std::complex<double>>, nb::arg().noconvert(),
             nb::arg());
}

}  // namespace gpudpp::cpu
