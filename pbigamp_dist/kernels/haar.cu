// The twin of haar.py, for one level, whose samples are d apart. Each thread has one entry of the
// output to itself. Every band has the shape of the images, with zeros where no square fits.

struct Pixel {
    offset n, row, column, size;
    bool exists;

    INLINE Pixel(offset count, offset height, offset width)
        : n(thread_number()), row(n / width % height), column(n % width),
          size(count * height * width), exists(n < size) {}
};

extern "C" __global__ void split(
    const real* x, real* bands, offset count, offset height, offset width, offset d
) {
    Pixel at(count, height, width);
    if (!at.exists || at.row > height - 2 * d || at.column > width - 2 * d) return;
    real a = x[at.n], b = x[at.n + d], c = x[at.n + d * width], e = x[at.n + d * width + d];
    bands[at.n] = ((a + b) + (c + e)) / 4;
    bands[at.n + at.size] = ((a - b) + (c - e)) / 4;
    bands[at.n + 2 * at.size] = ((a + b) - (c + e)) / 4;
    bands[at.n + 3 * at.size] = ((a - b) - (c - e)) / 4;
}

extern "C" __global__ void wiener(
    const real* bands, real* out, offset count, offset height, offset width, offset d
) {
    Pixel at(count, height, width);
    if (!at.exists || at.row > height - 2 * d) return;
    real local = 0, limit = real(9) / (4 * d * d);
    for (int down = -1; down <= 1; ++down) {
        bool beyond = at.row + down < 0 || at.row + down > height - 2 * d;
        const real* middle = bands + at.n + (beyond ? 0 : down * width);
        for (int k = at.column ? -1 : 0; k <= 1 && at.column + k < width; ++k) local += middle[k] * middle[k];
    }
    out[at.n] = bands[at.n] * (1 - limit / (local < limit ? limit : local));
}

// Each sample is a corner of up to four squares, and takes the mean of what they say.
extern "C" __global__ void merge(
    const real* coarse, const real* details, real* x, offset count, offset height, offset width, offset d
) {
    Pixel at(count, height, width);
    if (!at.exists) return;
    real total = 0, squares = 0;
    for (int down = 0; down < 2; ++down) {
        for (int across = 0; across < 2; ++across) {
            offset row = at.row - down * d, column = at.column - across * d;
            if (row < 0 || column < 0 || row > height - 2 * d || column > width - 2 * d) continue;
            offset k = at.n - down * d * width - across * d;
            real u = 1 - 2 * across, v = 1 - 2 * down;
            total += coarse[k] + u * details[k] + v * (details[k + at.size] + u * details[k + 2 * at.size]);
            squares += 1;
        }
    }
    x[at.n] = squares ? total / squares : 0;
}
