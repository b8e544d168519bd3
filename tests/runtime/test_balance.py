import pytest

from pbigamp_dist.runtime.balance import Speedometer


def after(*passes):
    meter = Speedometer()
    meter.dealt({"a": 1.0, "b": 1.0})
    for a, b in passes:
        meter.note({"a": a, "b": b})
    return meter


def test_a_worker_that_is_slow_in_every_pass_is_measured():
    meter = after((9, 9), (9, 9), (1, 3), (2, 6), (1, 30))
    assert meter.uneven() and meter.speeds(["a", "b", "new"]) == pytest.approx([1.5, 0.5, 1])


def test_a_passing_delay_changes_nothing():
    assert after((1, 1), (1, 1), (1, 20), (1, 20), (1, 1)).uneven() is None


def test_a_worker_that_was_left_idle_gets_another_chance():
    meter = after(*[(1, 50)] * 5)
    assert meter.uneven()
    meter.dealt({"a": 2.0})
    pardoned = [meter.note({"a": 2}) or meter.pardons(["a", "b"]) for _ in range(40)]
    assert pardoned.count(True) == 1 and not any(pardoned[:10])
    assert meter.speeds(["a", "b"]) == [1, 1]
