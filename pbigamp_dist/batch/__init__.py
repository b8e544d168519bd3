"""The batch scripts, and the programs that they start on the nodes."""

import shlex
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
SCRIPTS = {
    "slurm": "slurm.sbatch",
    "slurm-gpu": "slurm-gpu.sbatch",
    "mpi": "mpi.sbatch",
    "pbs": "job.pbs",
}


def script(kind: str) -> str:
    """It names this Python, so the job needs no environment to be activated."""
    text = (FOLDER / SCRIPTS[kind]).read_text()
    return text.replace("\npython=python\n", f"\npython={shlex.quote(sys.executable)}\n")
