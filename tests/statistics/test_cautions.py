"""Each caution of `bootstrap_statistic` has its code, and is raised with the figures that it is about.

The data is simulated.
"""

import warnings

import numpy as np
import pytest
from scipy import signal, stats

import fastboot as fb

NOISE, OTHER = np.random.default_rng(1).normal(size=(2, 400))
SERIES = signal.lfilter([1], [1, -0.8], NOISE)
EVEN = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(12) + 0.5) / 12))


def raised_by(action):
    """Return what a function returns, and the codes of the warnings that it raises."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = action()
    return found, [each.message.code for each in caught]


def codes_of(result):
    return [each.code for each in result.cautions]


def boot_of(data, statistic="mean", n_resamples=4000, **options):
    return raised_by(lambda: fb.bootstrap_statistic(data, statistic, n_resamples, rng=1, **options))


@pytest.mark.parametrize(
    ("arguments", "at_once", "with_stderr", "with_interval"),
    [
        ({"data": NOISE}, "", "", ""),
        ({"data": EVEN}, "", "", "few-rows"),
        ({"data": NOISE[100:180], "statistic": "sd"}, "", "", "few-rows"),
        ({"data": np.random.default_rng(3).lognormal(size=12)}, "", "dominant-row", "few-rows"),
        ({"data": np.insert(OTHER[:60], [20, 40], 12.0)}, "", "", "long-tail"),
        ({"data": SERIES}, "", "correlated-rows", ""),
        ({"data": (NOISE, NOISE + OTHER), "statistic": "difference"}, "", "unpaired-samples", ""),
        (
            {"data": NOISE + np.arange(400) // 200 / 3, "block": 1, "strata": np.arange(400) // 200},
            "",
            "strata-differ",
            "",
        ),
        ({"data": SERIES, "block": 2}, "correlated-rows", "", ""),
        ({"data": NOISE, "strata": np.arange(400) // 2}, "small-strata", "", ""),
        ({"data": NOISE, "strata": np.arange(400) == 0}, "small-strata", "", ""),
        ({"data": (NOISE + 5, OTHER - OTHER.mean() + 0.12), "statistic": "ratio"}, "small-denominator", "", ""),
        ({"data": np.ones(40)}, "no-scatter", "", ""),
        ({"data": NOISE, "n_resamples": 1}, "few-replicates", "", ""),
        ({"data": NOISE, "keep": 150}, "", "", "few-replicates"),
    ],
)
def test_a_caution_is_raised_with_its_figure_and_kept(arguments, at_once, with_stderr, with_interval, tmp_path):
    boot, raised = boot_of(**arguments)
    assert raised == at_once.split()
    assert raised_by(lambda: boot.stderr)[1] == with_stderr.split()
    interval, raised = raised_by(boot.interval)
    assert raised == f"{at_once} {with_interval} {with_stderr}".split()
    assert raised == codes_of(interval) == codes_of(boot)
    for export in boot.table, boot.to_pandas, boot.plot:
        assert raised_by(export)[1] == raised

    # Nothing below may warn, and the tests turn warnings into errors.
    boot.save(tmp_path / "boot")
    loaded = fb.load(tmp_path / "boot")
    assert loaded.cautions == boot.cautions
    assert [each["code"] for each in loaded.to_dict()["cautions"]] == raised
    assert repr(loaded).count("Caution: ") == repr(interval).count("Caution: ") == len(raised)
    assert np.isfinite([loaded.value, loaded.mean, loaded.bias]).all()


def test_the_checks_that_take_a_jackknife_wait_until_a_figure_is_asked_for():
    assert "_acceleration" not in vars(boot_of(NOISE)[0])


def test_the_calibrated_interval_is_free_of_the_cautions_that_it_remedies():
    boot, raised = boot_of(EVEN, n_resamples=20_000, strata=np.arange(12) % 4)
    assert raised == ["small-strata"]
    assert raised_by(lambda: boot.interval(0.8, "percentile"))[1] == ["small-strata", "few-rows"]
    assert boot.interval(0.8, "calibrated").cautions == ()


def test_degenerate_resamples_count_from_one_per_cent_or_half_a_tail():
    """A resample of 40 rows lacks five given rows 0.5% of the time, and four given rows 1.5% of the time."""
    rare, raised = boot_of((NOISE[:40], np.arange(40) < 5), "pearson", 20_000)
    assert 0 < rare.n_degenerate < 200
    assert raised == []
    assert "lost-tail" not in raised_by(rare.interval)[1]
    assert "lost-tail" in raised_by(lambda: rare.interval(0.99))[1]
    common, raised = boot_of((NOISE[:40], np.arange(40) < 4), "pearson", 20_000)
    assert raised == ["degenerate-resamples"]
    assert raised_by(common.interval)[1][:2] == ["degenerate-resamples", "lost-tail"]


def test_a_bootstrap_that_kept_nothing_has_the_cautions_of_its_normal_interval():
    (caution,) = boot_of(EVEN, keep=0)[0].cautions
    assert "the normal interval is too narrow" in caution.text
