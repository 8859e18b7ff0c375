"""The named statistics, their resamples and their jackknives match slow, obvious versions on simulated data."""

import functools
import re

import naive_stream
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastboot as fb
from fastboot.engine.checkpoint import fingerprint
from fastboot.inference import leave_one_out
from fastboot.kernels.statistics.tall import TALL_ROWS
from fastboot.statistics import prepared
from fastboot.statistics.jobs import CalibrationJob
from fastboot.statistics.table import NAMES, STATISTICS, definition_of

pytestmark = pytest.mark.filterwarnings("ignore::fastboot.FastbootWarning", "ignore::RuntimeWarning:scipy")


def correlation(x, y):
    return np.corrcoef(x, y)[0, 1] if np.ptp(x) and np.ptp(y) else np.nan


OF_ONE = {
    "mean": np.mean,
    "std": functools.partial(np.std, ddof=1),
    "sd": functools.partial(np.std, ddof=1),
    "var": functools.partial(np.var, ddof=1),
    "rms": lambda x: np.sqrt(np.mean(x**2)),
    "median": np.median,
    **{f"q{q}": functools.partial(np.percentile, q=q) for q in (0, 2.5, 70, 95, 100)},
    **{f"trim{cut}": functools.partial(stats.trim_mean, proportiontocut=cut / 100) for cut in (0, 10, 45)},
}
OF_TWO = {
    "pearson": correlation,
    "spearman": lambda x, y: correlation(stats.rankdata(x), stats.rankdata(y)),
    "difference": lambda x, y: x.mean() - y.mean(),
    "ratio": lambda x, y: x.mean() / y.mean() if y.mean() else np.nan,
}
NAMED = OF_ONE | OF_TWO


def designs(n):
    groups = np.random.default_rng(1).integers(n // 3, size=n)
    return {
        "rows": {},
        "groups": {"groups": groups},
        "strata": {"strata": np.arange(n) % 7 < 2},
        "groups in strata": {"groups": groups, "strata": groups % 2},
        "block": {"block": 3.5},
        "block in strata": {"block": 2, "strata": np.arange(n) % 3 == 1},
    }


def samples_for(name, n):
    x, y = np.random.default_rng(n).normal(size=(2, n))
    return (np.round(11816 + x, 1), np.round(np.exp(x + y), 1))[: 1 + (name in OF_TWO)]


def assert_replicates(name, samples, n_resamples=70, atol=0.0, **options):
    boot = fb.bootstrap_statistic(samples, name, n_resamples, paired=True, rng=3, **options)
    expected = [NAMED[name](*(np.repeat(sample, counts) for sample in samples)) for counts in boot.counts()]
    np.testing.assert_allclose(boot.replicates, expected, rtol=1e-11, atol=atol)
    np.testing.assert_allclose(boot.value, NAMED[name](*samples), rtol=1e-11, atol=atol)
    assert boot.n_degenerate == np.isnan(expected).sum()
    return boot


def test_every_entry_of_the_table_is_listed_and_has_a_slow_version_here():
    assert {definition_of(name).name for name in NAMED} == {entry.name for entry in STATISTICS}
    for entry in STATISTICS:
        assert {entry.example, *entry.synonyms} <= set(re.findall(r"\w+", NAMES)) & set(NAMED)
        assert entry.n_samples == (2 if entry.example in OF_TWO else 1)


@pytest.mark.parametrize(
    ("name", "released"),
    [
        *((name, (name, 0.0)) for name in ("mean", "std", "var", "rms", *OF_TWO)),
        ("sd", ("std", 0.0)),
        ("median", ("quantile", 0.5)),
        ("q2.5", ("quantile", 0.025)),
        ("trim10", ("trim", 0.1)),
    ],
)
def test_checkpoints_know_each_statistic_as_released_versions_did(name, released):
    boot = fb.bootstrap_statistic(samples_for(name, 23), name, 10, rng=1)
    assert boot._statistic().fingerprint() == fingerprint(*released)


@pytest.mark.parametrize("design", designs(9))
@pytest.mark.parametrize("n", [23, 431])
def test_named_statistics_equal_numpys_and_scipys_on_the_counts(n, design):
    for name in NAMED:
        assert_replicates(name, samples_for(name, n), atol=1e-13, **designs(n)[design])


@given(st.sampled_from(list(NAMED)), st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=2, max_size=9))
def test_few_rows_with_many_ties(name, rows):
    samples = tuple(np.array([*rows, (1, 0), (0, 2)]).T * 0.1)[: 1 + (name in OF_TWO)]
    assert_replicates(name, samples, 130, atol=1e-14)


@pytest.mark.parametrize("name", ["mean", "var", "pearson", "trim10"])
def test_a_dominant_row_or_a_far_cluster_costs_no_digits(name):
    x, y = np.random.default_rng(0).normal(size=(2, 11))
    assert_replicates(name, (np.append(x[1:], 1e12), y)[: 1 + (name in OF_TWO)], atol=1e-14)
    clusters = x[:5] + 1e4 * (np.arange(5) > 1), y[:5]
    boot = assert_replicates(name, clusters[: 1 + (name in OF_TWO)], 2000, atol=1e-11)
    assert 10 < np.count_nonzero(boot.counts()[:, :2].sum(axis=1) == 5) < 35  # wholly in the smaller cluster


def test_tall_samples_get_the_same_resamples_without_storing_them(monkeypatch):
    x, y = samples_for("pearson", TALL_ROWS + 1031)
    calls = [((x, y), "pearson"), ((x, y[5:]), "difference"), (x, "std")]

    def replicates():  # enough that some Poisson counts exceed the number of rows
        return [fb.bootstrap_statistic(*call, 3000, rng=1).replicates for call in calls]

    assert_replicates("var", (x,), 3)
    streamed = replicates()
    monkeypatch.setattr(prepared, "TALL_ROWS", 10**9)
    np.testing.assert_allclose(streamed, replicates(), rtol=1e-11)


@pytest.mark.parametrize("name", ["mean", "std", "q70", "trim10"])
def test_each_column_gets_what_it_would_alone(name):
    table = np.random.default_rng(0).lognormal(size=(30, 9))
    boot = fb.bootstrap_statistic(table, name, 200, rng=1)
    for j, column in enumerate(table.T):
        alone = fb.bootstrap_statistic(column, name, 200, rng=1)
        np.testing.assert_array_equal(boot.replicates[:, j], alone.replicates)
        assert (boot.stderr[j], boot.interval().low[j]) == (alone.stderr, alone.interval().low)


def units_by_stratum(n, groups=None, strata=None, block=None):
    """Lists of rows."""
    found = {}
    for row in range(n):
        units = found.setdefault(None if strata is None else strata[row], {})
        units.setdefault(row if groups is None else groups[row], []).append(row)
    return [list(units.values()) for units in found.values()]


def rows_of(strata):
    return np.array([row for units in strata for unit in units for row in unit])


@pytest.mark.parametrize("design", designs(9))
def test_the_resamples_are_those_that_the_stream_defines(design):
    options = designs(190)[design]
    both = {name: value if name == "block" else (value, value) for name, value in options.items()}
    counts = fb.bootstrap_statistic((np.arange(190),) * 2, "mean", 80, rng=5, **both).counts(62)
    for sample, b in (0, 62), (0, 77), (1, 77):
        drawn = naive_stream.resample(
            naive_stream.key_of(5), b, units_by_stratum(190, **options), sample, options.get("block")
        )
        np.testing.assert_array_equal(counts[sample][b - 62], np.bincount(rows_of(drawn), minlength=190))


def test_blocks_give_the_variance_of_the_stationary_bootstrap():
    """Lemma 1 of Politis and Romano (1994), with circular autocovariances."""
    x = np.cumsum(np.random.default_rng(0).normal(size=100))
    x, lags = x - x.mean(), np.arange(1, 100)
    covariances = np.array([np.mean(x * np.roll(x, lag)) for lag in lags])
    variance = (x.var() + 2 * np.sum((1 - lags / 100) * (1 - 1 / 7.5) ** lags * covariances)) / 100
    boot = fb.bootstrap_statistic(x, "mean", 200_000, block=7.5, rng=1)
    assert abs(boot.stderr - variance**0.5) < 4 * boot.mc_error.stderr
    assert abs(boot.bias) < 4 * boot.mc_error.mean


@pytest.mark.parametrize("design", designs(9))
def test_inner_resamples_are_drawn_from_their_outer_one(design):
    options, (x,), key = designs(12)[design], samples_for("std", 12), naive_stream.key_of(4)
    boot, block = fb.bootstrap_statistic(x, "std", 10, rng=4, **options), options.get("block")
    outer = naive_stream.resample(key, 67, units_by_stratum(12, **options), block=block)
    inner = (naive_stream.resample(key, 67 * 1024 + j, outer, block=block, is_inner=True) for j in range(1024))
    values = np.array([np.std(x[rows_of(drawn)], ddof=1) for drawn in inner]) - boot.value
    job, kept = CalibrationJob(boot._statistic(), np.array([1e-10])), np.empty((70, 1))
    job.runner(4)(0, 70, np.zeros(1), kept)
    assert kept[67, 0] == (np.mean(values < -1e-10) + np.mean(values <= 1e-10)) / 2


def plain_acceleration(function, samples, strata):
    influences = []
    for units in strata:
        values = np.array([function(*(np.delete(sample, unit) for sample in samples)) for unit in units])
        influences += list((values.mean() - values) * (len(units) - 1) / len(units))
    squares = np.sum(np.square(influences))
    return np.sum(np.power(influences, 3)) / (6 * squares**1.5) if squares > 1e-20 else 0.0


@pytest.mark.parametrize("design", [*list(designs(9))[:4], "block"])
def test_the_closed_jackknives_equal_leaving_out_each_unit(design):
    options = designs(35)[design]
    strata = units_by_stratum(35, **options)
    if design == "block":
        strata = [[np.flatnonzero(np.arange(35) * 10 // 35 == fold) for fold in range(10)]]
    for name, function in NAMED.items():
        boot = fb.bootstrap_statistic(samples := samples_for(name, 35), name, 10, paired=True, rng=1, **options)
        assert boot._acceleration[0] == pytest.approx(plain_acceleration(function, samples, strata), abs=1e-8), name


@pytest.mark.parametrize("strata", [None, np.arange(3000) % 3])
def test_pooled_folds_keep_the_acceleration(strata):
    x = np.sort(np.random.default_rng(0).lognormal(0, 1.5, 3000)) + (0 if strata is None else 1000 * strata)
    boot = fb.bootstrap_statistic(x, "mean", 10, strata=strata, rng=1)
    jackknife = leave_one_out.recomputed(lambda remains: x[remains].mean(), boot._samples.designs[0])
    pooled = leave_one_out.acceleration_of([jackknife])
    assert jackknife.bounds[-1] < 300
    assert boot._acceleration[0] > 0.02
    assert pooled == pytest.approx(boot._acceleration[0], abs=0.005)
