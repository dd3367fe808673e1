#define DPP_SET avx512
#include "cpu/tiles/work.hpp"

void gpudpp::cpu::avx512_tiles(const TileTask& task) { run_tiles(task); }
