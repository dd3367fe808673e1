#define DPP_SET baseline
#include "cpu/tiles/work.hpp"

void gpudpp::cpu::baseline_tiles(const TileTask& task) { run_tiles(task); }
