import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import pbigamp_dist as pb

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture
def page(cli, small):
    pb.solve(pb.LowRankPlusSparse(*small[:2], (5, 6, 24)), output=NAME)
    cli(f"report '{NAME}' report.html")
    return Path("report.html")


def test_it_is_whole_in_itself_and_text_stays_text(page):
    text = page.read_text()
    assert "fits the data" in text and "numba" in text and NAME not in text and "&lt;img" in text
    assert [x[:10] for x in re.findall(r'(?:src|href)="([^"]*)', text)] == ["data:image"] * 4


def test_poor_running_and_other_results(cli, small, rng):
    problem = pb.LowRankPlusSparse(small[0], rng.standard_normal(504), (30, 24))
    pb.solve(
        problem, output="poor", callback=lambda x: x.passes == 5 and cli("report poor running.html")
    )
    pb.solve(pb.BlindDeconvolution(small[1] * 1j, 3), max_passes=4, output="vectors")
    pb.solve(pb.LowRankPlusSparse(small[0], np.zeros(504), (30, 24)), output="zeros")
    for name in ("poor", "vectors", "zeros"):
        cli(f"report {name} {name}.html")
    for name, words in {
        "poor": "answer is poor",
        "running": "still running",
        "vectors": "standard deviations",
        "zeros": "fits",
    }.items():
        assert words in Path(f"{name}.html").read_text()


def test_reprs(small):
    problem = pb.LowRankPlusSparse(*small[:2], (30, 24))
    result = pb.solve(problem)
    assert "30 x 24" in repr(problem) and "rank 2" in repr(result)
    assert "504" in problem._repr_html_() and "converged" in result._repr_html_()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_chromium_shows_every_picture(page, tmp_path):
    """The page allows no script, so one around it looks in."""
    look = (
        "document.body.textContent = 'widths ' + [...this.contentDocument.images].map(x => "
        "x.naturalWidth)"
    )
    Path("frame.html").write_text(f'<iframe src="report.html" onload="{look}"></iframe>')
    flags = (
        "--headless --no-sandbox --disable-gpu --disable-background-networking "
        "--allow-file-access-from-files --dump-dom"
    )
    offline = (
        ["unshare", "--net"] if subprocess.run(["unshare", "--net", "true"]).returncode == 0 else []
    )
    command = [
        *offline,
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        (tmp_path / "frame.html").as_uri(),
    ]
    assert (
        "widths 990,990,990,990"
        in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )
