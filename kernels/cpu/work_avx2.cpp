#define DPP_SET avx2
#include "cpu/work.hpp"

const gpudpp::cpu::Work gpudpp::cpu::avx2_work = work;
