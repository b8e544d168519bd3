// The twin of patch_groups.py. A block takes one group, and keeps its patches in shared memory.
// It has one thread for each place that it tries in a frame.

constexpr int SIDE = 8, GROUP = 32, PLACES = SIDE * SIDE, MOST_SIZE = PLACES * MOST_DEPTH;

#define EACH(k, count) for (int k = threadIdx.x; k < (count); k += PLACES)

struct Clip {
    const real* x;
    offset frames, height, width, depth;

    // From a patch's corner to its entry k.
    INLINE offset to(int k) const { return (k / PLACES * height + k / SIDE % SIDE) * width + k % SIDE; }
};

INLINE offset within(offset x, offset highest) { return x < 0 ? 0 : smaller(x, highest); }

// The nearest patches, in their order. Each frame is searched around the best match in the one before.
INLINE void match(
    Clip clip, offset image_height, offset image_width, offset reach, const offset* corner, offset* members
) {
    __shared__ real distances[GROUP], tried[PLACES];
    offset own = (corner[0] * clip.height + corner[1]) * clip.width + corner[2];
    offset last = clip.frames - clip.depth, low = within(smaller(corner[0] - reach, last - 2 * reach), last);
    offset high = smaller(last, low + 2 * reach);
    EACH(m, GROUP) members[m] = own, distances[m] = m ? 3e38f : -1;
    for (int way = 1; way >= -1; way -= 2) {
        offset row = corner[1], column = corner[2];
        for (offset frame = corner[0] - (way < 0); frame >= low && frame <= high; frame += way) {
            offset top = within(row - 3 - blockIdx.x % 2, image_height - (2 * SIDE - 1));
            offset left = within(column - 3 - blockIdx.x / 2 % 2, image_width - (2 * SIDE - 1));
            offset window = (frame * clip.height + top) * clip.width + left;
            real distance = 0;
            for (int k = 0; k < PLACES * clip.depth; ++k) {
                real gap = clip.x[window + clip.to(threadIdx.x) + clip.to(k)] - clip.x[own + clip.to(k)];
                distance += gap * gap;
            }
            tried[threadIdx.x] = distance;
            __syncthreads();
            int best = 0;
            for (int k = 0; k < PLACES; ++k) {
                if (tried[k] < tried[best]) best = k;
                offset place = window + clip.to(k);
                if (threadIdx.x || place == own || !(tried[k] < distances[GROUP - 1])) continue;
                int m = GROUP - 1;
                for (; distances[m - 1] > tried[k]; --m) distances[m] = distances[m - 1], members[m] = members[m - 1];
                distances[m] = tried[k], members[m] = place;
            }
            row = top + best / SIDE, column = left + best % SIDE;
            __syncthreads();
        }
    }
}

// C becomes 1 - (1 + C / threshold)^-1, by Gauss-Jordan elimination. `other` is space to work in.
INLINE void wiener(real* gram, real* other, real threshold) {
    EACH(n, GROUP * GROUP) gram[n] = gram[n] / threshold + real(DITHER) + (n / GROUP == n % GROUP);
    __syncthreads();
    for (int k = 0; k < GROUP; ++k) {
        const real* from = k % 2 ? other : gram;
        real *to = k % 2 ? gram : other, pivot = 1 / from[k * (GROUP + 1)];
        EACH(n, GROUP * GROUP) {
            int i = n / GROUP, j = n % GROUP;
            real scaled = (j == k ? 1 : from[k * GROUP + j]) * pivot;
            to[n] = i == k ? scaled : (j == k ? 0 : from[n]) - from[i * GROUP + k] * scaled;
        }
        __syncthreads();
    }
    EACH(n, GROUP * GROUP) gram[n] = (n / GROUP == n % GROUP) - gram[n];
    __syncthreads();
}

extern "C" __global__ void shrink(
    const real* x, const offset* corners, real* out, real* weight, offset frames, offset height,
    offset width, offset depth, offset image_height, offset image_width, offset reach, float threshold
) {
    __shared__ offset members[GROUP];
    // The extra column keeps the rows of the patches in different banks.
    __shared__ real patches[GROUP][MOST_SIZE + 1], mean[MOST_SIZE], gram[GROUP * GROUP], gain[GROUP * GROUP];
    Clip clip{x, frames, height, width, depth};
    int size = PLACES * depth;
    match(clip, image_height, image_width, reach, corners + 3 * (offset)blockIdx.x, members);
    EACH(k, size) {
        real total = 0;
        for (int m = 0; m < GROUP; ++m) total += patches[m][k] = x[members[m] + clip.to(k)];
        mean[k] = total / GROUP;
        for (int m = 0; m < GROUP; ++m) patches[m][k] -= mean[k];
    }
    __syncthreads();
    EACH(n, GROUP * GROUP) {
        real sum = 0;
        for (int k = 0; k < size; ++k) sum += patches[n / GROUP][k] * patches[n % GROUP][k];
        gram[n] = sum;
    }
    __syncthreads();
    real energy = 0, kept = 0;
    for (int m = 0; m < GROUP; ++m) energy += gram[m * (GROUP + 1)];
    __syncthreads();
    bool negligible = energy < real(NEGLIGIBLE) * threshold;
    real resolved = real(RESOLUTION) * energy;
    if (!negligible) wiener(gram, gain, resolved > threshold ? resolved : threshold);
    EACH(n, GROUP * GROUP) {
        real sum = 0;
        for (int k = 0; k < GROUP && !negligible; ++k) sum += gram[n / GROUP * GROUP + k] * gram[k * GROUP + n % GROUP];
        gain[n] = sum;
    }
    __syncthreads();
    for (int m = 0; m < GROUP; ++m) kept += gain[m * (GROUP + 1)];
    real trust = rsqrtf(1 + kept);
    EACH(k, size) {
        for (int m = 0; m < GROUP; ++m) {
            real value = mean[k];
            for (int other = 0; other < GROUP; ++other) value += gain[m * GROUP + other] * patches[other][k];
            add_to(out + members[m] + clip.to(k), trust * value);
            add_to(weight + members[m] + clip.to(k), trust);
        }
    }
}
