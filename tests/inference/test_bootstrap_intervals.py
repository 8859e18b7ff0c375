"""The percentile, basic, normal and BCa intervals of a fit match SciPy's or their definitions."""

import numpy as np
import pytest
import real_data
from numpy.testing import assert_allclose
from scipy import stats

import fastboot as fb
from fastboot.fitting.fit import rows_of
from fastboot.inference.replicates import bca_shares


@pytest.mark.expects("correlated-rows", "few-rows")
@pytest.mark.parametrize("method", ["percentile", "basic", "BCa"])
def test_intervals_match_scipy(method):
    data = real_data.table("pka")
    x, y = data.pKa_theo.to_numpy(), data.pKa_exp.to_numpy()

    def slope(x, y, axis):
        x = x - x.mean(axis=axis, keepdims=True)
        return (x * y).sum(axis=axis) / (x * x).sum(axis=axis)

    options = {"paired": True, "n_resamples": 200_000, "random_state": np.random.default_rng(1)}  # `rng` needs 1.15
    peer = stats.bootstrap((x, y), slope, method=method, **options).confidence_interval
    low, high = fb.bootstrap(fb.fit(x, y), 200_000, rng=1).interval(0.95, method)
    assert_allclose([low[1], high[1]], peer, atol=0.002)


def test_the_normal_interval_is_centred_on_the_fit(line):
    boot = fb.bootstrap(line, 1000, rng=1)
    assert_allclose(boot.interval(0.9, "normal").high, line.params + 1.6448536 * boot.stderr)


@pytest.mark.parametrize("cluster", [np.arange(30), np.arange(30) ** 2 // 100, None])
def test_the_acceleration_is_that_of_real_refits(line, cluster):
    groups = np.arange(30) if cluster is None else cluster
    left_out = np.array([line.without(groups == group).params for group in np.unique(groups)])
    pulls = left_out.mean(axis=0) - left_out
    found = rows_of(line).leave_out(cluster).accelerations(rows_of(line).parameters.root)
    assert_allclose(found, (pulls**3).sum(axis=0) / (6 * (pulls**2).sum(axis=0) ** 1.5))


def test_ties_count_half_in_bca():
    assert_allclose(bca_shares(np.array([0.0, 1, 1, 1 + 1e-15, 2]), 1.0, 0.0, np.array([0.1, 0.9])), [0.1, 0.9])


@pytest.mark.parametrize("level", [0, 1, 95, "0.95"])
def test_a_level_must_be_a_probability(line, level):
    with pytest.raises(ValueError, match="level must be a probability"):
        fb.bootstrap(line, 100).interval(level)
