#define DPP_SET baseline
#include "cpu/work.hpp"

const gpudpp::cpu::Work gpudpp::cpu::baseline_work = work;
