"""`pbigamp check`."""

import click

from ..errors import InputError
from . import options
from .helping import command


@command("pbigamp check problem.zarr", "pbigamp check --device cuda")
@click.argument("store", required=False)
@options.device
@options.plugin
def check(store: str | None, device: str, plugin: tuple[str, ...]) -> int:
    """Look for damage in a store, or test a GPU.

    STORE is a problem or a result, and each of its files is verified against its checksum. With
    --device cuda, every GPU kernel and a small solve are compared with the CPU.
    """
    if store is None and device == "cpu":
        raise InputError("Give a store to verify, or --device cuda to test a GPU.")
    options.load_plugins(plugin)
    failed = False
    if device == "cuda":
        from ..solver.gpu_check import trials

        for trial in trials():
            verdict = "ok" if trial.passed else "FAILED"
            click.echo(
                f"{verdict:6} {trial.name}: differs by {trial.difference:.1e}; "
                f"CPU {trial.cpu_seconds:.4f} s, GPU {trial.gpu_seconds:.4f} s"
            )
            failed |= not trial.passed
    if store is not None:
        from ..results.result import register_all
        from ..store import files, verifying

        register_all()
        faults, count = verifying.faults(files.locate(store))
        for fault in faults:
            click.echo(f"error: {fault}", err=True)
        click.echo(
            f"{store}: {len(faults):,} of {count:,} parts are damaged"
            if faults
            else f"{store}: all {count:,} parts are intact"
        )
        failed |= bool(faults)
    return options.BAD_INPUT * failed
