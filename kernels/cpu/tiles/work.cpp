// The tile sampler's steps, for one instruction set.
#include "cpu/work.hpp"

#include "cpu/tiles/tasks.hpp"
#include "tiles/steps.hpp"

namespace gpudpp::cpu {
namespace {

struct Alone {
  template <class Visit>
  void each(i32 rows, i32 columns, const Visit& visit) const {
    for (i32 i = 0; i < rows; ++i) {
      for (i32 j = 0; j < columns; ++j) visit(i, j);
    }
  }
};

template <class T>
void run_tasks(const TileTask& task) {
  const tiles::Scratch<T> scratch(task.tables, task.round.scratch, task.team);
  // Updates are short, and those in a row share a panel.
  const i32 run = task.step == TileStep::updates ? 16 : 1;
  for (i32 first; (first = __atomic_fetch_add(task.taken, run, __ATOMIC_RELAXED)) < task.tasks;) {
    if (task.step == TileStep::pivots) {
      tiles::run_pivot(Alone{}, task.tables, task.round, first, scratch);
    } else if (task.step == TileStep::panels) {
      tiles::run_panel(Alone{}, task.tables, task.round, first, scratch);
    } else {
      for (i32 i = first; i < smaller(first + run, task.tasks); ++i) {
        tiles::run_update<T>(Alone{}, task.tables, task.round, i);
      }
    }
  }
}

void run_tiles(const TileTask& task) {
  (task.is_complex ? run_tasks<Complex<double>> : run_tasks<double>)(task);
}

constexpr TileWork work = {run_tiles};

}  // namespace

DPP_PROVIDE(TileWork, work);

}  // namespace gpudpp::cpu
