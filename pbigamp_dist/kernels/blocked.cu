// The twin of blocked.py, on the same layout. VALUE is the stored type of the entries.
// A block of threads takes RUN consecutive nonzeros.

struct alignas(2 * sizeof(number)) paired {
    number mean;
    real var;
};

// Columns whose sums a block of threads keeps in shared memory.
constexpr int WINDOW = 1024;

INLINE real widen(int8 x) { return x; }
INLINE real widen(float x) { return x; }
INLINE real widen(double x) { return x; }
INLINE cplx widen(float2 x) { return {(real)x.x, (real)x.y}; }
INLINE cplx widen(double2 x) { return {(real)x.x, (real)x.y}; }

// The last block that starts at or before nonzero n.
INLINE offset block_of(const offset* starts, offset blocks, offset n) {
    offset low = 0, high = blocks;
    while (high - low > 1) {
        offset middle = (low + high) / 2;
        (starts[middle] <= n ? low : high) = middle;
    }
    return low;
}

INLINE void add_to(paired* target, number mean, real var) {
    add_to(&target->mean, mean);
    add_to(&target->var, var);
}

// Neighbours read neighbouring columns of x. The shard's z is small enough for the L2 cache,
// where its atomics are resolved.
extern "C" __global__ void forward(
    const unsigned* index, const VALUE* values, const offset* starts, const offset* bases,
    offset blocks, offset bits, const paired* x, paired* z
) {
    offset first = starts[0] + (offset)blockIdx.x * RUN;
    offset last = first + RUN < starts[blocks] ? first + RUN : starts[blocks];
    offset block = block_of(starts, blocks, first);
    for (offset n = first + threadIdx.x; n < last; n += blockDim.x) {
        while (starts[block + 1] <= n) ++block;
        offset code = index[n];
        auto weight = widen(values[n]);
        paired source = x[bases[block] + (code & ((1ll << bits) - 1))];
        add_to(z + (code >> bits), weight * source.mean, overlap(weight, weight) * source.var);
    }
}

// A run covers few columns, so it adds them up in shared memory, and each reaches x once.
extern "C" __global__ void adjoint(
    const unsigned* index, const VALUE* values, const offset* starts, const offset* bases,
    offset blocks, offset bits, paired* x, const paired* s
) {
    __shared__ paired window[WINDOW];
    for (int k = threadIdx.x; k < WINDOW; k += blockDim.x) window[k] = paired{};
    __syncthreads();

    offset first = starts[0] + (offset)blockIdx.x * RUN, mask = (1ll << bits) - 1;
    offset last = first + RUN < starts[blocks] ? first + RUN : starts[blocks];
    offset block = block_of(starts, blocks, first);
    offset origin = (bases[block] + (index[first] & mask)) / BUCKET * BUCKET;
    for (offset n = first + threadIdx.x; n < last; n += blockDim.x) {
        while (starts[block + 1] <= n) ++block;
        offset code = index[n], column = bases[block] + (code & mask);
        auto weight = widen(values[n]);
        paired source = s[code >> bits];
        number mean = conjugate(weight) * source.mean;
        real var = overlap(weight, weight) * source.var;
        if (column >= origin && column < origin + WINDOW) {
            add_to(window + (column - origin), mean, var);
        } else {
            add_to(x + column, mean, var);
        }
    }
    __syncthreads();

    // Places that nothing was added to may lie beyond the end of x.
    for (int k = threadIdx.x; k < WINDOW; k += blockDim.x) {
        paired sum = window[k];
        if (sum.var != 0 || is_nonzero(sum.mean)) add_to(x + origin + k, sum.mean, sum.var);
    }
}
