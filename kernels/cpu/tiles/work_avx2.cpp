#define DPP_SET avx2
#include "cpu/tiles/work.hpp"

void gpudpp::cpu::avx2_tiles(const TileTask& task) { run_tiles(task); }
