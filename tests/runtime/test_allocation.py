import json
import os
import subprocess

import pytest

from pbigamp_dist.runtime import allocation
from tests.processes import PBIGAMP, slow_problem


@pytest.mark.parametrize(
    "listed,folder,name,unlimited",
    [
        ("0::/slurm/job_7/step_0/task_0", "", "memory.max", "max"),
        ("4:memory:/slurm/job_7/step_0/task_0", "memory", "memory.limit_in_bytes", str(2**63)),
    ],
)
def test_a_limit_above_the_own_cgroup_counts(tmp_path, listed, folder, name, unlimited):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"5:cpu:/other\n{listed}\n")
    (task := tmp_path / "sys/fs/cgroup" / folder / "slurm/job_7/step_0/task_0").mkdir(parents=True)
    (task / name).write_text(unlimited)
    (task.parents[1] / name).write_text("700000000\n")
    assert min(allocation.cgroup_limits(tmp_path)) == 700_000_000


@pytest.mark.slow
def test_memory_for_each_cpu_limits_the_plan(tmp_path):
    slow_problem(tmp_path / "p")
    printed = subprocess.check_output(
        [*PBIGAMP, "plan", tmp_path / "p", "--json"],
        env=os.environ | {"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "2"},
    )
    assert json.loads(printed)["memory_limit"] == 1000 * 2**20
