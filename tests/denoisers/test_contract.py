"""Every denoiser keeps the same promises, and the kernels match slow and obvious references."""

import numpy as np
import pytest

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist.arrays import map_arrays, to_host
from pbigamp_dist.denoisers import Noisy, wavelets
from pbigamp_dist.denoisers.base import PORTABLE
from pbigamp_dist.denoisers.patch_groups import FramesOrComponents
from pbigamp_dist.kernels import patch_groups
from pbigamp_dist.metrics import nmse_db
from tests import manual

DENOISERS = [
    pb.denoisers.Frames(),
    pb.denoisers.Components(),
    pb.denoisers.Changes(),
    pb.denoisers.Blocks(),
    pb.denoisers.PatchGroups(),
    FramesOrComponents(),
    manual.Still(),
]


def denoised(denoiser, frames, deviation):
    frames.flags.writeable = False
    return denoiser.denoise(Noisy(frames, deviation, frames.mean(axis=-1), 3))


@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
@pytest.mark.parametrize("shape", [(33, 40, 9), (16, 17, 1)])
def test_it_removes_noise_in_any_unit_and_leaves_clean_frames_alone(denoiser, shape, rng):
    clean = planted.street(shape).astype(float)
    noisy = clean + 0.15 * rng.standard_normal(shape)
    found = denoised(denoiser, noisy, 0.2)
    assert found.shape == shape and found.dtype == noisy.dtype
    if shape[2] > 1:
        assert nmse_db(found, clean) < nmse_db(noisy, clean) - 3
    assert nmse_db(denoised(denoiser, 2.0**70 * noisy, 2.0**70 * 0.2) / 2.0**70, found) < -100
    assert nmse_db(denoised(denoiser, clean, 1e-5), clean) < -55


@pytest.mark.parametrize("denoiser", [x for x in DENOISERS if type(x) in PORTABLE], ids=repr)
@pytest.mark.parametrize("shape", [(21, 32, 8), (16, 17, 1)])
def test_a_gpu_gives_the_same_frames(cupy, denoiser, shape, rng):
    frames = np.round(40 * planted.street(shape) + 3 * rng.standard_normal(shape))
    noisy = Noisy(frames, 4.0, frames.mean(axis=-1), 3)
    found = denoiser.denoise(map_arrays(cupy.asarray, noisy)).get()
    np.testing.assert_allclose(found, denoiser.denoise(noisy), atol=1e-3)


def haar(image, threshold, d, levels):
    rows, columns = image.shape[0] - d, image.shape[1] - d
    corners = [np.s_[i : i + rows, j : j + columns] for i in (0, d) for j in (0, d)]
    signs = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
    bands = np.tensordot(signs, [image[at] for at in corners], 1) / 4
    for k, band in enumerate(bands.copy()):
        if k == 0 and levels > 1:
            bands[0] = haar(band, threshold / 4, 2 * d, levels - 1)
            continue
        squares = np.pad(np.pad(band**2, ((1, 1), (0, 0)), "edge"), ((0, 0), (1, 1)))
        local = np.lib.stride_tricks.sliding_window_view(squares, (3, 3)).mean(axis=(2, 3))
        bands[k] = band * np.maximum(1 - threshold / 4 / local, 0)
    sums, counts = np.zeros((2, *image.shape))
    for at, values in zip(corners, np.tensordot(signs.T, bands, 1)):
        sums[at] += values
        counts[at] += 1
    return sums / counts


@pytest.mark.parametrize(
    ("shape", "levels"), [((11, 23), 3), ((5, 9), 2), ((2, 2), 1), ((700, 90), 3)]
)
def test_the_wavelet_kernel_is_its_formula(xp, shape, levels, rng):
    images = 1.5 * rng.standard_normal((2, *shape))
    wanted = [haar(image, 1.0, 1, levels) for image in images]
    np.testing.assert_allclose(to_host(wavelets.shrink(xp.asarray(images))), wanted, atol=1e-5)


def test_a_patch_group_is_the_nearest_patches_with_their_singular_values_shrunk(xp, rng):
    clip = rng.standard_normal((3, 15, 15)).astype(np.float32)
    out, weight = (xp.zeros(clip.shape, np.float32) for _ in range(2))
    patch_groups.shrink(xp.asarray(clip), (15, 15), np.array([[1, 2, 5]]), 2, 1, 90.0, out, weight)

    places = [np.s_[t : t + 2, i : i + 8, j : j + 8] for t, i, j in np.ndindex(2, 8, 8)]
    places = sorted(places, key=lambda at: np.sum((clip[at] - clip[1:3, 2:10, 5:13]) ** 2))[:32]
    patches = np.array([clip[at].ravel() for at in places], float)
    left, values, right = np.linalg.svd(patches - patches.mean(axis=0), full_matrices=False)
    gains = (values**2 / (values**2 + 90)) ** 2
    wanted = np.zeros(clip.shape)
    for at, patch in zip(places, (left * gains * values) @ right + patches.mean(axis=0)):
        wanted[at] += patch.reshape(2, 8, 8) / (1 + gains.sum()) ** 0.5
    np.testing.assert_allclose(to_host(out), wanted, atol=1e-4)
