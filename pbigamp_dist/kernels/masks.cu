// The twin of masks.py. MASK is the stored type of the masks. Each thread has one entry of the
// output to itself, so there are no atomics, and neighbours read neighbouring pixels.

extern "C" __global__ void add_up(
    const number* frames, const MASK* masks, number* snapshot, offset count, offset period,
    offset height, offset width, offset snapshot_width, offset step
) {
    offset n = thread_number(), i = n / snapshot_width;
    if (i >= height) return;
    number sum = snapshot[n];
    for (offset t = 0, j = n % snapshot_width; t < count && j >= 0; ++t, j -= step) {
        if (j >= width) continue;
        real open = masks[(t % period * height + i) * width + j];
        sum = sum + open * frames[(t * height + i) * width + j];
    }
    snapshot[n] = sum;
}

extern "C" __global__ void spread(
    number* frames, const MASK* masks, const number* snapshot, offset count, offset period,
    offset height, offset width, offset snapshot_width, offset step
) {
    offset n = thread_number(), t = n / (height * width), i = n / width % height, j = n % width;
    if (t >= count) return;
    real open = masks[(t % period * height + i) * width + j];
    frames[n] = frames[n] + open * snapshot[i * snapshot_width + j + step * t];
}
