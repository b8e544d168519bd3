"""Problems, checkpoints and results on a real S3 server: SeaweedFS, on loopback."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess

import fsspec.config
import pytest

import pbigamp_dist as pb
from pbigamp_dist.store import files
from pbigamp_dist.store.job import checkpoints
from tests.processes import (
    assert_undisturbed,
    finish,
    read_passes,
    slow_flags,
    slow_problem,
    solving,
    started,
    wait_until,
)

pytestmark = pytest.mark.slow
LOOPBACK, KEY = "127.0.0.1", "dummy"


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [x.getsockname()[1] for x in servers]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    s3fs = pytest.importorskip("s3fs")
    if not shutil.which("weed"):
        pytest.skip("SeaweedFS is not installed")
    folder = tmp_path_factory.mktemp("s3")
    user = {"name": KEY, "credentials": [{"accessKey": KEY, "secretKey": KEY}]}
    (folder / "users").write_text(json.dumps({"identities": [user | {"actions": ["Admin"]}]}))
    names = [f"{x}.port{y}" for x in ("s3", "master", "volume", "filer") for y in ("", ".grpc")]
    flags = dict(zip(names, free_ports(len(names))))
    flags |= {"ip": LOOPBACK, "ip.bind": LOOPBACK, "master.telemetry": "false", "dir": "."}
    flags |= {"s3": "true", "s3.config": "users", "s3.port.iceberg": 0, "master.peers": "none"}
    flags |= {"s3.localSocket": "s3.sock", "filer.localSocket": "filer.sock"}
    flags |= {"master.volumeSizeLimitMB": 64, "volume.max": 20}
    variables = {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{flags['s3.port']}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": KEY,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
        "no_proxy": LOOPBACK,
    }
    variables["FSSPEC_S3_ENDPOINT_URL"] = endpoint = variables["AWS_ENDPOINT_URL"]
    command = ["weed", "server", *(f"-{name}={x}" for name, x in flags.items())]
    with (
        pytest.MonkeyPatch.context() as patch,
        open(folder / "log", "w") as log,
        started(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT) as process,
    ):
        for name, value in variables.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        system = s3fs.S3FileSystem(endpoint_url=endpoint, skip_instance_cache=True)

        def is_up():
            assert process.poll() is None, (folder / "log").read_text()
            with contextlib.suppress(Exception):
                system.makedirs("bucket", exist_ok=True)
                system.pipe_file("bucket/up", b"up")
                return True

        wait_until(is_up)
        yield process
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="module")
def problem(server):
    return slow_problem("s3://bucket/p")


def test_workers_checkpoint_there_and_threads_resume(problem, cli):
    result, flags = "s3://bucket/it's r", slow_flags(60)
    again = f'solve s3://bucket/p "{result}" {" ".join(flags)}'
    with solving("s3://bucket/p", result, *flags, "--workers", 2) as process:
        read_passes(process, 5)
        process.send_signal(signal.SIGSTOP)
        assert "Another job is writing" in cli(again, 2)
        process.send_signal(signal.SIGTERM)
        process.send_signal(signal.SIGCONT)
        assert "checkpoint after pass" in finish(process, 75)
    assert len(checkpoints(result)) == 1 and "running or interrupted" in cli(f'info "{result}"')
    assert "resuming after pass" in cli(again, 3)
    assert_undisturbed(problem, result, 60)
    for line in ('check "{}"', 'export "{}" a.npz', 'report "{}" a.html'):
        cli(line.format(result))


def test_only_one_of_two_creates_a_file(server):
    assert [files.create("s3://bucket/once", x) for x in (b"1", b"2")] == [True, False]


def test_damage_and_wrong_names_are_bad_input(problem, cli, monkeypatch):
    pb.solve(problem, max_passes=5, output="s3://bucket/damaged")
    files.remove("s3://bucket/damaged/sparse/c.0.0")
    assert "sparse/c.0.0" in cli("check s3://bucket/damaged", 2)
    assert "does not exist" in cli("solve s3://bucket/none r", 2)
    assert "already exists" in cli("solve s3://bucket/p s3://bucket/up", 2)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    with solving("s3://bucket/p", "r") as process:
        assert "s3://bucket/p" in finish(process, 2)


def test_a_server_that_dies_is_a_temporary_failure(server, problem):
    """This one comes last, since the server stays dead."""
    flags = *slow_flags(300), "--wait", 1, "--checkpoint-seconds", 0
    with solving("s3://bucket/p", "s3://bucket/cut", *flags) as process:
        read_passes(process, 5)
        server.kill()
        assert "checkpoint after pass" in finish(process, 75)
