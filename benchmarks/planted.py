"""Seeded problems with a known answer, for the benchmarks and the tests."""

from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse

import pbigamp_dist as pb


def normal(rng: np.random.Generator, shape: Any, circular: bool = False) -> np.ndarray:
    x = rng.standard_normal(shape)
    return (x + 1j * rng.standard_normal(shape)) / np.sqrt(2) if circular else x


def sparse_vector(
    rng: np.random.Generator, size: int, nonzeros: int, circular: bool = False
) -> np.ndarray:
    return normal(rng, size, circular) * rng.permutation(np.arange(size) < nonzeros)


def random_rows(
    rng: np.random.Generator, rows: int, columns: int, per_row: int, circular: bool = False
) -> Any:
    where = np.repeat(np.arange(rows), per_row), rng.integers(0, columns, rows * per_row)
    return scipy.sparse.csr_array(
        (normal(rng, rows * per_row, circular), where), shape=(rows, columns)
    )


def sensing(
    shape: tuple[int, int] = (30, 24),
    rank: int = 2,
    outliers: float = 0.03,
    rate: float = 0.7,
    circular: bool = False,
    seed: int = 0,
) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    """phi, y, and the low-rank and sparse parts."""
    rng, size = np.random.default_rng(seed), shape[0] * shape[1]
    low_rank = normal(rng, (shape[0], rank), circular) @ normal(rng, (rank, shape[1]), circular)
    sparse = 5 * sparse_vector(rng, size, round(outliers * size), circular).reshape(shape)
    phi = random_rows(rng, round(rate * size), size, 20, circular)
    return phi, phi @ (low_rank + sparse).ravel(), low_rank, sparse


def single(phi: Any, y: np.ndarray) -> tuple[Any, np.ndarray]:
    """In single precision, with 32-bit indices."""
    dtype = np.complex64 if np.iscomplexobj(y) else np.float32
    narrow = scipy.sparse.csr_array(
        (phi.data.astype(dtype), phi.indices.astype(np.int32), phi.indptr.astype(np.int32)),
        shape=phi.shape,
    )
    return narrow, y.astype(dtype)


def noisy(rng: np.random.Generator, z: np.ndarray, snr_db: float) -> tuple[np.ndarray, float]:
    var = float(np.mean(abs(z) ** 2) / 10 ** (snr_db / 10))
    return z + normal(rng, z.shape, np.iscomplexobj(z)) * np.sqrt(var), var


def uncertainty(ratio: float, seed: int) -> tuple[Any, ...]:
    """The paper's third experiment: the known matrix, its perturbations, y, b, c and the noise."""
    rng, rows = np.random.default_rng(seed), round(256 * ratio)
    known, perturbations = np.sqrt(10) * normal(rng, (rows, 256)), normal(rng, (10, rows, 256))
    b, c = normal(rng, 10), sparse_vector(rng, 256, 10)
    y, var = noisy(rng, (known + np.tensordot(b, perturbations, 1)) @ c, 40)
    return known, perturbations, y, b, c, var


def channel(snr_db: float, qpsk: bool, seed: int) -> tuple[Any, ...]:
    """The fourth experiment: y, a channel of 63 taps, 3 blocks of 192 symbols, the noise."""
    rng = np.random.default_rng(seed)
    b = normal(rng, 63, True)
    c = 1j ** rng.integers(0, 4, (192, 3)) if qpsk else normal(rng, (192, 3), True)
    y, var = noisy(
        rng, np.fft.ifft(np.fft.fft(b, 256)[:, None] * np.fft.fft(c, 256, axis=0), axis=0), snr_db
    )
    return y, b, c, var


def dictionary(
    size: int, atoms: int, samples: int, nonzeros: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    b = normal(rng, (size, atoms))
    c = np.stack([sparse_vector(rng, atoms, nonzeros) for _ in range(samples)], axis=1)
    return b @ c, b


def indian_pines(size: int = 128) -> np.ndarray:
    """A corner of the cube that TensorLy ships, as (height, width, bands) in [0, 1]."""
    from tensorly.datasets import load_indian_pines

    cube = np.asarray(load_indian_pines().tensor, float)[:size, :size]
    return cube / cube.max()


def fusion(
    cube: np.ndarray, factor: int = 4, bands: int = 8
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """Two cameras, the scene as bands by pixels, and the blurred cube interpolated by splines."""
    size, _, count = cube.shape
    scene = cube.reshape(-1, count).T
    binning = scipy.sparse.kron(
        scipy.sparse.eye_array(size // factor), np.full((factor, 1), 1 / factor)
    )
    blur = scipy.sparse.kron(binning, binning, format="csr")
    mixing = np.kron(np.eye(bands), np.full(count // bands, bands / count))
    coarse = scene @ blur
    small = coarse.reshape(count, size // factor, -1)
    smooth = np.stack(
        [scipy.ndimage.zoom(x, factor, mode="reflect", grid_mode=True) for x in small]
    )
    return [(None, blur, coarse), (mixing, None, mixing @ scene)], scene, smooth.reshape(count, -1)


def distorted(kind: str, seed: int) -> tuple[Any, np.ndarray, Any, np.ndarray]:
    """A low-rank matrix through a likelihood far from Gaussian: phi, y, it, and the matrix."""
    rng, shape, likelihoods = np.random.default_rng(seed), (40, 40), pb.likelihoods
    x = normal(rng, (shape[0], 2)) @ normal(rng, (2, shape[1])) / np.sqrt(2)
    phi = random_rows(rng, 3000, x.size, 20) / np.sqrt(20)
    z = phi @ x.ravel()
    if kind == "outliers":
        y = z + 0.01 * normal(rng, len(z)) + 10 * sparse_vector(rng, len(z), len(z) // 10)
        return phi, y, likelihoods.GaussianMixture(), x
    if kind == "one bit":
        return phi, np.sign(z), likelihoods.Quantised(), x
    if kind == "two bits":
        quantiser = likelihoods.Quantised([-1.0, 0.0, 1.0], [-1.5, -0.5, 0.5, 1.5])
        return phi, np.digitize(z, [-1, 0, 1]) - 1.5, quantiser, x
    if kind == "counts":  # an empty pixel is far less noisy than a bright one
        return phi, rng.poisson(np.maximum(30 * z, 0)).astype(float), likelihoods.Poisson(), 30 * x
    return phi, abs(z + 0.01 * normal(rng, len(z))), likelihoods.Magnitude(), x


def ratings(size: int, rank: int, count: int, seed: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """Triplets of a square matrix in single precision, and its two factors."""
    rng = np.random.default_rng(seed)
    left, right = rng.standard_normal((2, size, rank), np.float32)
    i, j = rng.integers(0, size, (2, count), np.int32)
    return (i, j, sum(left[i, k] * right[j, k] for k in range(rank))), left, right


def factors_db(b: np.ndarray, c: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """The error of b @ c.T against left @ right.T, without forming either."""

    def energy(u: np.ndarray, v: np.ndarray) -> float:
        return np.sum(
            (np.linalg.qr(u.astype(float), "r") @ np.linalg.qr(v.astype(float), "r").T) ** 2
        )

    return float(10 * np.log10(energy(np.c_[b, -left], np.c_[c, right]) / energy(left, right)))


def awkward(seed: int) -> tuple[Any, np.ndarray, np.ndarray, list[str]]:
    """A small operator with some of the faults of real ones. Returns phi, y, X and the faults."""
    rng = np.random.default_rng([seed, 12])
    circular, traits = bool(rng.integers(2)), []

    def has(trait: str, share: float = 0.3) -> bool:
        traits.extend([trait] * (drawn := bool(rng.random() < share)))
        return drawn

    def draw(*shape: int) -> np.ndarray:
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if circular else 0)

    height, frames, rank = rng.integers(16, 49), rng.integers(10, 33), rng.integers(1, 4)
    x = draw(height, rank) @ draw(rank, frames)
    x = x + 5 * draw(height, frames) * (rng.random(x.shape) < rng.choice([0, 0.02]))
    count, each = int(rng.uniform(0.25, 0.9) * x.size), rng.choice([3, 12, 50])
    columns = rng.integers(0, x.size, (count, each))
    if has("one frame a row"):
        columns += np.arange(count)[:, None] * frames // count - columns % frames
    values = draw(count, each) + (rng.uniform(1, 10) if has("mean") else 0)
    starts = np.arange(0, values.size + 1, each)
    phi = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), (count, x.size))
    if has("correlated rows"):
        lags = rng.uniform(0.5, 0.99) ** np.arange(6)
        phi = (
            scipy.sparse.diags_array(list(lags), offsets=range(0, -6, -1), shape=(count,) * 2) @ phi
        )
    if has("repeated rows"):
        phi = phi.tocsr()[rng.permutation(np.r_[:count, rng.integers(0, count // 3, count)])]
    for side, name in enumerate(("rows", "columns")):
        gains = np.ones(phi.shape[side])
        if has(f"uneven {name}"):
            gains = 10 ** rng.uniform(-3, 3, len(gains))
        if has(f"empty {name}"):
            gains *= rng.random(len(gains)) > 0.1
        phi = phi * (gains if side else gains[:, None])
    phi, x = scipy.sparse.csr_array(phi) * 10 ** rng.uniform(-3, 3), x * 10 ** rng.uniform(-3, 3)
    y = phi @ x.ravel()
    if has("noise", 0.2):
        y = y + 0.01 * np.sqrt(np.mean(abs(y) ** 2)) * draw(len(y))
    return phi, y, x, traits + ["complex"] * circular


def street(shape: tuple[int, int, int], frames: slice = slice(None), seed: int = 0) -> np.ndarray:
    """Some frames of a drawn video: a textured background, and textured discs that cross it."""
    (height, width, count), rng = shape, np.random.default_rng([seed, 5])

    def texture() -> np.ndarray:
        blurs = (
            scipy.ndimage.gaussian_filter(normal(rng, shape[:2]), x) for x in (1.5, height / 12)
        )
        fine, coarse = (x / x.std() for x in blurs)
        return (0.5 + 0.04 * fine + 0.2 * np.tanh(3 * coarse)).astype(np.float32)

    background, skin, (i, j) = texture(), texture(), np.ogrid[:height, :width]
    discs = rng.random((4, 3)) * [height, width, 2] - [0, 0, 1]
    video = np.repeat(background[None], len(times := range(count)[frames]), axis=0)
    for frame, time in zip(video, times):
        for row, column, speed in discs:
            shift = round(speed * time)
            inside = (i - row) ** 2 + (j - (column + shift) % width) ** 2 < (height / 9) ** 2
            frame[inside] = 1 - np.roll(skin, shift, axis=1)[inside]
    return video.transpose(1, 2, 0)
