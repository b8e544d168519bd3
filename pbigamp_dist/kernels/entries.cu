// The twin of entries.py. Rows of the dense matrices are contiguous, with `width` numbers.

// A row's chunk is one aligned load, of whole sectors of memory.
struct alignas(16) chunk {
    real part[CHUNK];
};

extern "C" __global__ void dots(
    const INDEX* rows, const INDEX* columns, offset count, const chunk* left, const chunk* right,
    offset width, real* out
) {
    offset n = thread_number(), chunks = width / CHUNK;
    if (n >= count) return;
    real sum = 0;
    for (offset k = 0; k < chunks; ++k) {
        chunk a = left[rows[n] * chunks + k], b = right[columns[n] * chunks + k];
        for (int lane = 0; lane < CHUNK; ++lane) sum += a.part[lane] * b.part[lane];
    }
    out[n] = sum;
}

// Neighbours take neighbouring columns of the dense matrix. Each follows RUN entries, and
// needs an atomic only when their row changes.
extern "C" __global__ void product(
    const INDEX* rows, const INDEX* columns, const real* values, offset count, const real* dense,
    offset width, real* out
) {
    offset k = thread_number() % width, first = thread_number() / width * RUN;
    offset last = first + RUN < count ? first + RUN : count;
    real sum = 0;
    for (offset n = first; n < last; ++n) {
        sum += values[n] * dense[columns[n] * width + k];
        if (n + 1 == last || rows[n + 1] != rows[n]) {
            add_to(out + rows[n] * width + k, sum);
            sum = 0;
        }
    }
}
