#define DPP_SET avx512
#include "cpu/tile_work.hpp"

void gpudpp::cpu::avx512_tiles(const TileTask& task) { run_tiles(task); }
