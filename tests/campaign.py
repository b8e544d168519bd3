"""Random faults at random moments of real solves: python -m tests.campaign [COUNT [SEED]]

A trial is one solve that meets several faults. Whenever it ends with 75 or is killed, the same
command runs again, as under a batch script. There must be no hang, traceback or other answer.
"""

import collections
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import pbigamp_dist as pb
from tests import processes
from tests.processes import Nodes, fill, slow_flags, workers_under

FAULTS_IN_A_TRIAL, MOST_RUNS, HANG_SECONDS, WAIT_SECONDS = 10, 25, 240, 4
PASSES = {"threads": 200, "workers": 40, "nodes": 40}
KINDS = "kill", "freeze", "signal", "outage", "full disk"


class Trial(contextlib.ExitStack):
    def __init__(self, problem, folder, disk, rng):
        super().__init__()
        self.problem, self.folder, self.disk, self.rng = problem, folder, disk, rng
        self.where = self.choice(*PASSES)
        self.result, self.passes = f"{disk}/store/r", PASSES[self.where]
        self.flags = [*slow_flags(self.passes), *processes.tightest(problem)]
        self.flags += ["--wait", WAIT_SECONDS, "--scratch", f"{disk}/scratch"]
        self.flags += ["--checkpoint-seconds", self.choice(0, 0.1, 600)]
        self.flags += ["--workers", 2] * (self.where == "workers")
        self.runs, self.story, self.nodes, self.driver = 0, [self.where], None, None
        self.nodes_hurt = self.killed = False

    def choice(self, *options):
        return options[self.rng.integers(len(options))]

    def start(self):
        self.runs += 1
        assert self.runs <= MOST_RUNS, "it never gets to its end"
        if self.where == "nodes" and (self.nodes_hurt or not self.nodes):
            if self.nodes:
                self.nodes.close()
            self.nodes = self.enter_context(Nodes(f"{self.folder}/job-{self.runs}")).ready()
        self.nodes_hurt = self.killed = False
        self.output = self.folder / f"passes-{self.runs}"
        with open(self.output, "w") as out, open(self.folder / "log", "a") as log:
            flags = [*self.flags, *(self.nodes.flags if self.nodes else ())]
            driver = processes.solving(self.stored, self.result, *flags, stdout=out, stderr=log)
            self.driver = self.enter_context(driver)

    @property
    def stored(self):
        return self.problem._source.path

    def reach(self, passes):
        """Until so many passes are made, or False if the solve is over."""
        deadline = time.monotonic() + HANG_SECONDS
        while (code := self.driver.poll()) is not None or self.behind(passes):
            assert time.monotonic() < deadline, "it hangs"
            if code == 3:
                return False
            if code is not None:
                self.story += [f"exit {code}"]
                # Before Python has set its handlers, a signal simply ends it.
                assert code == 75 or (code < 0 and self.killed), f"exit code {code}"
                self.start()
                deadline = time.monotonic() + HANG_SECONDS
            time.sleep(0.01)
        return True

    def behind(self, passes):
        lines = self.output.read_text().split("\n")[:-1]
        return passes > (int(lines[-1].split('"passes": ')[1].split(",")[0]) if lines else 0)

    def victims(self, everyone):
        workers = self.nodes.workers() if self.nodes else workers_under(self.driver)
        found = {"driver": [self.driver]}
        if workers:
            found["worker"] = [self.choice(*workers)]
        if self.nodes:
            found["scheduler"] = [self.nodes.scheduler]
        if everyone and workers:
            others = [self.nodes.scheduler, *self.nodes.nannies] if self.nodes else []
            found["all"] = [*others, *workers, self.driver]
        name = self.choice(*found)
        return name, found[name]

    def send(self, victims, number):
        for victim in victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.send_signal(number)

    def strike(self, kind, under_way):
        seconds = self.rng.uniform(0.2, 1.5 * WAIT_SECONDS)
        if kind == "full disk":
            filler, until = fill(self.disk), time.monotonic() + seconds / 3
            while time.monotonic() < until:
                time.sleep(0.02)
                fill(self.disk)
            os.unlink(filler)
            self.story += [kind]
        elif kind == "outage":
            # A store that is missing at the start cannot be told from a mistyped name.
            if not under_way:
                return False
            path = self.choice(self.stored, f"{self.disk}/store")
            self.story += [f"outage of {os.path.basename(path)}"]
            os.rename(path, f"{path}-away")
            time.sleep(seconds)
            os.rename(f"{path}-away", path)
        else:
            name, victims = self.victims(everyone=kind != "kill")
            number = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}.get(kind)
            number = number or self.choice(signal.SIGTERM, signal.SIGTERM, signal.SIGUSR1)
            self.story += [f"{number.name} to {name}"]
            self.nodes_hurt |= name != "driver"
            self.killed |= kind != "freeze" and name in ("driver", "all")
            self.send(victims, number)
            if kind == "freeze" and (name in ("driver", "all") or self.rng.random() < 0.5):
                time.sleep(seconds)
                self.send(victims, signal.SIGCONT)
        return True

    def run(self):
        struck = []
        self.start()
        for passes in np.sort(self.rng.integers(1, self.passes + 1, FAULTS_IN_A_TRIAL)):
            early = self.rng.random() < 0.2  # while it starts or resumes, if it has to
            if not self.reach(0 if early else passes):
                break
            time.sleep(self.rng.uniform(0, 3 if self.behind(1) else 0.03))
            if self.driver.poll() is None:
                kind = self.choice(*KINDS)
                struck += [kind] * self.strike(kind, not self.behind(1))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.driver.wait(0.3)
        self.reach(np.inf)
        for log in self.folder.glob("**/log"):
            assert "Traceback" not in log.read_text(), f"a traceback in {log}"
        processes.assert_undisturbed(self.problem, self.result, self.passes)
        return struck


def trial(problem, seed, folder):
    folder.mkdir()
    with (
        processes.small_disk(folder, "4m") as disk,
        Trial(problem, folder, disk, np.random.default_rng(seed)) as one,
    ):
        try:
            return one.run()
        except (AssertionError, OSError, psutil.Error) as error:
            error.add_note((folder / "log").read_text()[-3000:])
            raise
        finally:
            print(f"seed {seed}: {', '.join(one.story)}", flush=True)


def run(count, seed, folder):
    """The faults that struck, by kind."""
    processes.slow_problem(folder / "p")
    problem, struck = pb.open_problem(folder / "p"), collections.Counter()
    while struck.total() < count:
        struck.update(trial(problem, seed, folder / f"trial-{seed}"))
        seed += 1
    return struck


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *(200, 100)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as folder:
        print(dict(run(count, seed, Path(folder))))
