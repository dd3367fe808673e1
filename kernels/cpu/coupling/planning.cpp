// The padding of every torus, the slack of every coupling in time, and the plans of many at once.
#include "cpu/coupling/planning.hpp"

#include "coupling/j_table.hpp"
#include "coupling/screening.hpp"
#include "cpu/binding.hpp"
#include "cpu/coupling/tasks.hpp"

namespace gpudpp::cpu {
namespace {

using Reals = std::vector<double>;
using Sides = std::array<double, 3>;

constexpr double sphere_area[] = {0, 2, 2 * M_PI, 4 * M_PI};
constexpr int margins = (margin_octaves << margin_bits) + 1;

// K / rho as a sum of Gaussians.
struct Mixture {
  const double *heights, *scales;
  i64 terms;
  double alpha2;
};

double decay(double x) { return x < 200 ? exp(-x) : 0; }

double images_along(double x, double side, double scale) {
  double sum = 0;
  if (scale > side * side / 4) {
    for (int n = 1; n <= 4; ++n) {
      sum += decay(pow(M_PI * n / side, 2) * scale) * cos(2 * M_PI * n / side * x);
    }
    return sqrt(M_PI * scale) / side * (1 + 2 * sum) - decay(x * x / scale);
  }
  if (scale <= side * side / 400) return 0;
  for (int n : {-3, -2, -1, 1, 2, 3}) sum += decay((x + n * side) * (x + n * side) / scale);
  return sum;
}

// A bound on the sum of K's periodic images between two points of the window, or with no padding
// what they add at 0. A term's images are largest where the points are farthest apart, or at 0 if
// it is wider than the torus. They are summed over the first axis along which they are shifted.
double image_error(const Mixture& kernel, int d, const Sides& window, double padding) {
  double error = 0;
  for (i64 term = 0; term < kernel.terms; ++term) {
    const double scale = kernel.alpha2 * kernel.scales[term];
    double shifted = 0, at_0 = 0, most = 0;
    for (int axis = 0; axis < d; ++axis) {
      const double width = window[axis], side = width + padding, x = smaller(width, side - width);
      if (axis == 0 || width != window[axis - 1]) {
        most = at_0 = images_along(0, side, scale);
        const double wrapped =
            width > side / 2 ? decay(x * x / scale) - decay(width * width / scale) : 0;
        if (padding > 0) most = larger(at_0, images_along(x, side, scale) + wrapped);
      }
      shifted = shifted * (1 + at_0) + most;
    }
    error += kernel.heights[term] * shifted;
  }
  return error;
}

// Model i has the terms from starts[i] to ends[i]. `steps` gets eight times the binary logarithm of
// its padding over alpha.
void pad_tori(Array<const double> heights, Array<const double> scales, Array<const i64> starts,
              Array<const i64> ends, Array<const double> alphas, const Sides& window, int d,
              bool periodic, double tolerance, Array<i64> steps, Array<double> errors) {
  const nb::gil_scoped_release unlocked;
  for (size_t i = 0; i < alphas.size(); ++i) {
    const double alpha = alphas.data()[i];
    const i64 start = starts.data()[i];
    const Mixture kernel = {heights.data() + start, scales.data() + start, ends.data()[i] - start,
                            alpha * alpha};
    i64 low = -32, high = 640;
    double error = periodic ? image_error(kernel, d, window, 0) : infinity();
    while (!periodic && high - low > 1) {
      const i64 middle = (low + high) >> 1;
      const double found = image_error(kernel, d, window, alpha * exp2(double(middle) / 8));
      if (found <= tolerance) error = found;
      (found <= tolerance ? high : low) = middle;
    }
    steps.data()[i] = high, errors.data()[i] = error;
  }
}

double margin_numbered(int i) { return ldexp(1 + i % 4 / 4.0, i / 4 - margin_octaves); }

Reals geometric(double first, double last, size_t count) {
  Reals r(count, first);
  const double ratio = pow(last / first, 1 / double(count - 1));
  for (size_t i = 1; i < count; ++i) r[i] = r[i - 1] * ratio;
  return r;
}

void make_falling(Reals& values) {
  for (size_t i = values.size() - 1; i > 0; --i) values[i - 1] = larger(values[i - 1], values[i]);
}

// Linear interpolation, at distances that only rise.
struct Interpolant {
  const Reals &r, &values;
  size_t i = 0;

  double operator()(double x) {
    while (i + 2 < r.size() && r[i + 1] < x) ++i;
    return values[i] + (values[i + 1] - values[i]) * larger(x - r[i], 0.0) / (r[i + 1] - r[i]);
  }
};

// The slack of a coupling in time, as docs/exactness.md gives it, before any factor of safety.
template <int D>
class Slack {
 public:
  Reals distances, values;

  // `j` gives J at a separation on the torus, in any unit, and `bound` is H.
  template <class J>
  Slack(const J& j, const double* side, double alpha, double bound) : side_(side) {
    for (int axis = 0; axis < D; ++axis) diagonal2_ += side[axis] * side[axis] / 4;
    std::partial_sort_copy(side, side + D, thin_, thin_ + D);

    const double farthest = sqrt(1.001 * diagonal2_), start = smaller(alpha, farthest) / 16;
    const Reals r = geometric(start, farthest, size_t(8 * log2(farthest / start)));
    const double top = j(Point<D>{});
    Reals log_j(r.size());
    for (size_t i = 0; i < r.size(); ++i) log_j[i] = log(largest_at(j, r[i]) / top);
    make_falling(log_j);

    distances = geometric(start, farthest, 8 * r.size());
    const size_t last = distances.size() - 1;
    Reals beyond(distances.size());
    Interpolant here{r, log_j}, nearer{r, log_j};
    for (size_t i = 0; i <= last; ++i) {
      const double x = distances[i], j2 = exp(2 * here(x));
      const size_t below = i - (i > 0), above = i + (i < last);
      beyond[i] = j2 * shell(x) * (distances[above] - distances[below]) / double(above - below);
      const auto thick = std::count_if(thin_, thin_ + D, [&](double length) { return length > x; });
      values.push_back(j2 + exp((larger(double(thick), 1.0) + 3) / 2 * nearer(0.4 * x)));
    }
    double sum = 0;
    for (size_t i = last + 1; i-- > 0;) values[i] += bound * (sum += beyond[i]);
    make_falling(values);
  }

  // For each margin, the squared distance beyond which the slack is below it.
  void write_reach(double safety, double* reach2) const {
    size_t enough = 0;
    for (int i = margins - 1; i >= 0; --i) {
      const double margin = margin_numbered(i);
      while (enough < values.size() && safety * values[enough] > margin) ++enough;
      const double r = enough < values.size() ? distances[enough] : infinity();
      reach2[i] = smaller(r * r, 1.001 * diagonal2_);
    }
  }

 private:
  // The largest J at this distance, sought along the axes and the diagonal.
  template <class J>
  double largest_at(const J& j, double r) const {
    Point<D> x;
    for (int a = 0; a < D; ++a) x.x[a] = side_[a] / 2 * smaller(r / sqrt(diagonal2_), 1.0);
    double largest = j(x);
    for (int axis = 0; axis < D; ++axis) {
      const double along = smaller(r, side_[axis] / 2);
      const double across = sqrt((r * r - along * along) / larger(D - 1, 1));
      for (int a = 0; a < D; ++a) x.x[a] = smaller(a == axis ? along : across, side_[a] / 2);
      if (squared_length(x) > 0.8 * r * r) largest = larger(largest, j(x));
    }
    return larger(largest, 1e-100);
  }

  // The area at distance r: that of a sphere, or of a lower one times the thin sides.
  double shell(double r) const {
    double least = infinity(), section = 1;
    for (int n = 0; n < D; section *= thin_[n++]) {
      least = smaller(least, section * sphere_area[D - n] *
                                 (D - n == 3   ? r * r
                                  : D - n == 2 ? r
                                               : 1));
    }
    return least;
  }

  const double* side_;
  double thin_[D];        // the sides, in rising order
  double diagonal2_ = 0;  // from the middle to a corner
};

// Return the distances, the slack at each, and the reach, for a J that is a sum of Gaussians.
auto slack_of(Array<const double> heights, Array<const double> scales, Array<const double> sides,
              double alpha, double bound, double safety) {
  Reals distances, values, reach2(margins);
  in_dimension(int(sides.size()), [&](auto d) {
    const nb::gil_scoped_release unlocked;
    const auto j = [&](const auto& x) {
      double sum = 0;
      for (size_t term = 0; term < heights.size(); ++term) {
        double product = heights.data()[term];
        const double scale = scales.data()[term];
        for (size_t axis = 0; axis < sides.size(); ++axis) {
          const double along = x.x[axis];
          product *= decay(along * along / scale) + images_along(along, sides.data()[axis], scale);
        }
        sum += product;
      }
      return sum;
    };
    const Slack<d> slack(j, sides.data(), alpha, bound);
    slack.write_reach(safety, reach2.data());
    distances = slack.distances, values = slack.values;
  });
  return std::make_tuple(distances, values, reach2);
}

template <int D>
class Planner {
 public:
  // The domain comes with its sides and its table's shape, and the table holds J / rho.
  Planner(Domain& domain, double* reals, Planned& planned)
      : domain_(domain), reals_(reals), planned_(planned) {}

  void plan(double negligible, int most_images, double safety) {
    if (!cut_table(negligible, most_images)) return;
    const double top = j_at({});
    for (i32 i = 0; i < radial_terms * domain_.radial_last_row; ++i) reals_[i] *= 1 / top;
    planned_.bound = planned_.rho * top;
    bound_images();
    const auto j = [&](const Point<D>& x) { return j_at(x); };
    Slack<D>(j, domain_.side, planned_.alpha, planned_.bound)
        .write_reach(safety, reals_ + domain_.reach_at);
  }

 private:
  double j_at(const Point<D>& x) const { return j_between(domain_, {reals_, nullptr}, x, {}); }

  // End the table where J is negligible. Returns whether few enough images are within that range.
  bool cut_table(double negligible, int most_images) {
    i32 last = domain_.radial_last_row;
    while (last > 1 && magnitude(reals_[radial_terms * (last - 1)]) < negligible / 8) --last;
    if (last == domain_.radial_last_row) return false;
    domain_.radial_last_row = last;
    std::fill_n(reals_ + radial_terms * last, radial_terms, 0.0);
    const double edge = ldexp(1 + last % 8 / 8.0, last / 8) - 1;
    const double range = sqrt(domain_.radial_shift * edge / domain_.radial_scale);
    const double shortest = *std::min_element(domain_.side, domain_.side + D);
    const double rings = larger(ceil(range / shortest - 0.5), 1.0);
    if (pow(2 * rings + 1, D) > most_images) return false;
    domain_.image_rings = i32(rings);
    domain_.images_start2 = pow(larger(shortest - range, 0.0), 2);
    return true;
  }

  // J falls with distance, and each image is nearest at the far corner.
  void bound_images() {
    const i32 across = 2 * domain_.image_rings + 1, count = i32(pow(across, D));
    for (i32 image = 0; image < count; ++image) {
      double r2 = 0;
      for (i32 axis = 0, rest = image; axis < D; ++axis, rest /= across) {
        const double x = larger(abs(rest % across - across / 2) - 0.5, 0.0) * domain_.side[axis];
        r2 += x * x;
      }
      if (r2 > 0) planned_.images += magnitude(nearest_image(domain_, {reals_, nullptr}, r2));
    }
  }

  Domain& domain_;
  double* reals_;
  Planned& planned_;
};

void plan_couplings(Array<u8> variants, Array<double> reals, Array<u8> planned, double negligible,
                    int most_images, double safety) {
  const size_t count = variants.size() / sizeof(Variant);
  require(planned.size() == count * sizeof(Planned));
  const nb::gil_scoped_release unlocked;
  for (size_t i = 0; i < count; ++i) {
    Variant& variant = reinterpret_cast<Variant*>(variants.data())[i];
    in_dimension(variant.domain.d, [&](auto d) {
      Planner<d>(variant.domain, reals.data() + variant.reals_at,
                 reinterpret_cast<Planned*>(planned.data())[i])
          .plan(negligible, most_images, safety);
    });
  }
}

// J's nearest image at a row of squared distances for each variant, in their place.
void radial_values(Array<const u8> variants, Array<const double> reals, Array<double> r2) {
  const size_t count = variants.size() / sizeof(Variant), each = count ? r2.size() / count : 0;
  const nb::gil_scoped_release unlocked;
  for (size_t i = 0; i < count; ++i) {
    const auto variant = loaded<Variant>(variants.data() + i * sizeof(Variant));
    for (double *x = r2.data() + i * each, *end = x + each; x < end; ++x) {
      *x = nearest_image(variant.domain, {reals.data() + variant.reals_at, nullptr}, *x);
    }
  }
}

}  // namespace

void bind_planning(nb::module_& module) {
  module.def("pad_tori", &pad_tori);
  module.def("slack_of", &slack_of);
  module.def("plan_couplings", &plan_couplings);
  module.def("radial_values", &radial_values);
}

}  // namespace gpudpp::cpu
