import base64
import io
import re
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from PIL import Image

import pbigamp_dist as pb
from pbigamp_dist.problems.excerpts import MOST_COLUMNS, MOST_ROWS

NAME = "<img src=x onerror=alert(1)>"
SHAPE = (5, 6, 24)


@pytest.fixture
def page(cli, small):
    pb.solve(pb.LowRankPlusSparse(*small[:2], SHAPE), output=NAME)
    np.save("truth.npy", (small[2] + small[3]).reshape(SHAPE))
    cli(f"report '{NAME}' report.html --truth truth.npy")
    return Path("report.html")


@pytest.fixture
def table(cli):
    """Its only gaps lie beyond the first rows and columns."""
    truth = np.outer(np.arange(1.0, 71), np.arange(1.0, 31) + 0.5)
    rows, columns = [f"r{n}" for n in range(68)] + [NAME, "$\\x$ 雨"], [f"c{n}" for n in range(30)]
    holed = pandas.DataFrame(truth, rows, columns)
    holed.iloc[68, 25] = holed.iloc[69, 29] = np.nan
    holed.to_csv("t.csv")
    cli("import --table t.csv p")
    cli("solve p r")
    cli("report r table.html")
    return Path("table.html")


def frames_of(text, title):
    found = re.findall(rf'src="data:image/webp;base64,([^"]*)" alt="{title}"', text)
    images = [Image.open(io.BytesIO(base64.b64decode(x))).convert("L") for x in found]
    return np.stack(images, axis=-1)


def test_the_verdict_comes_first_and_the_frames_are_the_results(cli, page):
    text, result = page.read_text(), pb.open_result(NAME)
    order = ["fits the data", result.reason[:30], 'type="range"', "Convergence", "numba"]
    assert (places := [text.index(x) for x in order]) == sorted(places)
    assert NAME not in text and "&lt;img" in text
    assert {x[:10] for x in re.findall(r'(?:src|href)="([^"]*)', text)} == {"data:image"}
    for title in ("Estimate", "Truth"):
        assert np.corrcoef(frames_of(text, title).flat, result.estimate.flat)[0, 1] > 0.99
    np.save("short.npy", np.ones((5, 6, 3)))
    assert "truth has shape (5, 6, 3)" in cli(f"report '{NAME}' b.html --truth short.npy", 2)


def test_a_table_shows_what_was_filled_in_under_its_labels(table):
    text = table.read_text()
    columns = re.findall(r'scope="col"[^>]*>([^<]*)', text)
    rows = re.findall(r'<tr><th scope="row"[^>]*>([^<]*)</th>(.*)', text)
    assert (len(rows), len(columns)) == (MOST_ROWS, MOST_COLUMNS) and NAME not in text
    filled = {
        (label[:7], column): float(value)
        for label, cells in rows
        for column, (mark, value) in zip(columns, re.findall(r"<td([^>]*)>([^< ]*)", cells))
        if mark
    }
    wanted = {("&lt;img", "c25"): 69 * 26.5, ("$\\x$ 雨", "c29"): 70 * 30.5}
    assert filled == pytest.approx(wanted, rel=0.01)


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
def test_in_chromium_the_slider_moves_every_panel_and_nothing_overflows(page, table):
    from playwright.sync_api import sync_playwright

    places = """[...document.querySelectorAll('.reel')].map(
        reel => [...reel.children].flatMap((x, n) => x.checkVisibility() ? [n] : []))"""
    with sync_playwright() as driver:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        tab, complaints = browser.new_page(offline=True), []
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda x: complaints.append(x))
        for file in (table, page):
            tab.goto(file.resolve().as_uri())
            assert tab.evaluate("[...document.images].every(x => x.naturalWidth)")
            for width in (1400, 360):
                tab.set_viewport_size({"width": width, "height": 800})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
        tab.fill("#frame", "3")
        assert tab.evaluate(places) == [[3]] * 7
        assert tab.inner_text("label") == "Frame 4 of 24"
        tab.click("#play")
        tab.get_by_text("Frame 4 of 24").wait_for(state="hidden")
        assert not complaints
