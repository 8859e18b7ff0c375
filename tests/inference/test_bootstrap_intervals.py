"""Intervals, influence and degree selection."""

import naive
import numpy as np
import pytest
import real_data
import simulated
from numpy.testing import assert_allclose
from scipy import stats

import fastboot as fb
from fastboot.fitting.view import view_of
from fastboot.resampling.intervals import acceleration
from fastboot.resampling.quantiles import bca_shares, quantiles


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
    assert_allclose(acceleration(view_of(line), cluster), (pulls**3).sum(axis=0) / (6 * (pulls**2).sum(axis=0) ** 1.5))


def test_ties_count_half_in_bca():
    assert_allclose(bca_shares(np.array([0.0, 1, 1, 1 + 1e-15, 2]), 1.0, 0.0, np.array([0.1, 0.9])), [0.1, 0.9])


@pytest.mark.parametrize("level", [0, 1, 95, "0.95"])
def test_a_level_must_be_a_probability(line, level):
    with pytest.raises(ValueError, match="level must be a probability"):
        fb.bootstrap(line, 100).interval(level)


@pytest.mark.parametrize(
    ("k", "degree", "center"), [(1, 1, True), (1, 2, True), (1, 2, False), (3, 1, True), (3, 1, False)]
)
def test_influence_follows_equations_23_to_25(k, degree, center):
    x, y, u = simulated.regression(25, k)
    boot = fb.bootstrap(fb.fit(x, y, u=u, degree=degree, center=center), 2000, rng=1)
    found = boot.influence()
    moves = found.params - boot.mean
    curve_moves = np.linalg.norm(moves @ naive.design(x, degree, center=center).T, axis=1)
    assert_allclose(found.param_shift, np.abs(moves) / np.abs(moves).sum(axis=0))
    assert_allclose(found.score, curve_moves / curve_moves.sum())
    assert found.order.tolist() == np.argsort(-curve_moves).tolist()
    assert_allclose(found.rmpv, [boot.fit.without(row).rmpv for row in range(25)])


def test_degrees_are_compared_on_the_same_resamples():
    x = np.linspace(-1, 2, 40)
    y = x**2 + np.random.default_rng(0).normal(size=40) * 0.1
    found = fb.select_degree(x, y, 3000, degrees=(3, 0, 1, 2), rng=4)
    alone = [fb.bootstrap(fb.fit(x, y, degree=degree), 3000, rng=4).r632 for degree in found.degrees]
    assert_allclose(found.r632, alone, rtol=1e-10)
    assert found.best == 2


def test_the_lowest_degree_that_ties_wins():
    x = np.linspace(-1, 1, 60)
    y = x + 0.06 * x**2 + 0.04 * np.sin(50 * x)
    assert fb.select_degree(x, y, rng=1).best == 2
    assert fb.select_degree(x, y, resolution=0.1, rng=1).best == 1
    assert fb.select_degree(x, 2 * x, rng=1).best == 1


@pytest.mark.parametrize(
    ("degrees", "message"), [((), "one value or more"), ((1, 1), "each once"), ((9,), "too few rows")]
)
def test_bad_degrees_are_refused(degrees, message):
    with pytest.raises(ValueError, match=message):
        fb.select_degree(range(8), np.sin(range(8)), degrees=degrees)


@pytest.mark.parametrize("arrange", [np.copy, np.sort, np.round])
def test_quantiles_of_many_replicates_are_exact(arrange):
    column, shares = arrange(np.random.default_rng(0).normal(size=600_000)), np.array([0, 1e-5, 0.025, 0.5, 0.995, 1])
    column[::7] = np.nan
    assert_allclose(quantiles(column, np.isfinite(column).sum(), shares), np.nanquantile(column, shares), atol=1e-12)


@pytest.mark.parametrize("law", ["normal", "ties", "sorted", "periodic"])
def test_quantiles_of_many_values_are_numpys(law):
    values = np.random.default_rng(1).normal(size=64_000)
    values = {
        "ties": values.round(),
        "sorted": np.sort(values),
        "periodic": values + 9 * (np.arange(64_000) % 39 == 0),
    }.get(law, values)
    values[5::97], shares = np.nan, np.array([0, 1e-5, 0.025, 0.1, 0.5, 0.93, 0.975, 1])
    found = quantiles(values, np.count_nonzero(~np.isnan(values)), shares)
    assert found.tolist() == np.nanquantile(values, shares).tolist()
