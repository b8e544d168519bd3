"""python cluster/elastic.py PROBLEM RESULT [options]: each worker is a Slurm job of its own.

The solve begins with the first worker that leaves the queue, takes in others as they come, and
replaces those whose wall time ends. The scheduler and the driver run here, so compute nodes must
be able to reach this machine. Options that are not listed here go to `pbigamp solve`.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Security

from pbigamp_dist import batch, cli
from pbigamp_dist.runtime import cluster, settings

parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
parser.add_argument("problem")
parser.add_argument("result")
parser.add_argument("--jobs", type=int, default=4)
parser.add_argument("--cores", type=int, default=16, help="for each job")
parser.add_argument("--memory", default="32GB", help="for each job")
parser.add_argument("--walltime", default="04:00:00")
parser.add_argument("--queue")
parser.add_argument(
    "--interface", default=os.environ.get("PBIGAMP_INTERFACE"), help="of the compute nodes"
)
parser.add_argument("--scheduler-interface", help="of this machine, if it is another")
given, rest = parser.parse_known_args()


class QuotedJob(SLURMJob):
    """dask-jobqueue writes the key's paths into a shell script without quoting them."""

    def __init__(self, *args, security, **options):
        paths = {
            "ca_file": security.tls_ca_file,
            "worker_cert": security.tls_worker_cert,
            "worker_key": security.tls_worker_key,
        }
        quoted = Security(**{f"tls_{name}": shlex.quote(path) for name, path in paths.items()})
        super().__init__(*args, security=quoted, **options)


dask.config.set(settings.SETTINGS)
home = Path.cwd() if "://" in given.result else Path(given.result).resolve().parent
with tempfile.TemporaryDirectory(prefix=".pbigamp-job-", dir=home) as folder:
    subprocess.run(["bash", batch.FOLDER / "keys.sh", folder], check=True)
    jobs = SLURMCluster(
        job_cls=QuotedJob,
        cores=given.cores,
        processes=1,
        memory=given.memory,
        walltime=given.walltime,
        queue=given.queue,
        interface=given.interface,
        security=cluster.security(folder),
        scheduler_options={
            "interface": given.scheduler_interface or given.interface,
            "dashboard": False,
            "dashboard_address": settings.NO_DASHBOARD,
        },
        job_script_prologue=settings.exports(),
        worker_extra_args=[
            settings.NANNY_FLAG,
            "--no-dashboard",
            "--dashboard-address",
            settings.NO_DASHBOARD,
        ],
        local_directory='"${PBIGAMP_SCRATCH:-${TMPDIR:-/tmp}}"',
    )
    with jobs:
        jobs.adapt(minimum_jobs=given.jobs, maximum_jobs=given.jobs)
        where = ["--scheduler", jobs.scheduler_address, "--tls", folder, "--wait", "86400"]
        code = cli.run(["solve", given.problem, given.result, *where, *rest])
sys.exit(code)
