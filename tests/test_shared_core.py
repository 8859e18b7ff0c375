"""The four resampling jobs take the same groups and gaps, and doubt the same data. All data are simulated.

Each job gets one column of values: as y for a fit of its mean, as a sample, or as the errors of methods.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import fastboot as fb

N = 80
ROWS = np.arange(N)
SOUND = np.random.default_rng(0).normal(10, 1, N)
GROUPS = ROWS // 2
IS_GAP = np.isin(ROWS, [0, 5, 6, 7])
GAPPY = np.where(IS_GAP, np.nan, SOUND)


class Outcome(NamedTuple):
    figures: list  # They depend on the resamples, and so on the groups.
    n_groups: int | None
    n_dropped: int
    cautions: tuple


def like(values, column):
    """Another column, with the index of the values if they have one."""
    return pd.Series(column, values.index) if isinstance(values, pd.Series) else column


def with_bootstrap(values, groups=None, nan_policy="raise"):
    fit = fb.fit(np.arange(len(values)), values, degree=0, nan_policy=nan_policy)
    boot = fb.bootstrap(fit, 4000, groups=groups, rng=1)
    interval = boot.interval()
    return Outcome(interval.low.tolist(), boot.n_groups, fit.n_dropped, interval.cautions)


def with_statistic(values, groups=None, nan_policy="raise"):
    boot = fb.bootstrap_statistic(values, "mean", 4000, groups=groups, nan_policy=nan_policy, rng=1)
    n_groups = None if groups is None else int(repr(boot).split(" groups")[0].split()[-1])
    interval = boot.interval()
    return Outcome([interval.low], n_groups, boot.n_dropped, interval.cautions)


def with_compare(values, groups=None, nan_policy="raise"):
    found = fb.compare({"a": values}, None, 4000, measures="mae", groups=groups, nan_policy=nan_policy, rng=1)
    interval = found.interval()
    return Outcome(interval.low.tolist(), found.n_groups, found.n_dropped, interval.cautions)


def with_rank(values, groups=None, nan_policy="raise"):
    rival = np.random.default_rng(9).normal(10, 1, N)[: len(values)] if len(values) <= N else -values
    methods, y = {"a": values, "b": like(values, rival)}, np.zeros(len(values))
    found = fb.rank(methods, y, 4000, measure="mae", degree=None, groups=groups, nan_policy=nan_policy, rng=1)
    return Outcome(found.first.tolist(), found.n_groups, found.n_dropped, found.cautions)


@pytest.fixture(params=[with_bootstrap, with_statistic, with_compare, with_rank], ids=lambda job: job.__name__)
def job(request):
    return request.param


def without_label_in_gaps(labels, missing):
    return [missing if is_gap else label for label, is_gap in zip(labels, IS_GAP, strict=True)]


WORDS = [f"lab {group}" for group in GROUPS]
ACCEPTED = {
    "every row, as words": WORDS,
    "every row, as floats": GROUPS / 2,
    "every row, as a tuple": tuple(WORDS),
    "every row, from pandas": pd.Series(WORDS, dtype="category"),
    "every row, from Polars": pl.Series(WORDS),
    "kept rows only": GROUPS[~IS_GAP],
    "kept rows only, from pandas": pd.Series(WORDS)[~IS_GAP],
    "None in dropped rows": without_label_in_gaps(WORDS, None),
    "NaN in dropped rows": np.where(IS_GAP, np.nan, GROUPS),
    "masked in dropped rows": np.ma.array(GROUPS, mask=IS_GAP),
}
REFUSED = {
    "too few labels": (
        GAPPY,
        GROUPS[:-1],
        "omit",
        "has 76 rows, or 80 with those that were dropped, but groups has 79",
    ),
    "one group": (GAPPY, IS_GAP, "omit", "groups puts every row in one group"),
    "no label in a kept row": (GAPPY, np.where(ROWS == 9, np.nan, GROUPS), "omit", r"groups is missing in row 9 \("),
    "the name of a column": (SOUND, "lab", "raise", "groups must have one label for each row"),
    "lists as labels": (SOUND, [[1]] * N, "raise", "groups must have one label for each row"),
    "a gap": (
        GAPPY,
        None,
        "raise",
        r"values are missing \(NaN\) in .+ \(4\): row 0, 5, 6, 7 .+ 76 of 80 would survive",
    ),
    "infinity": (np.where(ROWS == 3, np.inf, SOUND), None, "omit", r"is infinite in row 3 \(counting from 0\)"),
    "one row left": (np.where(ROWS, np.nan, 1.0), None, "omit", "too few rows: .+ 1 after dropping 79 with missing"),
    "an unknown policy": (SOUND, None, "drop", "nan_policy must be one of 'raise', 'omit'"),
    "labels in another order": (
        pd.Series(SOUND, [f"row {row}" for row in ROWS]),
        pd.Series(GROUPS, [f"row {row}" for row in ROWS[::-1]]),
        "raise",
        "rows are matched by position: align",
    ),
}
SERIES = 10 + signal.lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=400)) / 3
DOUBTFUL = {
    "sound": (SOUND, None, set()),
    "sound groups": (SOUND, GROUPS, set()),
    "few rows": (SOUND[:20], None, {"few-rows"}),
    "few groups": (SOUND, ROWS % 10, {"few-rows"}),
    "uneven groups": (SOUND, np.where(ROWS < 48, ROWS // 8, ROWS), {"few-rows"}),
    "a dozen log-normal rows": (np.random.default_rng(3).lognormal(size=12), None, {"few-rows", "dominant-row"}),
    "an outlier": (SOUND + 60 * (ROWS == 30), None, {"dominant-row"}),
    "an outlying group": (SOUND + 60 * (GROUPS == 15), GROUPS, {"dominant-row"}),
    "a long tail": (SOUND + 11 * np.isin(ROWS, [10, 40]), None, {"long-tail"}),
    "a series": (SERIES, None, {"correlated-rows"}),
    "a series in stretches": (SERIES, np.arange(400) // 10, set()),
}


@pytest.mark.filterwarnings("ignore:dropping gaps leaves only")
@pytest.mark.parametrize("case", [*ACCEPTED, *REFUSED, *DOUBTFUL])
def test_the_same_groups_gaps_and_doubtful_data_meet_the_same_rules_and_codes(job, case):
    if case in ACCEPTED:
        found = job(GAPPY, ACCEPTED[case], "omit")
        assert found == job(GAPPY, GROUPS, "omit")
        assert (found.n_groups, found.n_dropped, found.cautions) == (39, 4, ())
        assert found.figures != job(GAPPY, None, "omit").figures
    elif case in REFUSED:
        *arguments, message = REFUSED[case]
        with pytest.raises(ValueError, match=message):
            job(*arguments)
    else:
        values, groups, codes = DOUBTFUL[case]
        with warnings.catch_warnings(record=True, action="always") as raised:
            found = job(values, groups)
        assert {each.code for each in found.cautions} == {each.message.code for each in raised} == codes


@quietly
@given(labels=st.lists(st.integers(0, 3), min_size=12, max_size=12), gaps=st.sets(st.integers(2, 11), max_size=4))
def test_labels_of_dropped_rows_change_nothing(job, labels, gaps):
    labels, is_gap = np.array([0, 1, *labels[2:]]), np.isin(np.arange(12), list(gaps))
    values = np.where(is_gap, np.nan, SOUND[:12])
    assert job(values, labels, "omit") == job(values, labels[~is_gap], "omit")


FLAGS = {
    "intercept": lambda flag: fb.fit(ROWS, SOUND, intercept=flag),
    "center": lambda flag: fb.fit(ROWS, SOUND, center=flag),
    "absolute_u": lambda flag: fb.fit(ROWS, SOUND, u=1, absolute_u=flag),
    "absolute_u of a formula": lambda flag: fb.fit_nonlinear("a + 0*x", ROWS, SOUND, {"a": 1}, u=1, absolute_u=flag),
    "intercept of a summary": lambda flag: fb.Fit.from_summary([1, 2], np.eye(2), intercept=flag),
    "intercept of a ranking": lambda flag: fb.rank({"a": ROWS, "b": ROWS**2}, SOUND, 50, intercept=flag, rng=1),
    "relative": lambda flag: fb.compare({"a": ROWS}, SOUND, 50, relative=flag, rng=1),
    "paired": lambda flag: fb.bootstrap_statistic((ROWS, SOUND), "difference", 50, paired=flag, rng=1),
}


@quietly
@pytest.mark.parametrize("name", FLAGS)
def test_a_flag_is_true_or_false(name):
    with_it, without_it = FLAGS[name](True).to_dict(), FLAGS[name](False).to_dict()
    assert with_it != without_it
    assert all(FLAGS[name](flag).to_dict() == with_it for flag in (1, np.True_))
    assert all(FLAGS[name](flag).to_dict() == without_it for flag in (0, None))
    for flag in "yes", 2.5:
        with pytest.warns(fb.FastbootWarning, match=f"{name.split()[0]} should be True or False, so .+ is taken as"):
            assert FLAGS[name](flag).to_dict() == with_it
    for flag in "no", "False", [True]:
        with pytest.raises(ValueError, match=f"{name.split()[0]} must be True or False"):
            FLAGS[name](flag)
