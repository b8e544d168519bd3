"""`plan` times the passes that a solve will make. How close it comes is for the benchmarks."""

import json

import numpy as np
import pytest
import scipy.sparse

import pbigamp_dist as pb
from pbigamp_dist.runtime.lanes import weight
from pbigamp_dist.runtime.shift import Shift
from pbigamp_dist.solver import calibration


def test_a_slower_machine_gets_a_longer_forecast(cli, monkeypatch):
    """The clock is one on which a shard takes so many seconds, and nothing else takes any."""
    cli("simulate p --shape 40 30 --rate 0.6")
    sweep, now = Shift.sweep, [0.0]
    monkeypatch.setattr("time.process_time", lambda: now[0])
    for seconds in (2.0, 50.0):

        def slowly(*arguments, seconds=seconds):
            now[0] += seconds
            sweep(*arguments)

        monkeypatch.setattr(Shift, "sweep", slowly)
        plan = json.loads(cli("plan p --threads 1 --json"))
        assert plan["measured"] and plan["seconds"] == pytest.approx(seconds, rel=0.01)
    typical = json.loads(cli("plan p --no-measure --json"))
    assert not typical["measured"] and typical["seconds"] < 0.1


def test_a_sample_has_all_the_shards_of_its_tile(monkeypatch):
    phi = scipy.sparse.kron(scipy.sparse.eye(8000), np.ones((1, 40))).tocsr()  # one for each frame
    phi = phi[:, np.arange(320_000).reshape(8000, 40).T.ravel()]
    problem = pb.LowRankPlusSparse(phi, np.ones(8000), (40, 8000), shards=16)
    infos = problem._shards().infos
    assert infos[0].tiles == infos[1].tiles != infos[-1].tiles
    monkeypatch.setattr(calibration, "SAMPLE_WEIGHT", weight(infos[0]))
    sample = calibration._sample(problem)
    whole_tile = [x.rows for x in infos if x.tiles == infos[0].tiles]
    assert [x.rows for x in sample.source.infos] == whole_tile


@pytest.mark.slow
def test_an_instruments_denoisers_are_timed(cli):
    cli("simulate p --shape 32 32 8 --rank 2 --instrument coded-exposure")
    seconds = json.loads(cli("plan p --json"))["seconds_by_pass"]
    assert set(seconds) == {calibration.QUICK, calibration.COSTLY} and min(seconds.values()) > 0
