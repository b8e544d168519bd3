"""Things die, and the answer stays that of an undisturbed run."""

import os
import signal
import subprocess
import time

import psutil
import pytest

import pbigamp_dist as pb
from pbigamp_dist.runtime.cluster import local_workers
from pbigamp_dist.store.job import checkpoints
from tests.processes import (
    assert_undisturbed,
    finish,
    listening,
    read_passes,
    slow_flags,
    slow_problem,
    solving,
    wait_until,
)


@pytest.fixture
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return slow_problem("p")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_checkpoints_and_the_same_command_resumes(problem, cli, number):
    with solving("p", "r", *slow_flags(400)) as process:
        read_passes(process, 10)
        process.send_signal(signal.SIGSTOP)
        assert "Another job" in cli("solve p r " + " ".join(slow_flags(400)), 2)
        assert "running or interrupted" in cli("info r")
        process.send_signal(number)
        process.send_signal(signal.SIGCONT)
        assert "checkpoint after pass" in finish(process, 75)
    assert "resuming after pass" in cli("solve p r " + " ".join(slow_flags(400)), 3)
    assert_undisturbed(problem, "r", 400)


@pytest.mark.slow
def test_the_driver_is_killed_at_random_moments(problem, rng):
    """With a checkpoint after every pass, most moments are in the middle of one."""
    torn = 0
    for kill in range(40):
        with solving("p", "r", *slow_flags(900), "--checkpoint-seconds", 0) as process:
            read_passes(process, 3)
            time.sleep(rng.uniform(0, 0.02))
        torn += len([x for x in os.listdir("r/run") if x.startswith("checkpoint")]) > 1
        if torn and kill >= 7:
            break
    assert torn and checkpoints("r")
    with solving("p", "r", *slow_flags(900), "--workers", 2) as process:
        finish(process, 3)
    assert_undisturbed(problem, "r", 900)


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.5, 600])
def test_a_worker_is_killed(problem, seconds):
    with solving(
        "p", "r", *slow_flags(80), "--workers", 2, "--checkpoint-seconds", seconds
    ) as process:
        read_passes(process, 25)
        servers = listening(process)
        assert {x for addresses in servers.values() for x in addresses} == {"127.0.0.1"}
        next(x for x in servers if x.pid != process.pid).kill()
        assert "lost a worker" in finish(process, 3)
    assert_undisturbed(problem, "r", 80)


@pytest.mark.slow
def test_the_queue_signals_the_workers_too(problem, cli):
    with solving("p", "r", *slow_flags(80), "--workers", 2) as process:
        read_passes(process, 10)
        os.killpg(process.pid, signal.SIGTERM)
        assert "checkpoint after pass" in finish(process, 75)
    cli("solve p r " + " ".join(slow_flags(80)), 3)
    assert_undisturbed(problem, "r", 80)


@pytest.mark.slow
def test_a_full_disk_then_freed(problem, tmp_path):
    (tmp_path / "disk").mkdir()
    mount = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        "mount -t tmpfs -o size=2m none disk && echo ready && exec cat",
    ]
    with subprocess.Popen(mount, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("a small disk needs the right to mount one")
        disk = f"/proc/{holder.pid}/cwd/disk"
        arguments = "p", f"{disk}/r", *slow_flags(300), "--checkpoint-seconds", 0
        with solving(*arguments) as process:
            read_passes(process, 10)
            with open(f"{disk}/filler", "wb", buffering=0) as filler:
                while "no checkpoint" not in (errors := _topped_up(filler, process)):
                    pass
            assert (
                process.returncode == 75 and "No space left" in errors and "Traceback" not in errors
            )
        os.unlink(f"{disk}/filler")
        with solving(*arguments) as process:
            assert "resuming" in finish(process, 3)
        assert_undisturbed(problem, f"{disk}/r", 300)


def _topped_up(filler, process):
    """Take whatever space the solve frees, until it ends."""
    try:
        while True:
            filler.write(bytes(4096))
    except OSError:
        try:
            return process.communicate(timeout=0.002)[1] or "no checkpoint"
        except subprocess.TimeoutExpired:
            return ""


@pytest.mark.slow
def test_workers_join_and_leave(problem):
    with local_workers(1, 1, None, None) as client:

        def reshape(progress):
            if progress.passes == 5:
                client.cluster.scale(2)
                client.wait_for_workers(2)
                time.sleep(2)

        result = pb.solve(
            problem, client=client, tol=0, damping=0.02, max_passes=30, output="r", callback=reshape
        )
        assert result._record.settings["processes"] == 2
        assert_undisturbed(problem, "r", 30)

        def dismiss(progress):
            client.cluster.scale(0)
            wait_until(lambda: not client.nthreads())

        with pytest.raises(pb.ClusterError, match="No worker has been connected for 1 seconds"):
            pb.solve(problem, client=client, callback=dismiss, wait_seconds=1)


@pytest.mark.slow
def test_a_thousand_passes_leave_nothing_behind(problem, tmp_path, monkeypatch):
    monkeypatch.setattr("pbigamp_dist.runtime.plan.Process.budget", pb.runtime.session.Budget(0, 0))
    seen = {}

    def census(dask_scheduler):
        kept = dask_scheduler.tasks, dask_scheduler.task_groups, dask_scheduler.task_prefixes
        return sum(map(len, kept))

    with local_workers(2, 1, None, str(tmp_path / "scratch")) as client:

        def look(progress):
            if progress.passes in (300, 1000):
                spilled = len(list((tmp_path / "scratch").rglob("spill-*/*")))
                seen[progress.passes] = (
                    client.run_on_scheduler(census),
                    spilled,
                    psutil.Process().memory_info().rss,
                )

        pb.solve(problem, client=client, tol=0, damping=0.02, max_passes=1000, callback=look)
        assert not any(client.run(lambda dask_worker: len(dask_worker.pbigamp_sessions)).values())
    early, late = seen.values()
    assert late[0] <= early[0] + 30 and 0 < late[1] <= early[1] + 5 and late[2] < early[2] + 15e6
