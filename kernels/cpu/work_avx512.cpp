#define DPP_SET avx512
#include "cpu/work.hpp"

const gpudpp::cpu::Work gpudpp::cpu::avx512_work = work;
