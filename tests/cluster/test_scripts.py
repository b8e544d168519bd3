"""What the scripts work out, with no queue."""

import os
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest

from pbigamp_dist import batch
from pbigamp_dist.batch import network, pbs
from pbigamp_dist.runtime import allocation

CLUSTER = Path(__file__).parents[2] / "cluster"
MIB = 2**20


@pytest.mark.parametrize("kind", batch.SCRIPTS)
def test_a_printed_script_is_the_checkouts_but_for_its_python(cli, monkeypatch, kind):
    monkeypatch.setattr("sys.executable", "/my env's/python")
    ours = (CLUSTER / batch.SCRIPTS[kind]).read_text().splitlines()
    changed = [x for x, y in zip(cli(f"script {kind}").splitlines(), ours, strict=True) if x != y]
    assert changed == ["""python='/my env'"'"'s/python'"""]


@pytest.mark.parametrize(
    "variables,mebibytes",
    [
        ("SLURM_MEM_PER_CPU=500 SLURM_CPUS_ON_NODE=2", 750),
        ("SLURM_MEM_PER_NODE=4200 SLURM_TASKS_PER_NODE=4(x2),2 SLURM_NODEID=1", 800),
        ("SLURM_MEM_PER_NODE=4200 SLURM_TASKS_PER_NODE=4(x2),2 SLURM_NODEID=2", 1600),
        ("SLURM_MEM_PER_NODE=4200 SLURM_TASKS_PER_NODE=2 OMPI_COMM_WORLD_LOCAL_SIZE=4", 800),
        (f"PBIGAMP_GRANTED_BYTES={2000 * MIB}", 1500),
    ],
)
def test_a_workers_share_of_the_memory(monkeypatch, variables, mebibytes):
    monkeypatch.setattr(os, "environ", dict(x.split("=") for x in variables.split()))
    assert allocation.worker_memory() == mebibytes * MIB


@pytest.mark.parametrize("named,wanted", [("10.1.0.5", "ib0"), ("127.0.1.1", "eth0")])
def test_the_scheduler_listens_where_other_nodes_reach_it(monkeypatch, tmp_path, named, wanted):
    own = {"lo": "127.0.0.1", "docker0": "172.17.0.1", "eth0": "10.0.0.5", "ib0": "10.1.0.5"}
    listed = {k: [SimpleNamespace(family=socket.AF_INET, address=x)] for k, x in own.items()}
    (tmp_path / "route").write_text("Iface Destination\ndocker0 000011AC\neth0 00000000\n")
    monkeypatch.setattr(network, "ROUTES", tmp_path / "route")
    monkeypatch.setattr("psutil.net_if_addrs", lambda: listed)
    monkeypatch.setattr("psutil.net_if_stats", dict)
    monkeypatch.setattr("socket.gethostbyname", lambda _: named)
    assert network.usual_interface() == wanted


def test_pbs_grants_what_the_poorest_chunk_has():
    job = {
        "Resource_List.select": "2:ncpus=16:mpiprocs=2:mem=64gb+1:ncpus=12:mem=8192mb:ngpus=1",
        "Resource_List.walltime": "100:00:30",
        "Resource_List.ngpus": "1",
        "Resource_List.licence": "3",
    }
    assert pbs.grant(job) == (360_030 - 300, 8, 8192 * MIB)
    assert "licence=3" in pbs.flags(job, True) and "ngpus=1" not in pbs.flags(job, True)
    assert "licence=3" not in pbs.flags(job, False)


def test_pbs_options_come_from_the_environment(monkeypatch):
    given = {"PROBLEM": "a b", "RESULT": "$c", "OPTIONS": "--start 'd e'"}
    monkeypatch.setattr(os, "environ", given)
    assert pbs.arguments([]) == ["a b", "$c", "--start", "d e"]
