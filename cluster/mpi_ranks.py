"""The ranks of mpi.sbatch: mpirun python mpi_ranks.py FOLDER, where FOLDER holds the job's key."""

import os
import sys
import tempfile

import dask
from dask_mpi.cli import main

from pbigamp_dist.runtime import cluster, local

folder = sys.argv[1]
certificate, key = f"{folder}/job.pem", f"{folder}/job.key"
tls = {"ca-file": certificate} | {
    role: {"cert": certificate, "key": key} for role in ("scheduler", "worker", "client")
}
dask.config.set(cluster.SETTINGS | {"distributed.comm.require-encryption": True})
dask.config.update(dask.config.config, {"distributed": {"comm": {"tls": tls}}})
interface = os.environ.get("PBIGAMP_INTERFACE")
with tempfile.TemporaryDirectory(
    prefix="pbigamp-", dir=os.environ.get("PBIGAMP_SCRATCH")
) as scratch:
    options = {
        "scheduler-file": f"{folder}/scheduler.json",
        "protocol": "tls",
        "scheduler-port": 0,
        "nthreads": local.cores(),
        "memory-limit": os.environ.get("PBIGAMP_MEMORY_LIMIT", "auto"),
        "local-directory": scratch,
        "dashboard-address": "127.0.0.1:0",
        "worker-class": "distributed.Worker",
        "worker-options": '{"dashboard_address": "127.0.0.1:0"}',
    } | ({"interface": interface} if interface else {})
    main([f"--{name}={value}" for name, value in options.items()])
