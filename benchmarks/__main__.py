"""Runs sections of the benchmarks, prints their rows, and writes them as JSON."""

import argparse
import importlib
import json
import re
import warnings
from pathlib import Path

import threadpoolctl

from .measuring import Row, Settings

ROOT = Path(__file__).resolve().parents[1]
SECTIONS = {
    "sensing": "recovery",
    "general": "recovery",
    "tables": "recovery",
    "ordinary": "ordinary",
    "applications": "applications",
    "needed": "thresholds",
    "evolution": "evolution",
    "instruments": "instruments",
    "specialists": "specialists",
    "verdicts": "verdicts",
    "noise": "instruments",
    "awkward": "instruments",
    "floor": "instruments",
    "camera": "instruments",
    "paper": "paper",
    "ablation": "ablation",
    "sweeps": "sweeps",
    "solves": "solves",
    "overheads": "scale",
    "billion": "scale",
    "plans": "scale",
    "bounded": "scale",
    "workers": "workers",
    "grid": "workers",
    "slow_worker": "workers",
    "files": "files",
    "gpu": "sweeps",
    "forecast": "scale",
}


def table(rows: list[Row], title: str) -> str:
    """For the manual. Targets mean nothing to its readers, so they are only printed."""
    cells = [["", title], ["---"] * 2, *([x.what, x.found] for x in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _trials(text: str) -> tuple[str, int]:
    name, count = text.split("=")
    return name, int(count)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"by default all: {', '.join(SECTIONS)}"
    )
    parser.add_argument(
        "--full", action="store_true", help="the paper's experiments at their full size"
    )
    parser.add_argument(
        "--trials",
        nargs="+",
        type=_trials,
        default=[],
        metavar="EXPERIMENT=N",
        help="for each point of an experiment of the paper; 0 leaves it out",
    )
    parser.add_argument(
        "--workers", help="for the paper: a number of processes, or a Dask scheduler's address"
    )
    parser.add_argument(
        "--seed", type=int, default=100, help="the first seed; those below 100 served for tuning"
    )
    parser.add_argument("--repeats", type=int, default=3, help="of each timing")
    parser.add_argument(
        "--output",
        type=Path,
        default=ROOT / "build" / "benchmarks",
        help="for JSON, plots and stores",
    )
    parser.add_argument("--docs", action="store_true", help="rewrite the tables and plots in docs/")
    given = parser.parse_args()
    if strange := set(given.sections) - set(SECTIONS):
        parser.error(f"there is no section {strange.pop()}")
    given.output.mkdir(parents=True, exist_ok=True)
    settings = Settings(
        given.output,
        ROOT / "docs" / "images" if given.docs else given.output,
        given.seed,
        given.repeats,
        given.full,
        dict(given.trials),
        given.workers,
    )
    warnings.simplefilter("ignore")
    for name in given.sections or SECTIONS:
        rows = []
        section = getattr(importlib.import_module(f".{SECTIONS[name]}", __package__), name)
        with threadpoolctl.threadpool_limits(1):
            for row in section(settings):
                print(
                    f"{'  ' if row.met else '! '}{row.what}: {row.found}  [{row.target}]",
                    flush=True,
                )
                rows.append(row)
        (given.output / f"{name}.json").write_text(
            json.dumps([vars(x) for x in rows], indent=1, default=lambda x: x.tolist())
        )
        pages = [x for x in ROOT.glob("docs/*.md") if f"<!-- {name} -->" in x.read_text()]
        for page in pages if given.docs and rows else ():
            title = "predicted" if name == "forecast" else "measured"
            block = f"<!-- {name} -->\n{table(rows, title)}\n<!-- end -->"
            page.write_text(
                re.sub(
                    f"<!-- {name} -->.*?<!-- end -->",
                    lambda _, x=block: x,
                    page.read_text(),
                    flags=re.S,
                )
            )


if __name__ == "__main__":
    main()
