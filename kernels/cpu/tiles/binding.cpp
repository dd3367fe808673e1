// The Python binding of the tile sampler.
#include "cpu/binding.hpp"

#include <nanobind/stl/function.h>

#include "cpu/tiles/fronts.hpp"
#include "cpu/tiles/tasks.hpp"

namespace gpudpp::cpu {
namespace {

template <class Record>
nb::bytes packed(const std::vector<Record>& records) {
  return nb::bytes(records.data(), records.size() * sizeof(Record));
}

// The records' bytes where they lie, until the next round. A large pattern has gigabytes in all.
template <class Record>
nb::ndarray<nb::numpy, u8> lent(std::vector<Record>& records, Fronts& owner) {
  return {records.data(), {records.size() * sizeof(Record)}, nb::find(owner)};
}

// The doubles of a team's scratch, of a pivot's whitened conditions and of a panel's products.
template <class T>
std::array<i64, 3> sizes_for(const TileTables& tables) {
  const i64 rows = i64(Matrix<T>::parts) * most_conditions(tables);
  return {Scratch<T>(tables, nullptr, 0).size, rows * Whitened<T>::most_columns(tables),
          2 * rows * tables.seen};
}

void run_tile_step(int step, nb::bytes tables, nb::bytes round, bool is_complex, i32 tasks,
                   i32 team, Array<i32> taken, [[maybe_unused]] const std::string& set) {
  const TileTask task = {unpack<TileTables>(tables),
                         unpack<TileRound>(round),
                         TileStep(step),
                         is_complex,
                         tasks,
                         team,
                         taken.data()};
  const nb::gil_scoped_release unlocked;
  work_for<TileWork>(set).run_tiles(task);
}

void make_fronts(Fronts* self, nb::bytes tables, std::uintptr_t links, i64 block_size,
                 Array<const i32> starts, Array<const u8> contacts, u64 first, i32 patterns) {
  const Contact* all = reinterpret_cast<const Contact*>(contacts.data());
  require(starts.size() > 1 && contacts.size() == starts.data()[starts.size() - 1] * sizeof *all);
  new (self) Fronts(unpack<TileTables>(tables), reinterpret_cast<const double*>(links), block_size,
                    {starts.data(), starts.data() + starts.size()},
                    {all, all + contacts.size() / sizeof *all}, first, patterns);
}

}  // namespace

void bind_tiles(nb::module_& module) {
  using Page = std::tuple<std::uintptr_t, i64>;
  nb::class_<Fronts>(module, "Fronts")
      .def("__init__", &make_fronts)
      .def("begin",
           [](Fronts& self, i64 most_tiles, i64 most_pairs) {
             self.begin(most_tiles, most_pairs);
             return std::tuple(packed(self.pivots), packed(self.panels), packed(self.terms));
           })
      .def("finish", [](Fronts& self, Array<const double> sizes, std::function<Page()> page) {
        {
          const nb::gil_scoped_release unlocked;
          self.finish(sizes.data(), [&] {
            const auto [address, count] = page();
            self.add_blocks(reinterpret_cast<double*>(address), count);
          });
        }
        return std::tuple(lent(self.updates, self), lent(self.pairs, self));
      });
  module.def("tile_sizes", [](nb::bytes tables, bool is_complex) {
    return (is_complex ? sizes_for<Complex<double>>
                       : sizes_for<double>)(unpack<TileTables>(tables));
  });
  module.def("run_tile_step", &run_tile_step);
}

}  // namespace gpudpp::cpu
