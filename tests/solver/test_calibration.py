"""`plan` times the passes that a solve will make. How close it comes is for the benchmarks."""

import json

import pytest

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


@pytest.mark.slow
def test_an_instruments_denoisers_are_timed(cli):
    cli("simulate p --shape 32 32 8 --rank 2 --instrument coded-exposure")
    seconds = json.loads(cli("plan p --json"))["seconds_by_pass"]
    assert set(seconds) == {calibration.QUICK, calibration.COSTLY} and min(seconds.values()) > 0
