// What kernels that are built for the host ask of scheduler.cpp.
#pragma once

#include <cstddef>

namespace emulator {

struct Index {
  unsigned x;
};

enum Order { forward, reverse, shuffled };
enum Exchange { shuffle, shuffle_up, ballot };

struct Launch {
  unsigned blocks, threads;
  size_t shared_bytes;
  Order order;
  unsigned seed;
};

extern Index thread_index, block_index, grid_size;

// Returns what went wrong, or null.
const char* run(const Launch& launch, void (*thread)(void*), void* argument);

// `line` tells one call from another, since all who meet must be at the same.
void barrier(bool of_warp, int line);
unsigned exchange(Exchange kind, unsigned mask, unsigned value, unsigned lane, int line);
void perhaps_yield();
void* shared(size_t bytes);
void* dynamic_shared();
long long clock();

}  // namespace emulator
