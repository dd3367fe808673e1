// Runs a grid on one host thread. Each of its threads is a fibre, which gives way at barriers,
// shuffles and ballots, and in the shuffled order at atomics too.
//
// ThreadSanitizer is told of every fibre, and of no order among them but a launch's and a
// barrier's. So it reports a race whether or not this run's order shows it. This file is never
// instrumented.
#include "scheduler.hpp"

#include <ucontext.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <numeric>
#include <random>
#include <vector>

extern "C" {
[[gnu::weak]] void* __tsan_create_fiber(unsigned flags);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void __tsan_switch_to_fiber(void* fiber, unsigned flags);
[[gnu::weak]] void __tsan_acquire(void* address);
[[gnu::weak]] void __tsan_release(void* address);
}

namespace emulator {

Index thread_index, block_index, grid_size;

namespace {

constexpr unsigned most_fibres = 256, warp_size = 32;
constexpr size_t stack_bytes = 1 << 18;

struct Fibre;

// The threads of a block or a warp. Two generations take turns, since the first to leave one
// meeting may reach the next before the last has left.
struct Meeting {
  std::vector<Fibre*> arrived;
  int line = 0, generation = 0;
  unsigned values[2][warp_size];
  long edges[2];
};

struct Block {
  unsigned number, running, first_fibre;
  void *shared = nullptr, *dynamic_shared = nullptr;
  Meeting all, warps[most_fibres / warp_size];
};

struct Fibre {
  void* jump[5];
  void* checker = nullptr;
  char* stack = nullptr;
  bool has_begun = false, has_ended = false;
  Block* block;
  unsigned thread;
};

Fibre fibres[most_fibres], host, *current;
std::deque<Fibre*> runnable;
Launch launch;
void (*body)(void*);
void* argument;
const char* fault;
std::minstd_rand chance;
long long switches;
long start_edge, end_edge;

void acquire(void* edge) {
  if (__tsan_acquire) __tsan_acquire(edge);
}

void release(void* edge) {
  if (__tsan_release) __tsan_release(edge);
}

void fibre_main();

// swapcontext would make a system call at every switch.
[[gnu::noinline]] void enter(Fibre& to) {
  if (to.checker) __tsan_switch_to_fiber(to.checker, /*no order*/ 1);
  if (to.has_begun) __builtin_longjmp(to.jump, 1);
  to.has_begun = true;
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {to.stack, 0, stack_bytes};
  makecontext(&context, fibre_main, 0);
  setcontext(&context);
}

[[gnu::noinline]] void switch_to(Fibre& to, Fibre& from) {
  if (!__builtin_setjmp(from.jump)) enter(to);
}

void give_way() { switch_to(host, *current); }

void fibre_main() {
  for (;;) {
    acquire(&start_edge);
    body(argument);
    release(&end_edge);
    current->has_ended = true;
    give_way();
  }
}

void fail(const char* what) {
  fault = what;
  give_way();
}

void make_runnable(std::vector<Fibre*>& some) {
  std::sort(some.begin(), some.end(), [](Fibre* a, Fibre* b) {
    return launch.order == reverse ? a->thread > b->thread : a->thread < b->thread;
  });
  runnable.insert(runnable.end(), some.begin(), some.end());
  some.clear();
}

void meet(Meeting& meeting, unsigned size, int line) {
  if (!meeting.arrived.empty() && meeting.line != line) fail("threads wait at different places");
  meeting.line = line;
  meeting.arrived.push_back(current);
  if (meeting.arrived.size() == size) {
    meeting.generation ^= 1;
    make_runnable(meeting.arrived);
  }
  give_way();
}

// Of exactly this size, so that AddressSanitizer sees its end.
void* rubbish(size_t bytes) {
  void* memory;
  return posix_memalign(&memory, 16, bytes) ? nullptr : std::memset(memory, 0xA5, bytes);
}

void start(Block& block, unsigned number, unsigned first_fibre) {
  block.number = number, block.running = launch.threads, block.first_fibre = first_fibre;
  std::vector<Fibre*> threads;
  for (unsigned thread = 0; thread < launch.threads; ++thread) {
    // One fibre's threads cannot race, so the same thread of two blocks gets different ones.
    Fibre& fibre = fibres[first_fibre + (thread + number) % launch.threads];
    if (!fibre.stack) {
      fibre.stack = static_cast<char*>(std::malloc(stack_bytes));
      if (__tsan_create_fiber) fibre.checker = __tsan_create_fiber(0);
    }
    fibre.block = &block, fibre.thread = thread, fibre.has_ended = false;
    threads.push_back(&fibre);
  }
  make_runnable(threads);
}

}  // namespace

const char* run(const Launch& given, void (*thread)(void*), void* its_argument) {
  if (given.threads % warp_size || given.threads > most_fibres) return "a block of another size";
  launch = given, body = thread, argument = its_argument, fault = nullptr;
  grid_size.x = launch.blocks;
  chance.seed(launch.seed + 1);
  host.has_begun = true;
  if (__tsan_get_current_fiber) host.checker = __tsan_get_current_fiber();
  std::vector<unsigned> numbers(launch.blocks);
  std::iota(numbers.begin(), numbers.end(), 0);
  if (launch.order == reverse) std::reverse(numbers.begin(), numbers.end());
  if (launch.order == shuffled) std::shuffle(numbers.begin(), numbers.end(), chance);

  release(&start_edge);
  std::deque<Block> blocks;
  const auto start_next = [&](unsigned first_fibre) {
    const size_t next = blocks.size();
    if (next < launch.blocks) start(blocks.emplace_back(), numbers[next], first_fibre);
  };
  for (unsigned i = 0; i + launch.threads <= most_fibres; i += launch.threads) start_next(i);
  for (; !runnable.empty() && !fault; ++switches) {
    if (launch.order == shuffled) std::swap(runnable.front(), runnable[chance() % runnable.size()]);
    current = runnable.front();
    runnable.pop_front();
    thread_index.x = current->thread, block_index.x = current->block->number;
    switch_to(*current, host);
    if (current->has_ended && --current->block->running == 0)
      start_next(current->block->first_fibre);
  }
  acquire(&end_edge);

  for (Block& block : blocks) {
    if (block.running && !fault) fault = "threads wait for others that never come";
    std::free(block.shared);
    std::free(block.dynamic_shared);
  }
  runnable.clear();
  for (Fibre& fibre : fibres) fibre.has_begun &= !fault;
  return fault;
}

void barrier(bool of_warp, int line) {
  Block& block = *current->block;
  Meeting& meeting = of_warp ? block.warps[current->thread / warp_size] : block.all;
  long* edge = meeting.edges + meeting.generation;
  release(edge);
  meet(meeting, of_warp ? warp_size : launch.threads, line);
  acquire(edge);
}

// As on a GPU, this orders no access to memory.
unsigned exchange(Exchange kind, unsigned mask, unsigned value, unsigned lane, int line) {
  if (mask != 0xffffffffu) fail("only whole warps are emulated");
  const unsigned this_lane = current->thread % warp_size;
  Meeting& meeting = current->block->warps[current->thread / warp_size];
  unsigned* values = meeting.values[meeting.generation];
  values[this_lane] = value;
  meet(meeting, warp_size, line);
  if (kind == shuffle) return values[lane % warp_size];
  if (kind == shuffle_up) return values[this_lane >= lane ? this_lane - lane : this_lane];
  unsigned votes = 0;
  for (unsigned i = 0; i < warp_size; ++i) votes |= unsigned(values[i] != 0) << i;
  return votes;
}

void perhaps_yield() {
  if (launch.order != shuffled || chance() % 4) return;
  runnable.push_back(current);
  give_way();
}

void* shared(size_t bytes) {
  void*& memory = current->block->shared;
  return memory ? memory : memory = rubbish(bytes);
}

void* dynamic_shared() {
  void*& memory = current->block->dynamic_shared;
  return memory ? memory : memory = rubbish(launch.shared_bytes);
}

long long clock() { return 16 * switches; }

}  // namespace emulator
