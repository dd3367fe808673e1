// Enough of CUDA for a host compiler to build the real kernels, and to run their threads.
#include <algorithm>
#include <numeric>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#define __global__
#define __grid_constant__
#define __launch_bounds__(...)
#define __shared__ static

static thread_local struct {
  unsigned x;
} blockIdx, threadIdx;

// Relaxed, as on a card: it orders no other access, so it hides no race from ThreadSanitizer.
inline unsigned long long atomicAdd(unsigned long long* sum, unsigned long long value) {
  return __atomic_fetch_add(sum, value, __ATOMIC_RELAXED);
}

enum Order { forward, reverse, shuffled, concurrent };

inline std::vector<unsigned> in_order(unsigned count, Order order, unsigned seed) {
  std::vector<unsigned> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  if (order == reverse) std::reverse(numbers.begin(), numbers.end());
  if (order == shuffled) std::shuffle(numbers.begin(), numbers.end(), std::mt19937(seed));
  return numbers;
}

template <class... Parameters, size_t... i>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<i...>) {
  kernel(*static_cast<Parameters*>(arguments[i])...);
}

// Blocks run one after another, since they take turns with the static "shared" memory.
template <class... Parameters>
void launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, void** arguments,
            Order order, unsigned seed) {
  for (unsigned block : in_order(blocks, order, seed)) {
    const std::vector<unsigned> numbers = in_order(threads, order, seed + block);
    // A prime, so that threads a power of two apart never share a host thread.
    const unsigned hosts = order == concurrent ? 7 : 1;
    const auto run = [&](unsigned host) {
      for (unsigned i = host; i < threads; i += hosts) {
        blockIdx.x = block;
        threadIdx.x = numbers[i];
        call(kernel, arguments, std::index_sequence_for<Parameters...>());
      }
    };
    std::vector<std::thread> others;
    for (unsigned host = 1; host < hosts; ++host) others.emplace_back(run, host);
    run(0);
    for (std::thread& other : others) other.join();
  }
}

#define EXPORT(kernel)                                                                 \
  extern "C" void launch_##kernel(unsigned blocks, unsigned threads, void** arguments, \
                                  Order order, unsigned seed) {                        \
    launch(kernel, blocks, threads, arguments, order, seed);                           \
  }
