"""The scripts in cluster/, on a real Slurm and real networks, all inside private namespaces."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from pbigamp_dist.store.job import progress
from tests.processes import PBIGAMP, assert_undisturbed, slow_flags, slow_problem, wait_until

pytestmark = pytest.mark.slow
CLUSTER = Path(__file__).parents[2] / "cluster"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
    "PBIGAMP_INTERFACE": "lo",
}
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


def submit(slurm, script, tasks, passes, **variables):
    size = "--nodes=1", f"--ntasks-per-node={tasks}", "--cpus-per-task=1", "--mem=6000"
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
    job = submit(slurm, "slurm.sbatch", 2, 150)
    wait_until(lambda: len(progress(RESULT)) > 5 or not call(*slurm, "squeue", "--noheader"))
    (key,) = Path().glob(".pbigamp-job-*/job.key")
    assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
    call(*slurm, "scancel", "--batch", "--signal=USR1", job)
    told = outcome(slurm, job)
    assert "Restarts=1" in told and "ExitCode=3:0" in told and "resuming after pass" in told, told
    assert_undisturbed(problem, RESULT, 150)


def test_a_cancelled_job_stays_cancelled(slurm, problem):
    job = submit(slurm, "slurm.sbatch", 1, 10**6)
    wait_until(lambda: len(progress(RESULT)) > 5)
    call(*slurm, "scancel", job)
    wait_until(lambda: not call(*slurm, "squeue", "--noheader"), 60)
    told = call(*slurm, "scontrol", "show", "job", job)
    assert "JobState=CANCELLED" in told and "Restarts=0" in told


def test_mpi(slurm, problem):
    pytest.importorskip("dask_mpi")
    launcher = (
        "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader --mca "
        "oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
    )
    told = outcome(slurm, submit(slurm, "mpi.sbatch", 3, 20, PBIGAMP_MPIRUN=launcher))
    assert "ExitCode=3:0" in told, told
    assert_undisturbed(problem, RESULT, 20)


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


def test_the_pbs_script_with_mocks_of_pbs(problem, tmp_path):
    for name, body in {
        "pbsdsh": 'shift; exec env -i "$@"',
        "qsub": 'exec env PBIGAMP_SECONDS=300 bash "$1" "$PROBLEM" "$RESULT" $FLAGS',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\necho {name} ran\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "nodes").write_text("one\n")
    variables = {
        "PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}",
        "PBS_NODEFILE": str(tmp_path / "nodes"),
        "FLAGS": " ".join(slow_flags(20)),
    }
    with namespace() as inside:
        told = call(
            *inside,
            "bash",
            CLUSTER / "job.pbs",
            PROBLEM,
            RESULT,
            *slow_flags(20),
            code=75,
            PBIGAMP_CLUSTER=str(CLUSTER),
            PBIGAMP_SECONDS="1",
            **variables,
        )
    assert "qsub ran" in told and "status: max_passes" in told
    assert_undisturbed(problem, RESULT, 20)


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
        for key in ((), ("--tls", "stranger")):
            assert "cannot be reached" in call(*there, *solve, *key, "--wait", "3", code=75)
        call(*here, *solve, "--tls", "job", code=3)
    assert_undisturbed(problem, RESULT, 20)
