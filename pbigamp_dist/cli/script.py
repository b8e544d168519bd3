"""`pbigamp script`."""

import click

from .. import batch
from .helping import command


@command("pbigamp script slurm > job.sbatch", "pbigamp script pbs > job.pbs")
@click.argument("kind", type=click.Choice(list(batch.SCRIPTS)), metavar="KIND")
def script(kind: str) -> None:
    """Print a batch script for a cluster's queue.

    KIND is slurm, slurm-gpu, mpi (MPI ranks under Slurm) or pbs. The script's first lines say how
    to submit it. It uses the Python that printed it, which the compute nodes must see.
    """
    click.echo(batch.script(kind), nl=False)
