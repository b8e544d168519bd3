"""`pbigamp needed`."""

import click

from . import options
from .helping import OTHER, command, heading

EXACT_DB = -60.0


@command("pbigamp needed --shape 96 128 200 --rank 5 --outliers 0.02 --snr 40")
@heading("The matrix")
@options.shape
@click.option("--rank", type=options.COUNT, required=True, help="The rank of its low-rank part.")
@click.option(
    "--outliers",
    type=float,
    default=0.0,
    metavar="SHARE",
    help="The share of X's entries that are outliers, such as 0.05. By default there are none.",
)
@click.option("--complex", "complex_valued", is_flag=True, help="X and the operator are complex.")
@heading("The accuracy")
@click.option(
    "--snr",
    type=float,
    metavar="DB",
    help="The measurements' signal-to-noise ratio. By default there is no noise.",
)
@click.option(
    "--target",
    type=float,
    metavar="DB",
    help="The error of X to reach. By default it is the level of the noise, or -60 without noise.",
)
@heading(OTHER)
@options.as_json
def needed(
    shape: tuple[int, ...] | None,
    rank: int,
    outliers: float,
    snr: float | None,
    target: float | None,
    complex_valued: bool,
    as_json: bool,
) -> None:
    """Forecast how many random measurements recover a matrix."""
    from ..problems.needed import measurements_needed

    if shape is None:
        raise click.UsageError("Missing option '--shape'.")
    if target is None:
        target = EXACT_DB if snr is None else min(max(-snr, EXACT_DB), -10.0)
    count = measurements_needed(shape, rank, outliers, snr, target, complex_valued)
    facts = {"measurements": int(count)} | vars(count) | {"holds_for": count.holds_for}
    lines = {
        "measurements": f"{count:,}, or {count.rate:.3g} for each entry of X. "
        "Half of such problems are solved at this count, so add a tenth.",
        "error": f"{count.error_db:.1f} dB" + " or less" * (snr is None),
        "holds for": count.holds_for,
    }
    options.print_facts(as_json, facts, lines)
