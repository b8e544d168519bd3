"""What a release stored still opens and resumes, and the programs in its manual still run."""

import dataclasses
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import pbigamp_dist as pb
from pbigamp_dist.amp.damping import Guarded
from pbigamp_dist.parts import Part
from pbigamp_dist.store import codec
from tests.test_docs import run_page

from .problems import INTERRUPTED_AFTER, MOST_PASSES, problems

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore")


def stored_cases():
    for archive in sorted(HERE.glob("release_*/stores.zip")):
        with zipfile.ZipFile(archive) as file:
            names = sorted({name.split("/")[0] for name in file.namelist()})
        yield from (f"{archive.parent.name}/{name}" for name in names)


def unpacked(case, folder):
    release, name = case.split("/")
    with zipfile.ZipFile(HERE / release / "stores.zip") as file:
        file.extractall(folder, [x for x in file.namelist() if x.startswith(f"{name}/")])
    return folder / name


def product(result):
    """It depends neither on the scale of b and c, nor on how X was split into its parts."""
    return result.estimate if result.rank is not None else np.multiply.outer(result.b, result.c)


@pytest.mark.parametrize("case", list(stored_cases()))
def test_stores_open_whole_and_resume_to_their_answer(case, tmp_path, cli):
    home = unpacked(case, tmp_path)
    for store in home.iterdir():
        assert "intact" in cli(f"check {store}")
    stored, seen = pb.open_result(home / "result.zarr"), []
    assert stored.summary() and all(np.isfinite(getattr(stored, x)).all() for x in stored.names)

    problem, options = pb.open_problem(home / "problem.zarr"), {"max_passes": MOST_PASSES}
    resumed = pb.solve(problem, output=home / "interrupted.zarr", callback=seen.append, **options)
    assert all(progress.passes > INTERRUPTED_AFTER for progress in seen)
    assert resumed.error_db < max(stored.error_db + 1, -90)
    signless = isinstance(stored.likelihood, pb.likelihoods.Magnitude)
    distance = pb.metrics.up_to_phase_db if signless else pb.metrics.nmse_db
    # A run that was cut short has yet to find what its measurements show only faintly.
    slack = 10 if stored.converged else 15
    assert distance(product(resumed), product(stored)) < max(stored.error_db + slack, -70)


@pytest.mark.parametrize("name", ["stored", "completion", "calibration", "hadamard"])
def test_a_problem_made_anew_owns_the_checkpoint_of_the_first_release(name, tmp_path):
    home, seen = unpacked(f"release_1/{name}", tmp_path), []
    pb.solve(problems()[name](), output=home / "interrupted.zarr", callback=seen.append)
    assert seen[0].passes > INTERRUPTED_AFTER


def test_a_new_default_damping_strands_no_checkpoint(tmp_path, monkeypatch):
    home = unpacked("release_1/stored", tmp_path)
    problem = pb.open_problem(home / "problem.zarr")
    pb.solve(problem, output=home / "new.zarr", max_passes=5)
    shutil.copytree(home / "interrupted.zarr", home / "other.zarr")
    defaults = problem._defaults().replace(damping=Guarded(0.9))
    monkeypatch.setattr(type(problem), "_defaults", lambda self: defaults)
    for name in ("interrupted.zarr", "new.zarr"):
        assert pb.solve(problem, output=home / name).converged
    with pytest.raises(pb.InputError, match="another damping"):
        pb.solve(problem, output=home / "other.zarr", damping=0.5)


def test_renaming_a_class_and_a_field_changes_nothing_on_disk():
    @dataclass
    class Before(Part, tag="test.renamed"):
        bar: int

    written = codec.encode(Before(3), [])

    @dataclass
    class After(Part, tag="test.renamed", stored_as={"damped_mean": "bar"}):
        damped_mean: int

    assert codec.decode(written, []) == After(3) and codec.encode(After(3), []) == written


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", sorted(HERE.glob("release_*/*.txt")), ids=lambda x: f"{x.parent.name}/{x.stem}"
)
def test_the_programs_in_a_releases_manual_run_unchanged(page, tmp_path, monkeypatch):
    assert run_page(page, tmp_path, monkeypatch) > 0


def test_the_first_releases_names_for_a_models_values_still_work():
    block, moments = (
        pb.models.Block(mean=1, var=2, bar=3),
        pb.models.Moments(z=1, spread=2, cross=3),
    )
    assert (block.bar, block.replace(bar=4).damped_mean, dataclasses.replace(block, bar=5).bar) == (
        3,
        4,
        5,
    )
    assert (moments.spread, *moments._replace(spread=4)) == (2, 1, 4, 3)
    assert pb.models.Pull(gradient=1, precision=2) == pb.models.AdjointSums(1, 2)
