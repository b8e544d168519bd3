"""The manual's code runs, and its links lead somewhere."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import pbigamp_dist as pb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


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
    assert run_page(page, tmp_path, monkeypatch) > 0


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda x: x.name)
def test_examples(example, monkeypatch):
    monkeypatch.setattr(sys, "argv", [example])
    assert runpy.run_path(example)["result"].converged


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


def test_every_public_name_is_in_the_api():
    text, names = (ROOT / "docs" / "api.md").read_text(), set(pb.__all__) - {"__version__"}
    names |= {x for name in names for x in getattr(getattr(pb, name), "__all__", ())}
    assert {x for x in names if not re.search(rf"\b{x}\b", text)} == set()
