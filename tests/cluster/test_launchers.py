"""The batch scripts, on a real Slurm and real networks, all inside private namespaces."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from pbigamp_dist.store.job import checkpoints, progress
from tests.processes import PBIGAMP, assert_undisturbed, slow_flags, slow_problem, wait_until

pytestmark = pytest.mark.slow
CLUSTER = Path(__file__).parents[2] / "cluster"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
    "PBIGAMP_INTERFACE": "lo",
}
BARE_PATH = "/usr/bin:/bin:/usr/sbin"  # no environment is activated
PROBLEM, RESULT = "my problem's.zarr", 'the "result" $HOME.zarr'


@pytest.fixture
def problem(tmp_path, monkeypatch):
    (folder := tmp_path / "it's a folder").mkdir()
    monkeypatch.chdir(folder)
    return slow_problem(PROBLEM)


@contextlib.contextmanager
def namespace(*command):
    """Runs a command in a new network until it says it is ready. Gives the prefix to enter it."""
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("a private network needs root")
    command = command or ("sh", "-c", "ip link set lo up && echo ready && exec cat")
    with subprocess.Popen(
        ["unshare", "--net", *command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=ENVIRONMENT,
    ) as holder:
        assert holder.stdout.readline() == b"ready\n"
        yield ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]


def call(*command, code=0, **variables):
    done = subprocess.run(
        command, capture_output=True, text=True, env=ENVIRONMENT | variables, timeout=400
    )
    logs = "".join(x.read_text() for x in Path().glob("*.out"))
    assert done.returncode == code, done.stdout + done.stderr + logs
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def slurm():
    if not shutil.which("slurmctld", path=ENVIRONMENT["PATH"]):
        pytest.skip("Slurm is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chmod(folder, 0o755)
        with namespace("bash", Path(__file__).with_name("slurm.sh"), folder) as inside:
            yield [*inside, "env", f"SLURM_CONF={folder}/slurm.conf"]


def printed(kind):
    Path("printed").write_text(call(*PBIGAMP, "script", kind))
    return Path("printed").resolve()


def submit(slurm, script, tasks, passes, size=("--cpus-per-task=1", "--mem=6000"), **variables):
    size = "--nodes=1", f"--ntasks-per-node={tasks}", *size
    return call(
        *slurm,
        "sbatch",
        "--parsable",
        *size,
        CLUSTER / script,
        PROBLEM,
        RESULT,
        *slow_flags(passes),
        **variables,
    ).strip()


def outcome(slurm, job):
    wait_until(lambda: not call(*slurm, "squeue", "--noheader"), 400)
    assert not list(Path().glob(".pbigamp-job-*"))
    return call(*slurm, "scontrol", "show", "job", job) + Path(f"slurm-{job}.out").read_text()


def test_a_slurm_job_is_signalled_requeued_and_finished(slurm, problem):
    job = submit(slurm, "slurm.sbatch", 2, 60, PBIGAMP_INTERFACE="")
    under_way(slurm)
    (key,) = Path().glob(".pbigamp-job-*/job.key")
    assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
    call(*slurm, "scancel", "--batch", "--signal=USR1", job)
    told = outcome(slurm, job)
    assert "Restarts=1" in told and "ExitCode=3:0" in told and "resuming after pass" in told, told
    assert " INFO " not in told and "suitable IP" not in told, told
    assert_undisturbed(problem, RESULT, 60)


def log_of(job):
    return "".join(x.read_text() for x in Path().glob(f"slurm-{job}.out"))


def under_way(slurm):
    wait_until(lambda: len(progress(RESULT)) > 5 or not call(*slurm, "squeue", "--noheader"))


def process_of(slurm, job, role):
    """One of the job's own, as Slurm's batch shell has started it."""
    listed = call(*slurm, "scontrol", "listpids", job).splitlines()
    shells = (psutil.Process(int(x.split()[0])) for x in listed if x.split()[2:3] == ["batch"])
    return next(x for shell in shells for x in shell.children() if role in x.cmdline())


MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader --mca "
    "oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
)


@pytest.mark.parametrize("kind", ["slurm", "mpi"])
def test_preemption_leaves_a_checkpoint(slurm, problem, kind):
    """Requeueing a running job is what pre-emption does: SIGTERM goes to all its steps at once."""
    if kind == "mpi":
        pytest.importorskip("dask_mpi")
    job = submit(slurm, printed(kind), 2, 60, PBIGAMP_MPIRUN=MPIRUN, PATH=BARE_PATH)
    under_way(slurm)
    call(*slurm, "scontrol", "requeue", job)
    told = outcome(slurm, job)
    assert "Restarts=1" in told and "ExitCode=3:0" in told and "resuming after pass" in told, told
    assert "Traceback" not in told and "from the checkpoint after pass" in told, told
    assert_undisturbed(problem, RESULT, 60)


def test_a_job_that_loses_its_scheduler_is_requeued_up_to_a_limit(slurm, problem):
    job = submit(slurm, "slurm.sbatch", 1, 400, PBIGAMP_REQUEUES="1")
    for run in (1, 2):
        wait_until(lambda run=run: log_of(job).count("pass    3 ") == run)
        process_of(slurm, job, "scheduler").kill()
    told = outcome(slurm, job)
    assert "Restarts=1" in told and "ExitCode=75:0" in told and "PBIGAMP_REQUEUES" in told, told
    assert "Traceback" not in told, told


def test_memory_for_each_cpu_is_kept_to_and_a_cancelled_job_stays_so(slurm, problem):
    job = submit(slurm, "slurm.sbatch", 1, 10**6, ("--cpus-per-task=2", "--mem-per-cpu=500"))
    under_way(slurm)
    (folder,) = Path().resolve().glob(".pbigamp-job-*")
    asking = (
        "import sys; from pbigamp_dist.runtime import cluster, roster\n"
        "with cluster.connect(None, sys.argv[1] + '/scheduler.json', sys.argv[1], 60) as client:\n"
        "    print(*[x.memory_limit for x in roster.Roster(client, 60).workers()])"
    )
    assert call(*slurm, sys.executable, "-c", asking, folder).split() == [str(750 * 2**20)]
    call(*slurm, "scancel", job)
    told = outcome(slurm, job)
    assert "JobState=CANCELLED" in told and "Restarts=0" in told and checkpoints(RESULT), told


def test_elastic_workers(slurm, problem):
    pytest.importorskip("dask_jobqueue")
    size = "--jobs", "2", "--cores", "1", "--memory", "1GB", "--walltime", "00:05:00"
    call(
        *slurm,
        sys.executable,
        CLUSTER / "elastic.py",
        PROBLEM,
        RESULT,
        *size,
        *slow_flags(60),
        code=3,
    )
    assert_undisturbed(problem, RESULT, 60)


QSTAT = """Job Id: 7.server
    Job_Name = mine
    queue = long
    Account_Name = lab
    Resource_List.mem = 2gb
    Resource_List.ncpus = 1
    Resource_List.nodect = 1
    Resource_List.place = scatter
    Resource_List.select = 1:ncpus=1:mpip
\trocs=1:mem=2gb
    Resource_List.walltime = 00:00:02
    project = _pbs_project_default
"""


def test_the_pbs_script_with_mocks_of_pbs(problem, tmp_path):
    """The first job's time is up at once. It submits a second, which the mock runs with more."""
    (tmp_path / "job").write_text(QSTAT)
    for name, body in {
        "pbsdsh": f'shift; echo "$@" >{tmp_path}/task; exec env -i "$@"',
        "qstat": f"cat {tmp_path}/job",
        "qsub": 'echo "qsub $*"; for last; do :; done; PBIGAMP_SECONDS=600 bash "$last"; exit 0',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "nodes").write_text("one\n")
    variables = {"PATH": f"{tmp_path}:{BARE_PATH}", "PBS_NODEFILE": str(tmp_path / "nodes")}
    with namespace() as inside:
        arguments = PROBLEM, RESULT, *slow_flags(20)
        told = call(*inside, "bash", printed("pbs"), *arguments, PBS_JOBID="7", **variables)
    asked = "-l place=scatter -l select=1:ncpus=1:mpiprocs=1:mem=2gb -l walltime=00:00:02"
    assert f"qsub -V -q long -N mine -A lab {asked} /" in told, told
    assert f"PBIGAMP_GRANTED_BYTES={2**31} " in (tmp_path / "task").read_text()
    assert_undisturbed(problem, RESULT, 20)


def test_a_users_copy_of_an_earlier_script_still_runs(slurm, problem):
    Path("own.sbatch").write_text(
        '#!/usr/bin/env bash\ncluster=$PBIGAMP_CLUSTER\nsource "$cluster/job.sh" || exit 2\n'
        'begin_job "$@"\nshare_slurm_memory\nrun_job "$SLURM_NTASKS" srun\n'
        'finish_job $? scontrol requeue "$SLURM_JOB_ID"\n'
    )
    job = submit(slurm, Path("own.sbatch").resolve(), 1, 5, PBIGAMP_CLUSTER=str(CLUSTER))
    told = outcome(slurm, job)
    assert "ExitCode=3:0" in told and "not found" not in told, told


def test_two_networks_over_tls_and_a_stranger_is_turned_away(problem):
    with namespace() as here, namespace() as there, contextlib.ExitStack() as stack:
        call(
            *here,
            "ip",
            "link",
            "add",
            "wire",
            "type",
            "veth",
            "peer",
            "name",
            "wire",
            "netns",
            there[1].split("/")[2],
        )
        for name in ("job", "stranger"):
            call("bash", CLUSTER / "keys.sh", name)
        for n, (side, role) in enumerate([(here, "scheduler"), (there, "worker")], 1):
            call(*side, "sh", "-c", f"ip addr add 10.77.0.{n}/24 dev wire && ip link set wire up")
            command = [*side, "bash", CLUSTER / "node.sh", role, "job"]
            server = stack.enter_context(
                subprocess.Popen(command, env=ENVIRONMENT | {"PBIGAMP_INTERFACE": "wire"})
            )
            stack.callback(server.terminate)
        solve = (
            *PBIGAMP,
            "solve",
            PROBLEM,
            RESULT,
            *slow_flags(20),
            "--scheduler-file",
            "job/scheduler.json",
        )
        wait_until(Path("job/scheduler.json").exists)
        for key, code in (((), 2), (("--tls", "stranger"), 75)):
            told = call(*there, *solve, *key, "--wait", "3", code=code)
            assert "cannot be reached" in told and "Traceback" not in told, told
        call(*here, *solve, "--tls", "job", code=3)
    assert_undisturbed(problem, RESULT, 20)
