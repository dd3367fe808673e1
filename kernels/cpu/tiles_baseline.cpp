#define DPP_SET baseline
#include "cpu/tile_work.hpp"

void gpudpp::cpu::baseline_tiles(const TileTask& task) { run_tiles(task); }
