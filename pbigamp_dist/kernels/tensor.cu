// The twin of tensor.py. A block of THREADS threads takes one measurement after another, and has
// its own zeroed scratch vectors for the Jacobians.
//
// No thread needs to own an entry of a Jacobian: |J|^2 is the sum of overlap(J, term) over its terms.

struct Tensor {
    const offset* starts;
    const INDEX *i, *j;
    const number *values, *b, *c;
    number *for_b, *for_c;

    INLINE void gather(offset m) const {
        for (offset n = starts[m] + threadIdx.x; n < starts[m + 1]; n += THREADS) {
            add_to(for_b + i[n], values[n] * c[j[n]]);
            add_to(for_c + j[n], values[n] * b[i[n]]);
        }
        __syncthreads();
    }

    INLINE void clear(offset m) const {
        __syncthreads();
        for (offset n = starts[m] + threadIdx.x; n < starts[m + 1]; n += THREADS) {
            for_b[i[n]] = for_c[j[n]] = number{};
        }
        __syncthreads();
    }
};

template <typename T> INLINE T block_sum(T* space, T own) {
    space[threadIdx.x] = own;
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) space[threadIdx.x] = space[threadIdx.x] + space[threadIdx.x + half];
    }
    return space[threadIdx.x];  // the whole sum, for thread 0
}

extern "C" __global__ void forward(
    offset count, offset b_size, offset c_size, number* scratch, const offset* starts,
    const INDEX* i, const INDEX* j, const number* values, const number* b, const real* b_var,
    const number* c, const real* c_var, number* z, real* spread, real* cross
) {
    __shared__ number means[THREADS];
    __shared__ real spreads[THREADS], crosses[THREADS];
    number* own = scratch + blockIdx.x * (b_size + c_size);
    Tensor tensor{starts, i, j, values, b, c, own, own + b_size};
    for (offset m = blockIdx.x; m < count; m += gridDim.x) {
        tensor.gather(m);
        number mean{};
        real linear = 0, bilinear = 0;
        for (offset n = starts[m] + threadIdx.x; n < starts[m + 1]; n += THREADS) {
            offset p = i[n], q = j[n];
            number value = values[n], on_b = value * c[q], on_c = value * b[p];
            mean = mean + on_b * b[p];
            linear += overlap(tensor.for_b[p], on_b) * b_var[p] + overlap(tensor.for_c[q], on_c) * c_var[q];
            bilinear += overlap(value, value) * b_var[p] * c_var[q];
        }
        mean = block_sum(means, mean);
        linear = block_sum(spreads, linear);
        bilinear = block_sum(crosses, bilinear);
        if (threadIdx.x == 0) z[m] = mean, spread[m] = linear < 0 ? 0 : linear, cross[m] = bilinear;
        tensor.clear(m);
    }
}

// What the adjoint adds up for one unknown.
struct Sums {
    number pull;
    real precision, correction;
};

// A block keeps the sums of a factor's first `kept` unknowns in shared memory until its end.
struct Factor {
    Sums* local;
    offset kept;
    number* pull;
    real *precision, *correction;

    INLINE void open() const {
        for (offset k = threadIdx.x; k < kept; k += THREADS) local[k] = Sums{};
    }

    INLINE void add(offset k, Sums term, bool globally = false) const {
        bool here = k < kept && !globally;
        add_to(here ? &local[k].pull : pull + k, term.pull);
        add_to(here ? &local[k].precision : precision + k, term.precision);
        add_to(here ? &local[k].correction : correction + k, term.correction);
    }

    INLINE void close() const {
        for (offset k = threadIdx.x; k < kept; k += THREADS) add(k, local[k], true);
    }
};

// `gather` and `clear` have the barriers that come after `open` and before `close`.
extern "C" __global__ void adjoint(
    offset count, offset b_size, offset c_size, number* scratch, const offset* starts,
    const INDEX* i, const INDEX* j, const number* values, const number* b, const real* b_var,
    const number* c, const real* c_var, const number* s, const real* s_var, number* b_pull,
    real* b_precision, real* b_correction, number* c_pull, real* c_precision, real* c_correction
) {
    __shared__ Sums local[LOCAL];
    number* own = scratch + blockIdx.x * (b_size + c_size);
    Tensor tensor{starts, i, j, values, b, c, own, own + b_size};
    offset b_kept = smaller(b_size, LOCAL - smaller(c_size, LOCAL / 2));
    Factor of_b{local, b_kept, b_pull, b_precision, b_correction};
    Factor of_c{local + b_kept, smaller(c_size, LOCAL - b_kept), c_pull, c_precision, c_correction};
    of_b.open();
    of_c.open();
    for (offset m = blockIdx.x; m < count; m += gridDim.x) {
        tensor.gather(m);
        for (offset n = starts[m] + threadIdx.x; n < starts[m + 1]; n += THREADS) {
            offset p = i[n], q = j[n];
            number value = values[n], on_b = value * c[q], on_c = value * b[p];
            real weighted = s_var[m] * overlap(value, value);
            of_b.add(p, {conjugate(on_b) * s[m], s_var[m] * overlap(tensor.for_b[p], on_b), weighted * c_var[q]});
            of_c.add(q, {conjugate(on_c) * s[m], s_var[m] * overlap(tensor.for_c[q], on_c), weighted * b_var[p]});
        }
        tensor.clear(m);
    }
    of_b.close();
    of_c.close();
}
