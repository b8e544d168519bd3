"""The manual's code runs, and its links lead somewhere."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

import pbigamp_dist as pb
from pbigamp_dist.cli import pbigamp

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MOST_ERROR_DB = {
    "background": -30,
    "calibration": -45,
    "channel": -30,
    "coded_exposure": -22,
    "completion": -30,
    "deconvolution": -40,
    "dictionary": -60,
    "fusion": -27,
    "mri": -20,
    "pixels": -20,
    "regression": -13.8,  # what reduced-rank least squares reaches when told the rank
    "single_pixel": -25,
    "spectral_imager": -22,
    "tomography": -20,
    "uncertain_matrix": -40,
    "unmixing": -35,
}


def run_page(page, folder, monkeypatch):
    """Returns how many blocks ran."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(sys, "argv", [page.name])
    names, blocks = {"__name__": "__main__"}, BLOCK.findall(page.read_text())
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            assert subprocess.run(["bash", "-ec", code]).returncode == 0
    return len(blocks)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [x for x in PAGES if BLOCK.search(x.read_text())], ids=lambda x: x.name
)
def test_a_pages_code_runs_in_order(page, tmp_path, monkeypatch):
    if page.name == "README.md":  # it follows `make demo`
        (tmp_path / ".venv").symlink_to(sys.prefix)
        subprocess.run(
            [sys.executable, "-m", "pbigamp_dist", "demo", tmp_path / "demo"], check=True
        )
    assert run_page(page, tmp_path, monkeypatch) > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", MOST_ERROR_DB)
def test_a_script_of_the_gallery_recovers_its_scene(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "picture.png")])
    found = runpy.run_path(ROOT / "examples" / f"{name}.py")
    assert found["result"].converged and found["error"] < MOST_ERROR_DB[name]
    assert (tmp_path / "picture.png").exists()


def test_every_script_is_in_the_gallery():
    shown = re.findall(r"examples/(\w+)\.py\)", (ROOT / "docs" / "gallery.md").read_text())
    scripts = {x.stem for x in ROOT.glob("examples/*.py")} - {"scenes", "showing"}
    assert set(shown) == scripts == set(MOST_ERROR_DB)


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


@pytest.mark.slow
def test_the_site_builds_without_warnings_and_needs_nothing_outside_itself(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "CONTRIBUTING.md", tmp_path)
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", "site"]
    subprocess.run(build, cwd=tmp_path, check=True)
    pages = {x: x.read_text() for x in (tmp_path / "site").rglob("*.html")}
    assert "max_passes" in pages[tmp_path / "site" / "reference" / "pb.solve.html"]
    assert "--max-passes" in pages[tmp_path / "site" / "reference" / "pbigamp-solve.html"]
    for page, text in pages.items():
        for tag, link in set(re.findall(r'<(\w+) [^>]*?\b(?:href|src)="([^"]*)"', text)):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                assert tag == "a", f"{page.name} loads {link}"
                continue
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            assert target.exists(), f"{page.name} links to {link}"
            assert not url.fragment or f'id="{url.fragment}"' in pages[target], link


def test_every_public_name_is_in_the_api():
    text, names = (ROOT / "docs" / "api.md").read_text(), set()
    for name in set(pb.__all__) - {"__version__"}:
        inner = getattr(getattr(pb, name), "__all__", None)
        names |= {f"{name}.{x}" for x in inner} if inner else {name}
    assert {x for x in names if f"`{x}`" not in text} == set()


def test_every_command_is_listed():
    text = (ROOT / "docs" / "commands.md").read_text()
    assert set(re.findall(r"^\| `pbigamp (\w+)`", text, re.MULTILINE)) == set(pbigamp.commands)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {pb.__version__}\n" in (ROOT / "CITATION.cff").read_text()
