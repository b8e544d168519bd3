"""The paper's experiments resume, and give the same on workers."""

import pytest

from benchmarks import evolution, ledger


def test_an_interrupted_run_goes_on_from_its_last_whole_trial(tmp_path):
    path, ran = tmp_path / "trials", []

    def square(x):
        ran.append(x)
        return x * x

    ledger.Ledger(path).outcomes(square, [(1,), (2,)])
    path.write_text(path.read_text()[:-3])
    for _ in range(2):
        assert ledger.Ledger(path).outcomes(square, [(3,), (2,), (1,)]).tolist() == [9, 4, 1]
    assert ran == [1, 2, 3, 2]


@pytest.mark.slow
def test_workers_give_the_same_outcomes(tmp_path):
    cases = [(10, True), (30, False)]
    with ledger.opened(tmp_path / "trials", "1") as book:
        found = book.outcomes(evolution.tensor_rows, cases)
    assert found == pytest.approx([evolution.tensor_rows(*x) for x in cases])
