// The twin of blocked.py, on the same layout. VALUE is the stored type of the entries.
// A block of threads takes RUN consecutive nonzeros.

struct alignas(2 * sizeof(number)) paired {
    number mean;
    real var;
};

// Rows or columns whose sums a block of threads keeps in shared memory.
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

// Sums that a block of threads keeps in shared memory, for the places of `target` from `origin` on.
// Terms for other places go straight to the target.
struct Window {
    paired *sums, *target;
    offset origin;

    INLINE void open() const {
        for (int k = threadIdx.x; k < WINDOW; k += blockDim.x) sums[k] = paired{};
        __syncthreads();
    }

    INLINE void add(offset place, number mean, real var) const {
        bool inside = place >= origin && place < origin + WINDOW;
        add_to(inside ? sums + (place - origin) : target + place, mean, var);
    }

    // Places that nothing was added to may lie beyond the end of the target.
    INLINE void close() const {
        __syncthreads();
        for (int k = threadIdx.x; k < WINDOW; k += blockDim.x) {
            paired sum = sums[k];
            if (sum.var != 0 || is_nonzero(sum.mean)) add_to(target + origin + k, sum.mean, sum.var);
        }
    }
};

// A run covers few columns if the nonzeros are sorted by column, and few rows if they go row by row.
// The window lies over those. Each direction suits one order, and is correct for both.
template <bool ADJOINT>
INLINE void sweep(
    const unsigned* index, const VALUE* values, const offset* starts, const offset* bases,
    offset blocks, offset bits, paired* x, paired* z
) {
    __shared__ paired sums[WINDOW];
    offset first = starts[0] + (offset)blockIdx.x * RUN, mask = (1ll << bits) - 1;
    offset last = smaller(first + RUN, starts[blocks]);
    offset block = block_of(starts, blocks, first), lead = index[first];
    Window window{sums, ADJOINT ? x : z, ADJOINT ? (bases[block] + (lead & mask)) / BUCKET * BUCKET : lead >> bits};
    window.open();
    for (offset n = first + threadIdx.x; n < last; n += blockDim.x) {
        while (starts[block + 1] <= n) ++block;
        offset code = index[n], row = code >> bits, column = bases[block] + (code & mask);
        auto weight = widen(values[n]);
        paired source = ADJOINT ? z[row] : x[column];
        number mean = (ADJOINT ? conjugate(weight) : weight) * source.mean;
        window.add(ADJOINT ? column : row, mean, overlap(weight, weight) * source.var);
    }
    window.close();
}

extern "C" __global__ void forward(
    const unsigned* index, const VALUE* values, const offset* starts, const offset* bases,
    offset blocks, offset bits, paired* x, paired* z
) {
    sweep<false>(index, values, starts, bases, blocks, bits, x, z);
}

extern "C" __global__ void adjoint(
    const unsigned* index, const VALUE* values, const offset* starts, const offset* bases,
    offset blocks, offset bits, paired* x, paired* z
) {
    sweep<true>(index, values, starts, bases, blocks, bits, x, z);
}

// The forward product on a second copy of the nonzeros, as CSR. A thread has a row to itself, and
// adds it up in registers.
extern "C" __global__ void forward_rows(
    const unsigned* pointers, const unsigned* columns, const VALUE* values, offset rows,
    const paired* x, paired* z
) {
    offset row = thread_number();
    if (row >= rows) return;
    paired sum = z[row];
    for (offset n = pointers[row]; n < pointers[row + 1]; ++n) {
        auto weight = widen(values[n]);
        paired source = x[columns[n]];
        sum.mean = sum.mean + weight * source.mean;
        sum.var += overlap(weight, weight) * source.var;
    }
    z[row] = sum;
}
