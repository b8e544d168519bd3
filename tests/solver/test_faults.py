"""Things die, and the answer stays that of an undisturbed run."""

import contextlib
import dataclasses
import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

import pbigamp_dist as pb
from pbigamp_dist.rounds import Round
from pbigamp_dist.runtime.cluster import local_workers
from pbigamp_dist.solver.dealing import Dealer
from pbigamp_dist.solver.resources import Resources
from pbigamp_dist.store.job import checkpoints, progress
from tests import campaign
from tests.processes import (
    Nodes,
    assert_undisturbed,
    fill,
    finish,
    listening,
    read_passes,
    slow_flags,
    slow_problem,
    small_disk,
    solving,
    tightest,
    wait_until,
    workers_under,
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


@pytest.mark.parametrize("when", ["swallowing", "late"])
def test_a_signal_is_not_lost_while_libraries_load(problem, when):
    """The plugin signals its own process, as it loads or from code that it has generated."""
    send = "signal.raise_signal(signal.SIGUSR1)"
    bodies = {
        "swallowing": f"try: {send}\nexcept BaseException: pass",
        "late": f"import pbigamp_dist.solver.entry as x\nx.solve = lambda *a, **b: exec({send!r})",
    }
    Path("plugin.py").write_text(f"import signal\n{bodies[when]}\n")
    with solving("p", "r", *slow_flags(2000), "--plugin", "plugin") as process:
        assert "Interrupted" in finish(process, 75)


@pytest.mark.slow
def test_the_driver_is_killed_at_random_moments(problem, rng):
    """With a checkpoint after every pass, most moments are in the middle of one."""
    torn = 0
    for kill in range(40):
        with solving("p", "r", *slow_flags(900), "--checkpoint-seconds", 0) as process:
            read_passes(process, 3)
            time.sleep(rng.uniform(0, 0.02))
        torn += len([x for x in os.listdir("r/run") if x.startswith("checkpoint")]) > 1
        if torn and kill >= 4:
            break
    assert torn and checkpoints("r")
    passes = len(progress("r")) + 10
    with solving("p", "r", *slow_flags(passes), "--workers", 2) as process:
        finish(process, 3)
    assert_undisturbed(problem, "r", passes)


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
def test_a_frozen_worker_is_lost(problem):
    flags = "--workers", 2, "--wait", 5, "--checkpoint-seconds", 0.2
    with solving("p", "r", *slow_flags(60), *flags) as process:
        read_passes(process, 15)
        workers_under(process)[0].suspend()
        assert "has been silent for 5 seconds" in finish(process, 3)
    assert_undisturbed(problem, "r", 60)


@pytest.mark.slow
def test_a_worker_that_is_told_to_end_costs_no_pass(problem):
    with solving("p", "r", *slow_flags(80), "--workers", 2) as process:
        read_passes(process, 5)
        workers_under(process)[0].terminate()
        finish(process, 3)
    record = pb.open_result("r")._record
    assert record.repeated == 0 and record.settings["processes"] == 1
    assert_undisturbed(problem, "r", 80)


@pytest.mark.slow
def test_a_worker_that_is_only_busy_is_not_lost(problem, client):
    @dataclasses.dataclass(frozen=True)
    class Long(Round):
        sweeps = False

        def finish(self, model, tile, slots, sums):
            until = time.monotonic() + 7 * (tile == 0)
            while time.monotonic() < until:
                time.sleep(0.01)
            return {}, {"tiles": 1}

    pb.solve(problem, client=client, max_passes=2)  # a worker is silent while it imports
    runner = Dealer(problem, Resources(client, patience=1), None).runner(lambda: None)
    with contextlib.closing(runner):
        assert runner.run(Long(), {})[1] == {"tiles": len(problem._setup.model.tiles())}


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_lost_scheduler_is_a_temporary_failure(problem, cli, number):
    with Nodes("job", workers=1) as nodes:
        flags = *nodes.ready().flags, "--wait", 8, "--checkpoint-seconds", 0
        with solving("p", "r", *slow_flags(200), *flags) as process:
            read_passes(process, 5)
            nodes.scheduler.send_signal(number)
            errors = finish(process, 75)
    assert "The scheduler has" in errors and "checkpoint after pass" in errors
    assert "resuming" in cli("solve p r " + " ".join(slow_flags(200)), 3)
    assert_undisturbed(problem, "r", 200)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["comes back", "stays away", "comes back damaged"])
def test_the_problem_goes_away(problem, cli, ending):
    wait = 1 if ending == "stays away" else 200
    with solving("p", "r", *slow_flags(400), *tightest(problem), "--wait", wait) as process:
        read_passes(process, 5)
        os.rename("p", "away")
        assert "Trying again" in process.stderr.readline()
        if ending == "stays away":
            assert "checkpoint after pass" in finish(process, 75)
        elif ending == "comes back damaged":
            next(Path("away").glob("shards/*/c.0")).unlink()
        os.rename("away", "p")
        if ending == "comes back damaged":
            assert "c.0 cannot be read: it is missing" in finish(process, 2)
            return
        if ending == "comes back":
            finish(process, 3)
    cli("solve p r " + " ".join(slow_flags(400)), 3)
    assert_undisturbed(problem, "r", 400)
    assert pb.open_result("r")._record.repeated == 0


@pytest.mark.slow
def test_the_disk_of_the_result_fills_up(problem, tmp_path, cli):
    with small_disk(tmp_path) as disk:
        arguments = ["p", f"{disk}/r", *slow_flags(300), "--checkpoint-seconds", "0"]
        with solving(*arguments, stdout=subprocess.DEVNULL) as process:
            wait_until(lambda: checkpoints(f"{disk}/r"))
            while process.poll() is None:  # take whatever it frees
                fill(disk)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.communicate(timeout=0.002)
            assert "No space left" in finish(process, 75).splitlines()[-1]
        assert checkpoints(f"{disk}/r")
        os.unlink(f"{disk}/filler")
        assert "resuming" in cli("solve " + " ".join(arguments), 3)
        assert_undisturbed(problem, f"{disk}/r", 300)


@pytest.mark.slow
def test_too_little_room_is_told_before_any_work(problem, tmp_path, cli):
    with small_disk(tmp_path, "48k") as disk:
        for arguments in (f"{disk}/r", f"r --scratch {disk} {' '.join(tightest(problem))}"):
            told = cli(f"solve p {arguments}", 75)
            assert "are free" in told and "pass 1" not in told


@pytest.mark.slow
def test_the_disk_of_the_scratch_fills_up(problem, tmp_path, cli):
    """Spilled files are written over, so the disk fails only when one must be added."""
    with small_disk(tmp_path) as disk:
        flags = *tightest(problem), "--scratch", disk
        with pytest.raises(pb.ClusterError, match="No space left.*checkpoint after pass"):
            pb.solve(
                problem,
                output="r",
                scratch=disk,
                memory_limit=flags[3],
                threads=1,
                tol=0,
                damping=0.02,
                max_passes=50,
                callback=lambda _: fill(disk),
            )
    assert "resuming" in cli("solve p r " + " ".join(slow_flags(50)), 3)
    assert_undisturbed(problem, "r", 50)


@pytest.mark.slow
def test_a_job_on_another_node_is_refused_until_the_lease_lapses(problem, cli, monkeypatch):
    elsewhere = ["unshare", "--uts", "sh", "-c", 'hostname other && exec "$@"', "sh"]
    if subprocess.run([*elsewhere, "true"], capture_output=True).returncode:
        pytest.skip("another host name needs root")
    monkeypatch.setenv("PBIGAMP_LEASE_SECONDS", "6")
    again, first = "solve p r " + " ".join(slow_flags(500)), ("p", "r", *slow_flags(10**6))
    with solving(*first, "--checkpoint-seconds", 0.1, prefix=elsewhere) as process:
        read_passes(process, 5)  # soon it waits for its pipe, but its lease is still renewed
        assert "Another job is writing" in cli(again, 2)
        process.send_signal(signal.SIGSTOP)
        cli(again, 3)
        written = {x: x.read_bytes() for x in Path("r").rglob("*") if x.is_file()}
        process.send_signal(signal.SIGCONT)
        assert "writes nothing more" in finish(process, 75)
    assert written == {x: x.read_bytes() for x in Path("r").rglob("*") if x.is_file()}
    assert_undisturbed(problem, "r", 500)


@pytest.mark.slow
def test_ten_random_faults(tmp_path):
    assert campaign.run(10, seed=0, folder=tmp_path).total() >= 10


@pytest.mark.slow
def test_workers_join_and_leave(problem):
    with local_workers(1, 1, None, None) as client:

        def reshape(record):
            if record.passes == 5:
                client.cluster.scale(2)
                client.wait_for_workers(2)
                time.sleep(2)

        result = pb.solve(
            problem, client=client, tol=0, damping=0.02, max_passes=30, output="r", callback=reshape
        )
        assert result._record.settings["processes"] == 2
        assert_undisturbed(problem, "r", 30)

        def dismiss(_):
            client.cluster.scale(0)
            wait_until(lambda: not client.nthreads())

        with pytest.raises(pb.ClusterError, match="No worker has been connected for 1 seconds"):
            pb.solve(problem, client=client, callback=dismiss, wait_seconds=1)


@pytest.mark.slow
def test_a_slow_worker_is_dealt_less(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    problem = slow_problem("p", shards=16)  # it is so small that it gets six

    def slow_down(seconds):
        from pbigamp_dist.runtime.shift import Shift

        sweep = Shift.sweep
        Shift.sweep = lambda *arguments: time.sleep(seconds) or sweep(*arguments)

    def shards_held(dask_worker):
        sessions = [member.session for member in dask_worker.pbigamp_sessions.values()]
        return sum(len(x.assignment.shards[lane]) for x in sessions for lane in x.lanes)

    with local_workers(2, 1, None, None) as client, caplog.at_level("INFO", "pbigamp_dist"):
        (fast, slow), held = client.nthreads(), []
        pb.solve(problem, client=client, damping=0.02, max_passes=6)  # which loads the kernels
        for address, seconds in ((fast, 0.06), (slow, 0.24)):
            client.run(slow_down, seconds, workers=[address])
        options = {"tol": 0, "damping": 0.02, "max_passes": 16, "output": "r"}
        pb.solve(
            problem,
            client=client,
            callback=lambda _: held.append(client.run(shards_held)),
            **options,
        )
    assert held[0] == {fast: 3, slow: 3} and held[-1][slow] < 3
    assert "some workers are slow" in caplog.text
    assert_undisturbed(problem, "r", 16)


@pytest.mark.slow
def test_hundreds_of_passes_leave_nothing_behind(problem, tmp_path, monkeypatch):
    monkeypatch.setattr("pbigamp_dist.runtime.plan.Process.budget", pb.runtime.session.Budget(0, 0))
    seen = {}

    def census(dask_scheduler):
        kept = dask_scheduler.tasks, dask_scheduler.task_groups, dask_scheduler.task_prefixes
        return sum(map(len, kept))

    with local_workers(2, 1, None, str(tmp_path / "scratch")) as client:

        def look(record):
            if record.passes in (100, 400):
                spilled = len(list((tmp_path / "scratch").rglob("spill-*/*")))
                seen[record.passes] = (
                    client.run_on_scheduler(census),
                    spilled,
                    psutil.Process().memory_info().rss,
                )

        pb.solve(problem, client=client, tol=0, damping=0.02, max_passes=400, callback=look)
        assert not any(client.run(lambda dask_worker: len(dask_worker.pbigamp_sessions)).values())
    early, late = seen.values()
    assert late[0] <= early[0] + 30 and 0 < late[1] <= early[1] + 5 and late[2] < early[2] + 10e6
