"""An operator on disk, read in parts, gives the very shards of one in memory."""

import numpy as np
import pytest
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.io.sorting import SortedRows
from pbigamp_dist.operators import packing

SHAPE = (600, 70)


@pytest.mark.parametrize("rows", ["anywhere", "by frame", "by frame, shuffled"])
def test_shards_do_not_depend_on_the_parts(tmp_path, monkeypatch, rng, rows):
    count, each = 3000, 30
    frames = np.arange(count) * SHAPE[1] // count
    frames = rng.permutation(frames) if "shuffled" in rows else frames
    frames = rng.integers(0, SHAPE[1], (count, each)) if rows == "anywhere" else frames[:, None]
    columns = (rng.integers(0, SHAPE[0], (count, each)) * SHAPE[1] + frames).ravel()
    numbers = np.repeat(np.arange(count), each)
    numbers[numbers % 500 == 0] += 1  # some rows are empty
    # Only the first parts could be kept in bytes.
    values = np.where(numbers < 1000, 1.0, rng.integers(1, 9, len(numbers)) / 4)
    phi = scipy.sparse.csr_array((values, (numbers, columns)), (count, np.prod(SHAPE)))
    y, order = rng.standard_normal(count), rng.permutation(len(values))
    wanted = pb.LowRankPlusSparse(phi, y, SHAPE)._shards().checksums()
    monkeypatch.setattr(packing, "BATCH", 7000)
    batch = (numbers[order], columns[order]), values[order]
    stored = SortedRows([batch], phi.shape, float, str(tmp_path))
    assert pb.LowRankPlusSparse(stored, y, SHAPE)._shards().checksums() == wanted
