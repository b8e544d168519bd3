"""Each loop against dense arithmetic: on the CPU, as CUDA on the host, and on a GPU."""

import numpy as np
import pytest
import scipy.sparse

from benchmarks.planted import normal
from pbigamp_dist.arrays import map_arrays, real_dtype, to_host
from pbigamp_dist.kernels import blocked, blocking, entries, masks, pairs, tensor
from pbigamp_dist.operators.sweeps import Stored, blocked_shard, blocks_of
from pbigamp_dist.runtime.chunks import rows_of

DTYPES = ["float32", "float64", "complex64", "complex128"]
STORED = [
    *zip(DTYPES, DTYPES),
    ("float32", "int8"),
    ("complex64", "float32"),
    ("float64", "float32"),
]


def draw(rng, dtype, *shape):
    return normal(rng, shape, "complex" in dtype).astype(dtype)


def belief(rng, dtype, *shape):
    return draw(rng, dtype, *shape), rng.random(shape).astype(real_dtype(dtype))


def assert_close(found, wanted, dtype):
    np.testing.assert_allclose(
        to_host(found), wanted, atol=300 * np.finfo(dtype).eps * abs(wanted).max(initial=0)
    )


def ragged(rng, rows, columns, count, dtype):
    """Empty rows, one crowded row, and one crowded column."""
    i, j = rng.integers(0, rows // 2, count) * 2, rng.integers(0, columns, count)
    i[: count // 5], j[-count // 5 :] = 2, columns - 1
    values = (
        rng.integers(-3, 4, count).astype(np.float32)
        if dtype == "int8"
        else draw(rng, dtype, count)
    )
    return scipy.sparse.csr_array((values, (i, j)), shape=(rows, columns))


@pytest.mark.parametrize("dtype,stored", STORED)
@pytest.mark.parametrize(
    "height,frames,width,rows,count",
    [
        (7, 5, 2, 301, 0),
        (30, 11, 4, 301, 9001),
        (9, 11, 11, 3001, 9001),
        (20, 11, 11, 101, 9001),
        (9000, 17, 16, 70001, 9001),
    ],
)
def test_blocked_products(xp, rng, dtype, stored, height, frames, width, rows, count):
    phi = ragged(rng, rows, height * frames, count, stored)
    check_blocked(xp, rng, dtype, phi, height, frames, width)


@pytest.mark.parametrize("dtype,stored", STORED)
@pytest.mark.parametrize("order,by_rows", [(1, True), (-1, False)])
def test_rows_that_each_see_one_frame(xp, rng, monkeypatch, dtype, stored, order, by_rows):
    """Several windows in each tile. Frames out of order would break the order of the tiles."""
    monkeypatch.setattr(blocking, "WINDOW", 128)
    height, frames = 50, 11
    lengths = np.array([0, 1, 3, 4, 5, 50, 0, 49, 48, 47, 0])
    blocks = [
        scipy.sparse.coo_array(
            ragged(rng, 22, height, 9000, stored).toarray()[::2]
            * (rng.permutation(height) < lengths[:, None])
        )
        for _ in range(frames)
    ]
    for frame, block in enumerate(blocks):
        block.resize(len(lengths), height * frames)
        block.col = block.col * frames + frame
    phi = scipy.sparse.vstack(blocks[::order], format="csr")
    assert ("row_starts" in check_blocked(xp, rng, dtype, phi, height, frames, 4).arrays) == by_rows


@pytest.mark.parametrize("by_rows", [True, False])
@pytest.mark.parametrize("height,frames,width", [(49, 1001, 7), (3**13, 3**8, 49)])
def test_nonzeros_keep_their_places_in_a_huge_matrix(rng, height, frames, width, by_rows):
    """Around the ends of rows, frames and tiles, where dividing in floats could be off by one."""
    pixel = np.tile([0, 1, height - 1, height // 2], 100)
    frame = (rng.integers(0, frames // width, 400) * width - rng.integers(0, 2, 400)) % frames
    columns = pixel * frames + frame if by_rows else frame * height + pixel
    grid = blocking.Grid(height, frames, width, by_rows)
    shard = blocked_shard(np.arange(401), columns, np.ones(400), grid)
    shard.arrays["y"] = np.zeros(400)
    np.testing.assert_array_equal(rows_of(shard, grid, np.dtype(float)).coords[1], columns)


def check_blocked(xp, rng, dtype, phi, height, frames, width):
    rows = phi.shape[0]
    shard = blocked_shard(
        phi.indptr, phi.indices, phi.data, blocking.Grid(height, frames, width, True)
    )
    shard.arrays["y"] = np.zeros(rows)
    x, x_var = belief(rng, dtype, height, frames)
    s, s_var = belief(rng, dtype, rows)
    spans = [slice(t * width, (t + 1) * width) for t in shard.tiles]
    tiles = [xp.asarray(pairs.pair(x[:, span].T, x_var[:, span].T)) for span in spans]
    copied = shard.arrays | {"row_copies": [blocked.row_copy(x, rows) for x in blocks_of(shard)]}
    shard, copied = map_arrays(xp.asarray, (shard, shard.replace(arrays=copied)))
    squares = abs(phi.astype(np.result_type(phi.dtype, dtype))) ** 2
    for layout in (shard, copied):
        z, z_var = Stored().forward(layout, tiles)
        assert_close(z, phi @ x.ravel(), dtype)
        assert_close(z_var, squares @ x_var.ravel(), dtype)
    sums = [xp.zeros_like(tile) for tile in tiles]
    Stored().backward(shard, xp.asarray(s), xp.asarray(s_var), sums)
    for span, tile in zip(spans, sums):
        for found, wanted in zip(pairs.halves(tile), (phi.conj().T @ s, squares.T @ s_var)):
            assert_close(found, wanted.reshape(height, frames)[:, span].T, dtype)
    return shard


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("width", [0, 1, 11])
def test_listed_entries(xp, rng, dtype, width):
    coo = ragged(rng, 41, 33, 1500, dtype).tocoo()
    i, j = (xp.asarray(x.astype(np.uint32)) for x in coo.coords)
    left, right = draw(rng, dtype, 41, width), draw(rng, dtype, 33, width)
    assert_close(
        entries.dots(i, j, xp.asarray(left), xp.asarray(right)), (left @ right.T)[coo.coords], dtype
    )
    assert_close(
        entries.product(i, j, xp.asarray(coo.data), 41, xp.asarray(right)), coo @ right, dtype
    )
    assert_close(
        entries.product(j, i, xp.asarray(coo.data), 33, xp.asarray(left)), coo.T @ left, dtype
    )


@pytest.mark.parametrize("dtype,index", [*((x, np.uint16) for x in DTYPES), ("float32", np.uint32)])
def test_tensor_contractions(xp, rng, monkeypatch, dtype, index):
    monkeypatch.setattr("pbigamp_dist.kernels.cuda.MOST_BLOCKS", 7)
    flat = ragged(rng, 21, 13 * 17, 900, dtype)
    z, (i, j) = flat.toarray().reshape(21, 13, 17), np.divmod(flat.indices, 17)
    rows = tensor.arranged(flat.indptr, i.astype(index), j.astype(index), flat.data)
    (b, b_var), (c, c_var), (s, s_var) = beliefs = [belief(rng, dtype, n) for n in (13, 17, 21)]
    rows, vectors = map_arrays(xp.asarray, (rows, [x for pair in beliefs for x in pair]))
    for_b, for_c, squares = z @ c, b @ z, abs(z) ** 2
    wanted = (
        *(for_b @ b, abs(for_b) ** 2 @ b_var + abs(for_c) ** 2 @ c_var, squares @ c_var @ b_var),
        *(s @ for_b.conj(), s_var @ abs(for_b) ** 2, s_var @ (squares @ c_var)),
        *(s @ for_c.conj(), s_var @ abs(for_c) ** 2, s_var @ (b_var @ squares)),
    )
    for pair in zip(
        (*tensor.forward(rows, *vectors[:4]), *tensor.adjoint(rows, *vectors)), wanted, strict=True
    ):
        assert_close(*pair, dtype)


def test_a_tensor_with_more_unknowns_than_shared_memory_holds(xp, rng):
    count, size = 5, 1500
    i, j = (rng.permutation(size).astype(np.uint16) for _ in range(2))
    values, m = draw(rng, "complex128", size), np.arange(size) * count // size
    rows = tensor.arranged(np.searchsorted(m, np.arange(count + 1)), i, j, values)
    vectors = [x for n in (size, size, count) for x in belief(rng, "complex128", n)]
    b, b_var, c, c_var, s, s_var = vectors
    found = tensor.adjoint(*map_arrays(xp.asarray, (rows, *vectors)))
    for sums, own, other, other_var in (
        (found[:3], i, c[j], c_var[j]),
        (found[3:], j, b[i], b_var[i]),
    ):
        slope, weight = values * other, s_var[m] * abs(values) ** 2
        wanted = slope.conj() * s[m], weight * abs(other) ** 2, weight * other_var
        for x, terms in zip(sums, wanted, strict=True):
            assert_close(x, terms[np.argsort(own)], "complex128")


@pytest.mark.parametrize("dtype,stored", [("float32", "uint8"), ("complex128", "float64")])
@pytest.mark.parametrize("step,period", [(0, 5), (2, 1), (9, 2)])
def test_masked_frames(xp, rng, dtype, stored, step, period):
    frames, snapshot = draw(rng, dtype, 5, 11, 7), draw(rng, dtype, 11, 7 + 4 * step)
    open_ = (3 * rng.random((period, 11, 7))).astype(stored)
    added, spread = snapshot.copy(), frames.copy()
    for t in range(5):
        added[:, step * t :][:, :7] += open_[t % period] * frames[t]
        spread[t] += open_[t % period] * snapshot[:, step * t :][:, :7]
    for apply, source, out, wanted in (
        (masks.add_up, frames, snapshot, added),
        (masks.spread, snapshot, frames, spread),
    ):
        apply(xp.asarray(source), xp.asarray(open_), step, out := xp.asarray(out.copy()))
        assert_close(out, wanted, dtype)


@pytest.mark.parametrize("stored", ["int8", "complex64"])
def test_sorting_in_two_stages_gives_the_same_shard(rng, monkeypatch, stored):
    phi, grid = ragged(rng, 70001, 153_000, 90_000, stored), blocking.Grid(9000, 17, 16, True)
    wanted = blocked_shard(phi.indptr, phi.indices, phi.data, grid)
    monkeypatch.setattr(blocking, "TWO_STAGES", 1)
    found = blocked_shard(phi.indptr, phi.indices, phi.data, grid)
    assert found.meta == wanted.meta and len(found.arrays["bases"]) > 2
    for name, x in wanted.arrays.items():
        np.testing.assert_array_equal(found.arrays[name], x)
