"""Each field's library writes what we read, and opens what we write."""

import os
import shutil
import struct
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import h5py
import netCDF4
import nibabel
import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io
import spectral.io.envi as envi
import tifffile
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import pbigamp_dist as pb
from pbigamp_dist.errors import InputError
from pbigamp_dist.io import axes, opening
from pbigamp_dist.io.variable import ReadOptions
from pbigamp_dist.metrics import nmse_db

from .test_text import with_files

RNG = np.random.default_rng(5)
CUBE = (RNG.uniform(20, 100, (10, 12, 1)) * np.linspace(1, 2, 14)).astype(np.float32)
"""(y, x, frames), of rank 1."""
GREY = np.rint(CUBE).astype(np.uint8)
COLOUR = np.stack([GREY, GREY // 2, 255 - GREY], axis=2)
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1.0]])
DAYS = pandas.date_range("2021-03-01", periods=14)


def first(x):
    return np.ascontiguousarray(np.moveaxis(x, -1, 0))


def film(path, x=COLOUR, codec="ffv1", pixels="bgr0", rate=Fraction(30000, 1001), **options):
    with open(path, "wb") as file, av.open(file, "w", options=options) as container:
        stream = container.add_stream(codec, rate)
        (stream.height, stream.width), stream.pix_fmt = x.shape[:2], pixels
        kind = "rgb24" if x.ndim == 4 else "gray" if x.itemsize == 1 else "gray16le"
        for frame in first(x):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, kind)))
        container.mux(stream.encode())


def watched(path, pixels="rgb24"):
    with open(path, "rb") as file, av.open(file) as container:
        frames = [x.to_ndarray(format=pixels) for x in container.decode(video=0)]
        return np.stack(frames, axis=-1), container.streams.video[0].guessed_rate


def folder(path, x=COLOUR, suffix="png"):
    os.mkdir(path)
    for n, frame in enumerate(first(x)):
        Image.fromarray(frame).save(f"{path}/shot{n + 1}.{suffix}")
    Path(path, "notes.txt").write_text("by hand")


def pages(path):
    for frame in first(CUBE):
        tifffile.imwrite(path, frame, append=True)


def nifti(path, kind=nibabel.Nifti1Image):
    image = kind(CUBE[:, :, None].astype(float), AFFINE, dtype="i2")
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 800
    image.to_filename(path)


def labelled():
    coords = {"time": DAYS, "lat": ("lat", np.linspace(50, 41, 10), {"units": "degrees_north"})}
    values = xarray.DataArray(first(CUBE), coords, ("time", "lat", "lon"), attrs={"units": "K"})
    return values.assign_coords(station=("lon", list("abcdefghijkl"))).to_dataset(name="t")


def cube(path, interleave="bil", **more):
    header = {"wavelength": list(400.5 + 10 * np.arange(14)), "wavelength units": "nm"}
    header["map info"] = ["UTM", "1", "1", "500000", "4100000", "30", "30", "11", "North"]
    envi.save_image(str(path), CUBE, interleave=interleave, metadata=header, **more)


def cfl(path, x=CUBE, lengths="10 12 1 1 1 1 1 1 1 1 14"):
    Path(path).with_suffix(".hdr").write_text(f"# Dimensions\n{lengths} \n# Command\nby hand\n")
    Path(path).write_bytes(x.astype("<c8").tobytes("F"))


IMAGEJ = {"axes": "TYX", "finterval": 0.25, "unit": "um"}
FILES = {
    "colour.mkv": (film, COLOUR),
    "grey.avi": (lambda x: film(x, GREY, pixels="gray"), GREY),
    "deep.mkv": (lambda x: film(x, GREY * np.uint16(250), pixels="gray16le"), GREY * 250.0),
    "rgb.mp4": (lambda x: film(x, COLOUR, "png", "rgb24", movflags="faststart"), COLOUR),
    "shots": (folder, COLOUR),
    "tiffs": (lambda x: folder(x, CUBE, "tif"), CUBE),
    "imagej.tif": (
        lambda x: tifffile.imwrite(x, first(CUBE), imagej=True, metadata=IMAGEJ, resolution=(4, 4)),
        CUBE,
    ),
    "lzw.tif": (
        lambda x: tifffile.imwrite(x, first(COLOUR), compression="lzw", byteorder=">"),
        COLOUR,
    ),
    "pages.tif": (pages, CUBE),
    "a.ome.tif": (
        lambda x: tifffile.imwrite(x, first(CUBE), metadata={"axes": "ZYX", "PhysicalSizeZ": 2.5}),
        CUBE,
    ),
    "scan.nii.gz": (nifti, CUBE[:, :, None]),
    "two.nii": (lambda x: nifti(x, nibabel.Nifti2Image), CUBE[:, :, None]),
    "four.nc": (lambda x: labelled().to_netcdf(x), CUBE),
    "classic.nc": (lambda x: labelled().to_netcdf(x, format="NETCDF3_CLASSIC"), CUBE),
    "bil.hdr": (cube, CUBE),
    "bsq.hdr": (lambda x: cube(x, "bsq", byteorder=1), CUBE),
    "bip.hdr": (lambda x: cube(x, "bip"), CUBE),
    "a.cfl": (cfl, CUBE),
}


def load(spec, **flags):
    reading = ReadOptions(os.path.dirname(spec) or ".", **flags)
    found = axes.arranged(opening.array(str(spec), reading), reading)
    whole = np.full(found.shape, np.nan, complex)
    for coords, values in found.batches():
        whole[coords] = values
    np.testing.assert_array_equal(whole, found.load())
    return found.load()


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_read_and_refused_when_cut(tmp_path, name):
    write, wanted = FILES[name]
    write(path := tmp_path / name)
    np.testing.assert_allclose(load(path), wanted, atol=0.01 * name.count(".nii"))
    data = sorted(path.iterdir())[-1] if path.is_dir() else path
    data = path.with_suffix(".img") if path.suffix == ".hdr" else data
    content = data.read_bytes()
    for share in (0.3, 0.6, 0.9):
        data.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=path.stem):
            load(path)


@pytest.mark.parametrize("kind", ["nc", "classic", "zarr2", "zarr3"])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.01, "add_offset": 100.0, "_FillValue": -32000},
        {"dtype": "f4", "_FillValue": -1.0},
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_packing_and_fill_values(tmp_path, kind, encoding):
    data, path = labelled().drop_vars("station"), tmp_path / "f"
    data = data.where(data.t < 190)
    if "zarr" in kind:
        data.to_zarr(path, zarr_format=int(kind[-1]), encoding={"t": encoding})
    else:
        form = "NETCDF4" if kind == "nc" else "NETCDF3_64BIT"
        data.to_netcdf(path, format=form, engine="netcdf4", encoding={"t": encoding})
    np.testing.assert_allclose(load(path), np.where(CUBE < 190, CUBE, np.nan), atol=0.006)


def test_what_netcdf_masks_is_missing(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "f.nc", "w") as file:
        file.createDimension("a", 3), file.createDimension("b", 2)
        found = file.createVariable("v", "f4", ("a", "b"))
        found.valid_range = np.float32([0, 10])
        found[:2] = [[1, 2], [30, 4]]
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(load(path), file["v"][:].filled(np.nan))


def test_axes_and_colour_can_be_changed(cli):
    np.save("x.npy", first(CUBE))
    film("c.mkv")
    np.testing.assert_array_equal(load("x.npy", axes="2,3,1"), CUBE)
    np.testing.assert_allclose(load("c.mkv", grey=True), [0.299, 0.587, 0.114] @ COLOUR, atol=0.51)
    assert "y (10), x (12), colour (3), time (14), 29.97 frames" in cli("import --table c.mkv p")
    assert "c.mkv has time,y,x,colour" in cli("import --table c.mkv --axes y,x q", 2)
    assert "Pass --grey" in cli("simulate --from c.mkv --instrument pixels q", 2)


def solved(cli, name):
    FILES[name][0](name)
    cli(f"import --problem robust-pca --table {name} p")
    cli("solve p r", None)


def test_video_comes_back_with_its_rate_and_colour(cli):
    solved(cli, "colour.mkv")
    luma = np.array([0.299, 0.587, 0.114])
    for name in ("a.mkv", "a.avi", "a.mp4", "a.webm"):
        cli(f"export r {name}")
        frames, rate = watched(name)
        assert round(rate, 2) == Fraction(2997, 100)
        # The lossy formats halve the resolution of colour, so only its mean is kept.
        error = frames - COLOUR.astype(int)
        assert abs(luma @ error).mean() < 3 and abs(error.mean(axis=(0, 1, 3))).max() < 3
        assert name[2:] in ("mp4", "webm") or abs(error).max() <= 2
    cli("export r out/")
    assert abs(load("out") - COLOUR.astype(int)).max() <= 2
    cli("export r a.tif")
    np.testing.assert_allclose(tifffile.imread("a.tif"), first(COLOUR), atol=2)
    cli("export r a.gif")
    assert pb.open_result("r").to_xarray().time[3] == pytest.approx(3 * 1001 / 30000)


def test_tiff_comes_back_with_its_scales(cli):
    solved(cli, "imagej.tif")
    cli("export r a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert IMAGEJ.items() <= (file.imagej_metadata | {"axes": file.series[0].axes}).items()
        assert file.pages[0].resolution == (4, 4) and nmse_db(file.asarray(), first(CUBE)) < -60
    shutil.rmtree("p"), shutil.rmtree("r")
    solved(cli, "a.ome.tif")
    cli("export r b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as file:
        assert 'PhysicalSizeZ="2.5"' in file.ome_metadata and file.series[0].axes == "ZYX"


def test_nifti_comes_back_with_its_geometry(cli):
    solved(cli, "scan.nii.gz")
    cli("export r a.nii.gz")
    image = nibabel.load("a.nii.gz")
    np.testing.assert_array_equal(image.affine, AFFINE)
    assert (
        image.header.get_zooms() == (1.5, 2, 3, 800)
        and b"converged" in image.header["descrip"].item()
    )
    assert nmse_db(image.get_fdata()[:, :, 0], CUBE) < -60


def test_netcdf_comes_back_with_its_coordinates(cli):
    solved(cli, "four.nc")
    cli("export r a.nc")
    with xarray.open_dataset("a.nc") as found:
        xarray.testing.assert_allclose(found.estimate, labelled().t, rtol=1e-3)
        assert (found.estimate.units, found.lat.units) == ("K", "degrees_north")
        assert found.reason == pb.open_result("r").reason


def test_envi_comes_back_with_its_wavelengths_and_map(cli):
    solved(cli, "bil.hdr")
    cli("export r a.hdr")
    image = envi.open("a.hdr")
    assert image.bands.centers[1] == 410.5 and image.bands.band_unit == "nm"
    assert image.metadata["map info"][3] == "500000" and nmse_db(image[:, :, :], CUBE) < -60
    os.remove("a.hdr")
    assert "a.img already exists" in cli("export r a.hdr", 2) and not os.path.exists("a.hdr")
    for name in ("b.nii", "b.tif", "b.cfl", "b.nc:estimate"):
        cli(f"export r {name.split(':')[0]}")
        assert nmse_db(load(name), CUBE) < -60


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_barts_k_space_gives_barts_image(cli):
    script = """phantom -x 32 one; repmat 10 6 one truth; phantom -x 32 -S 4 raw
    normalize 8 raw maps; fmac truth maps coils; fft -u 3 coils full
    upat -Y 32 -Z 1 -y 2 -c 4 lines; fmac full lines k"""

    def bart(line):
        return subprocess.run(["bart", *line.split()], check=True, capture_output=True).stdout

    for line in script.replace("\n", ";").split(";"):
        bart(line)
    cli("import --instrument k-space --masks lines --sensitivities maps --measurements k.cfl p")
    cli("solve p r", None)
    cli("export r found.cfl")
    assert float(bart("nrmse truth found")) < 0.05


def test_labels_and_names_stay_text(cli):
    rows = ["=1+1", "+SUM(A1)", "@x", "-2+3", "#N/A!", "<b>"]
    table = pandas.DataFrame(np.outer(np.arange(1.0, 7), [1, 2, 4]), rows, ["=A1", "b", "c"])
    result = pb.solve(pb.Completion(table), output="r")
    cli("export r a.xlsx")
    page = openpyxl.load_workbook("a.xlsx")["estimate"]
    cells = [*list(page.columns)[0][1:], page["B1"]]
    assert [(x.value, x.data_type) for x in cells] == [(x, "s") for x in [*rows, "=A1"]]
    assert page["D7"].value == pytest.approx(result.estimate[5, 2])
    film(name := "concat:a|b $(touch x) %03d.mkv", GREY, pixels="gray")
    np.testing.assert_array_equal(load(name), GREY)
    cli(f"separate '{name}' 'pipe:1 %d.mkv' 'file:b;c.mkv'", None)
    assert watched("pipe:1 %d.mkv", "gray")[0].shape == GREY.shape and os.path.exists(
        "file:b;c.mkv"
    )


def test_separate_finds_what_moves_and_resumes(cli):
    clip, moving = np.repeat(COLOUR[..., :1], 24, axis=-1), np.zeros((10, 12, 24), bool)
    for n in range(24):
        moving[n % 9 : n % 9 + 2, n // 2, n] = True
    film("clip.mkv", np.where(moving[:, :, None], np.uint8(250), clip))
    cli("separate clip.mkv back.mkv front.mkv --keep job")
    assert abs(watched("back.mkv")[0] - clip.astype(int)).max() <= 1
    np.testing.assert_array_equal(watched("front.mkv")[0].max(axis=2) > 20, moving)
    assert "already exists" in cli("separate clip.mkv back.mkv b.mkv", 2)
    assert "already finished" in cli("separate clip.mkv a.mkv b.mkv --keep job")
    assert "other flags" in cli("separate clip.mkv c.mkv d.mkv --keep job --grey", 2)


@pytest.mark.parametrize(
    "name,module,extra",
    [
        ("colour.mkv", "av", "video"),
        ("two.nii", "nibabel", "nifti"),
        ("pages.tif", "tifffile", "tiff"),
    ],
)
def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch, name, module, extra):
    FILES[name][0](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'pbigamp-dist\[{extra}\]'"):
        load(tmp_path / name)


def patched(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


def impossible(path):
    """Writes a file whose header claims far more than it holds."""
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("x", (10**6, 10**6), "f4", chunks=(100, 100))
    elif path.suffix == ".zarr":
        import zarr

        zarr.create_array(path, shape=(10**6, 10**6), chunks=(100, 100), dtype="f4")
    elif path.suffix == ".y4m":
        path.write_bytes(b"YUV4MPEG2 W16000 H16000 F25:1 C420\nFRAME\n" + bytes(99))
    else:
        FILES[path.name][0](path)
        old, new = {
            "two.nii": (struct.pack("<2q", 10, 12), struct.pack("<2q", 10**6, 10**6)),
            "classic.nc": (b"lat\0\0\0\0\x0a", b"lat\0\x01\0\0\x0a"),
            "bil.hdr": (b"lines = 10", b"lines = 10000000000"),
            "a.cfl": (b"10 12", b"1000000 1000000"),
            "pages.tif": (
                struct.pack("<HHII", 257, 4, 1, 10),
                struct.pack("<HHII", 257, 4, 1, 10**9),
            ),
        }[path.name]
        patched(path.with_suffix(".hdr") if path.suffix == ".cfl" else path, old, new)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["a.h5", "a.zarr", "a.y4m", "two.nii", "classic.nc", "bil.hdr", "a.cfl", "pages.tif"]
)
def test_an_impossible_size_loads_no_solver_and_fits_in_a_gigabyte(tmp_path, name):
    impossible(tmp_path / name)
    command = f"ulimit -v 1000000; exec '{sys.executable}' -X importtime -m pbigamp_dist import"
    done = subprocess.run(
        f"{command} --table {name} p", shell=True, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2 and f"error: {name[:-4]}" in done.stderr
    said = done.stderr[done.stderr.index("error: ") :].splitlines()[0]
    assert "numba" not in done.stderr and "Traceback" not in done.stderr
    assert "memory" not in said and "cannot be loaded" not in said


@pytest.mark.parametrize("name", ["a.cfl", "bil.hdr", "two.nii"])
@settings(with_files, max_examples=60)
@given(changes=st.lists(st.tuples(st.integers(0, 400), st.binary(max_size=3)), max_size=4))
@pytest.mark.filterwarnings("ignore")
def test_any_header_gives_values_or_an_input_error(tmp_path, name, changes):
    if not (path := tmp_path / name).exists():
        FILES[name][0](path)
    header = path.with_suffix(".hdr") if name == "a.cfl" else path
    content = bytearray(whole := header.read_bytes())
    for place, new in changes:
        content[place % len(whole) : place % len(whole) + len(new)] = new
    header.write_bytes(content)
    try:
        assert load(path).size
    except InputError as error:
        assert path.stem in str(error)
    finally:
        header.write_bytes(whole)


@pytest.mark.slow
def test_every_export_has_the_verdict_and_can_hold_the_map_of_the_error(cli):
    camera = pb.operators.Pixels(np.random.default_rng(1).random(CUBE.shape) < 0.6)
    noisy = camera.measure(CUBE + np.random.default_rng(2).normal(0, 2, CUBE.shape))
    result = pb.solve(pb.LowRankPlusSparse(camera, noisy, CUBE.shape), assess=True, output="r")

    def workbook(path):
        return dict(openpyxl.load_workbook(path)["verdict"].values)

    def comment(path):
        with open(path, "rb") as file, av.open(file) as container:
            return {key.lower(): x for key, x in container.metadata.items()}["comment"]

    tables = {
        "a.npz": np.load,
        "a.mat": lambda x: scipy.io.loadmat(x, simplify_cells=True),
        "a.nc": lambda x: xarray.load_dataset(x).attrs,
        "a.xlsx": workbook,
    }
    for name, facts in tables.items():
        printed = cli(f"export r {name}")
        assert "error_map" in printed and printed.count(result.reason) == 1
        assert str(facts(name)["reason"]) == result.reason
        assert float(facts(name)["estimate_error_db"]) == pytest.approx(result.estimate_error_db)
    remarks = {
        **dict.fromkeys(["b.mp4", "b.mkv", "b.avi", "b.webm"], comment),
        "b.gif": lambda x: Image.open(x).info["comment"].decode(),
        "b/": lambda x: Image.open(f"{x}frame0000.png").info["Description"],
        "b.tif": lambda x: tifffile.tiffcomment(x) + str(tifffile.TiffFile(x).imagej_metadata),
        "b.nii": lambda x: nibabel.load(x).header["descrip"].item().decode(),
        "b.hdr": lambda x: envi.open(x).metadata["description"],
        "c.cfl": lambda x: Path("c.hdr").read_text(),
    }
    for name, remark in remarks.items():
        assert "error_map" in cli(f"export r {name}")
        assert f"{result.status}; estimated error {result.estimate_error_db:.1f} dB" in remark(name)
    assert "only one part of X" in cli("export r a.npy")
    for name in ("e.npy", "e.tif", "e.nii", "e.hdr", "f.cfl"):
        cli(f"export r {name} --array error_map")
        np.testing.assert_allclose(load(name), result.error_map, 1e-6)
    cli("report r")
    page = Path("report.html").read_text()
    assert result.reason in page and "Estimated size of each entry" in page
    assert result.reason in result.summary() and result.reason in cli("info r")


def test_snapshots_that_stay_in_their_file_give_the_shards_that_python_does(cli):
    np.save("m.npy", masks := np.random.default_rng(1).random((10, 12, 3)) < 0.5)
    camera = pb.operators.CodedExposure(masks, frames=42)
    flags = "import --instrument coded-exposure --masks m.npy --shards 3 --measurements"
    pages("y.tif")
    film("y.mkv", GREY, pixels="gray")
    for name, y in {"y.tif": CUBE, "y.mkv": GREY}.items():
        cli(f"{flags} {name} {name}.zarr")
        wanted = pb.LowRankPlusSparse(camera, y, camera.shape, shards=3)._shards().checksums()
        assert pb.open_problem(f"{name}.zarr")._shards().checksums() == wanted
    assert "whole" in cli(f"{flags} y.tif --likelihood Poisson p", 2)
    tifffile.imwrite("gap.tif", first(np.where(CUBE[2, 5, 9] == CUBE, np.nan, CUBE)))
    assert "nan at index 2, 5, 9" in cli(f"{flags} gap.tif p", 2)
