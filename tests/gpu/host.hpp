// Runs a .cu file on the host. A block's threads are fibers that take turns at each barrier, and
// blocks run on several real threads, so that atomics on global memory are contended.
// Warps, and the memory model beyond that, are not modelled.
#include <ucontext.h>

#include <atomic>
#include <cmath>
#include <cstddef>
#include <functional>
#include <memory>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static thread_local

struct Index { unsigned x; };
struct alignas(8) float2 { float x, y; };
struct alignas(16) double2 { double x, y; };
static thread_local Index threadIdx, blockIdx, blockDim, gridDim;

template <typename T> T atomicAdd(T* target, T x) { return std::atomic_ref<T>(*target).fetch_add(x); }
inline float rsqrtf(float x) { return 1 / std::sqrt(x); }

namespace host {
constexpr size_t STACK = 32768;
constexpr unsigned CORES = 3;
static thread_local ucontext_t scheduler, *running;
static thread_local const std::function<void()>* body;
static thread_local bool returned;

static void enter() {
    (*body)();
    returned = true;
}

static void run_blocks(unsigned first, unsigned blocks, unsigned threads, const std::function<void()>& kernel) {
    std::vector<ucontext_t> fibers(threads);
    std::unique_ptr<char[]> stacks(new char[threads * STACK]);
    body = &kernel, blockDim.x = threads, gridDim.x = blocks;
    for (blockIdx.x = first; blockIdx.x < blocks; blockIdx.x += CORES) {
        std::vector<bool> done(threads);
        for (unsigned n = 0; n < threads; ++n) {
            getcontext(&fibers[n]);
            fibers[n].uc_stack = {stacks.get() + n * STACK, 0, STACK};
            fibers[n].uc_link = &scheduler;
            makecontext(&fibers[n], enter, 0);
        }
        // The order alternates, so that a missing barrier shows.
        for (unsigned left = threads, turn = blockIdx.x; left; ++turn) {
            for (unsigned k = 0; k < threads; ++k) {
                unsigned n = threadIdx.x = turn % 2 ? threads - 1 - k : k;
                if (done[n]) continue;
                running = &fibers[n], returned = false;
                swapcontext(&scheduler, running);
                if (returned) done[n] = true, --left;
            }
        }
    }
}

// As in a real launch, each argument comes as the address of its bytes. False if their sizes are wrong.
template <typename... A>
bool launch(void (*kernel)(A...), unsigned blocks, unsigned threads, void** arguments, size_t* sizes, size_t count) {
    size_t n = 0;
    if (count != sizeof...(A) || !((sizes[n++] == sizeof(A)) && ...)) return false;
    std::function<void()> call = [&] {
        [&]<size_t... I>(std::index_sequence<I...>) { kernel(*static_cast<A*>(arguments[I])...); }(std::index_sequence_for<A...>{});
    };
    std::vector<std::jthread> cores;
    for (unsigned core = 1; core < CORES && core < blocks; ++core) cores.emplace_back(run_blocks, core, blocks, threads, std::cref(call));
    run_blocks(0, blocks, threads, call);
    return true;
}
}  // namespace host

inline void __syncthreads() { swapcontext(host::running, &host::scheduler); }

#define EXPORT(name) \
    extern "C" bool launch_##name(unsigned blocks, unsigned threads, void** arguments, size_t* sizes, size_t count) { \
        return host::launch(name, blocks, threads, arguments, sizes, count); \
    }
