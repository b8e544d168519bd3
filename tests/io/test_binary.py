import gzip
import io

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
import sparse
import zarr

from pbigamp_dist.errors import InputError
from pbigamp_dist.io import exporting, lazy, matlab, opening, sorting
from pbigamp_dist.io.outgoing import Outgoing
from pbigamp_dist.io.variable import ReadOptions

X = np.array([[0, 1.5, 0, 2], [3, 0, 0, 0], [0, 0, 0, 0], [0, -4, 5, 0], [6, 0, 0, 7]])


def load(spec, folder):
    found = opening.array(str(spec), ReadOptions(str(folder)))
    assert sum(len(x) for _, x in found.batches()) <= found.count
    whole = found.load()
    return whole.toarray() if scipy.sparse.issparse(whole) else whole


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["a/x"], file["b"] = X, np.ones(3)


def anndata(path):
    with h5py.File(path, "w") as file:
        group, csr = file.create_group("X"), scipy.sparse.csr_array(X)
        group.update(data=csr.data, indices=csr.indices, indptr=csr.indptr)
        group.attrs["shape"] = X.shape


WRITERS = {
    "f.npy": lambda path: np.save(path, np.asfortranarray(X).astype(">f4")),
    "f.npz:x": lambda path: np.savez_compressed(path, x=X, y=X[0]),
    **{
        f"{kind}.npz": lambda path, k=kind: scipy.sparse.save_npz(
            path, scipy.sparse.coo_array(X).asformat(k)
        )
        for kind in ("csr", "csc", "coo", "dia")
    },
    "pydata.npz": lambda path: sparse.save_npz(path, sparse.COO(X)),
    "gcxs.npz": lambda path: sparse.save_npz(path, sparse.GCXS(X)),
    "f.mat:s.inner.x": lambda path: scipy.io.savemat(
        path, {"s": {"inner": {"x": scipy.sparse.csc_array(X)}, "t": "words"}, "y": X}
    ),
    "f.h5:/a/x": hdf5,
    "f.h5ad": anndata,
    "f.zarr": lambda path: zarr.save_array(path, X),
    "g.zarr:x": lambda path: zarr.save_group(path, x=X, y=X[0]),
    "f.parquet": lambda path: pandas.DataFrame(X, list("vwxyz"), list("abcd")).to_parquet(path),
}


@pytest.mark.parametrize("spec", WRITERS)
def test_each_format(tmp_path, monkeypatch, spec):
    monkeypatch.setattr("pbigamp_dist.io.variable.BATCH", 3)
    path = tmp_path / spec.split(":")[0]
    WRITERS[spec](path)
    np.testing.assert_array_equal(load(tmp_path / spec, tmp_path), X)
    if ":" in spec:
        with pytest.raises(InputError, match=r"holds several variables:.*\(5, 4\)"):
            load(path, tmp_path)
    if path.is_file():
        (path := tmp_path / f"cut-{path.name}").write_bytes(
            (tmp_path / spec.split(":")[0]).read_bytes()[:-30]
        )
        with pytest.raises(InputError, match=path.name):
            load(tmp_path / f"cut-{spec}", tmp_path)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "f.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError):
        load(tmp_path / "f.npy", tmp_path)


def test_public_matrix_market_files(shared_folder, tmp_path):
    paths = sorted((shared_folder / "formats").glob("*.mtx*"))
    for path in paths:
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        wanted = scipy.io.mmread(io.BytesIO(content.replace(b"\r", b"\n") + b"\n"))
        np.testing.assert_array_equal(
            load(path, tmp_path), scipy.sparse.coo_array(wanted).toarray(), err_msg=path.name
        )
    assert len(paths) > 10


def test_public_matlab_files(shared_folder, tmp_path):
    folder = shared_folder / "formats"
    content = {
        k: x
        for k, x in scipy.io.loadmat(folder / "sparse_v5.mat").items()
        if k[0] != "_" and 0 not in x.shape
    }
    for name, wanted in content.items():
        for version in ("5", "73"):
            np.testing.assert_array_equal(
                load(folder / f"sparse_v{version}.mat:{name}", tmp_path), wanted.toarray()
            )
    wanted = scipy.io.loadmat(folder / "west0156_struct_v5.mat")["Problem"]["A"][0, 0]
    np.testing.assert_array_equal(
        load(folder / "west0156_struct_v5.mat:Problem.A", tmp_path), wanted.toarray()
    )
    assert len(content) >= 5


def test_public_ratings(shared_folder, tmp_path):
    path = shared_folder / "formats" / "goodbooks_sample_ratings.csv"
    found = opening.array(str(path), ReadOptions(str(tmp_path)), table=True)
    wanted = pandas.read_csv(path)
    (rows, columns), values = next(found.batches())
    np.testing.assert_array_equal(
        np.c_[found.labels["rows"][rows], found.labels["columns"][columns], values], wanted
    )


def test_large_mat_files_have_version_73_and_read_back(tmp_path, monkeypatch, rng):
    monkeypatch.setattr(matlab, "LARGEST_VERSION_5", 0)
    monkeypatch.setattr(lazy, "SLAB_ENTRIES", 7)
    cube = rng.random((2, 3, 4)) + 1j
    exporting.write(
        str(tmp_path / "f.mat"),
        Outgoing.plain(
            {"cube": cube, "v": X[0]},
            labels={"rows": np.array(["a", "bc"])},
            facts={"status": "ok", "rank": 2},
        ),
    )
    np.testing.assert_array_equal(load(tmp_path / "f.mat:cube", tmp_path), cube)
    np.testing.assert_array_equal(load(tmp_path / "f.mat:v", tmp_path), X[:1].T)
    assert scipy.io.matlab.matfile_version(str(tmp_path / "f.mat")) == (2, 0)


def test_entries_in_any_order_are_sorted_on_disk(tmp_path, monkeypatch, rng):
    monkeypatch.setattr(sorting, "BUCKET", 50)
    monkeypatch.setattr(sorting, "BATCH", 33)
    rows, columns, values = rng.integers(0, 40, 900), rng.integers(0, 9, 900), rng.random(900)
    batches = (((rows[n::9], columns[n::9]), values[n::9]) for n in range(9))
    stored = sorting.SortedRows(batches, (45, 9), float, str(tmp_path))
    wanted = scipy.sparse.coo_array((values, (rows, columns)), shape=(45, 9)).toarray()
    for chosen in (slice(3, 45), np.array([44, 7, 2])):
        np.testing.assert_allclose(stored.take(chosen).toarray(), wanted[chosen])
