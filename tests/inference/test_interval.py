"""An `Interval` gives its ends by name, and says how it was made. All data are simulated."""

import csv

import numpy as np
import pytest

import fastboot as fb

VALUES = np.random.default_rng(0).normal(size=(80, 2))


@pytest.fixture
def intervals(line):
    return {
        "robust": line.interval(0.9),
        "percentile": fb.bootstrap(line, 2000, rng=1).interval(0.9),
        "bca": fb.bootstrap_statistic(VALUES[:, 0], "mean", rng=1).interval(0.9),
        "widened bca": fb.compare(VALUES, measures="mae", rng=1).interval(0.9),
    }


def test_a_name_gives_its_two_ends(intervals):
    for interval in intervals.values():
        low, high = map(np.ravel, interval)
        assert [interval[name] for name in interval.names] == list(zip(low, high, strict=True))
        assert interval.names[0] in interval and "other" not in interval
        with pytest.raises(KeyError, match=f"they are {interval.names[0]}"):
            interval["other"]


def test_a_table_names_the_method_and_a_frame_holds_only_numbers(intervals, line):
    for method, interval in intervals.items():
        assert {row["interval"] for row in csv.DictReader(interval.table("csv").splitlines())} == {f"90% {method}"}
        assert interval.to_pandas().to_numpy().dtype == float
    with pytest.warns(fb.FastbootWarning, match="the residuals grow"):
        table = fb.bootstrap(line, 2000, rng=1).table("csv")
    assert {row["interval"] for row in csv.DictReader(table.splitlines())} == {"robust"}


def test_a_missing_stderr_advises_nothing_that_a_statistic_lacks(intervals):
    with pytest.raises(fb.UnavailableError, match="its own stderr") as refused:
        _ = intervals["bca"].stderr
    assert "robust" not in str(refused.value)
