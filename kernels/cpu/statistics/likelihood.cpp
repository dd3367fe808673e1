// The loops over pairs that a fit repeats for every model that it tries.
#include "core/domain.hpp"
#include "cpu/binding.hpp"

namespace gpudpp::cpu {
namespace {

// Rows of (i, j, squared distance) for j <= i. A side is infinite unless the space wraps round.
NewArray close_pairs(Array<const double> points, const std::vector<double>& sides, double reach2) {
  const size_t d = sides.size(), count = points.size() / d;
  std::vector<double> found;
  {
    const nb::gil_scoped_release unlocked;
    for (size_t i = 0; i < count; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        double r2 = 0;
        for (size_t axis = 0; axis < d; ++axis) {
          const double x =
              short_way(points.data()[i * d + axis] - points.data()[j * d + axis], sides[axis]);
          r2 += x * x;
        }
        if (r2 < reach2) found.insert(found.end(), {double(i), double(j), r2});
      }
    }
  }
  return as_array(std::move(found));
}

// Cubic interpolation in a table over distances that rise by the factor exp(step), in place.
void interpolate_in_logs(Array<const double> table, double first2, double step,
                         Array<double> squared) {
  require(table.size() >= 4);
  const nb::gil_scoped_release unlocked;
  for (double *x = squared.data(), *end = x + squared.size(); x < end; ++x) {
    const double wanted = log(larger(*x / first2, 1.0)) / (2 * step);
    const double position = smaller(larger(wanted, 1.0), double(table.size()) - 2.001);
    const double *y = table.data() + i64(position), t = position - double(i64(position));
    const double bend = (2 - t) * (y[-1] - 2 * y[0] + y[1]) + (1 + t) * (y[0] - 2 * y[1] + y[2]);
    *x = y[0] + t * (y[1] - y[0] - (1 - t) * bend / 6);
  }
}

}  // namespace

void bind_likelihood(nb::module_& module) {
  module.def("close_pairs", &close_pairs);
  module.def("interpolate_in_logs", &interpolate_in_logs);
}

}  // namespace gpudpp::cpu
