"""Rows and groups keep their labels in reports and messages, and when rows are dropped."""

import numpy as np
import pytest
import simulated
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastboot as fb
from fastboot.inputs.groups import read_strata
from fastboot.inputs.labels import KeptRows


def with_gaps():
    x = np.arange(20.0)
    y = x + 0.1 * np.sin(7 * x) + 5 * (x == 15)
    y[[2, 4, 6]] = np.nan
    return x, y


def test_reports_name_rows_as_the_table_does_and_without_takes_those_names():
    x, y = with_gaps()
    fit = fb.fit(x, y, nan_policy="omit")
    influence = fb.bootstrap(fit, 2000, rng=1).influence()
    printed = repr(influence).splitlines()[3].split()[0]
    assert printed == influence.labels[influence.order[0]] == "15"
    clean = fb.fit(np.delete(x, 15), np.delete(y, 15), nan_policy="omit")
    for name in printed, "row 15", influence.order[0]:
        assert_allclose(fit.without(name).params, clean.params)
    with pytest.warns(fb.FastbootWarning, match="15 is a position, so it drops the row labelled 18"):
        fit.without(15)
    with pytest.raises(ValueError, match="no row is labelled '4'"):
        fit.without("4")
    assert fb.bootstrap(fit.without("0"), 2000, rng=1).influence().labels[:2] == ("1", "3")


def test_messages_name_rows_as_the_table_does():
    x, y = with_gaps()
    with pytest.raises(ValueError, match="without row 15 some"):
        _ = fb.fit(np.column_stack([x, x == 15]), y, nan_policy="omit").rloo
    with pytest.raises(ValueError, match="missing in row 15 "):
        fb.fit(x, y, nan_policy="omit").interval(groups=np.where(x == 15, np.nan, x // 4))
    with pytest.raises(ValueError, match="in row 15 "):
        fb.fit_nonlinear(lambda x, a: a / (x - 15), x, y, [1], nan_policy="omit")


@pytest.mark.parametrize("is_old", [False, True])
def test_without_fills_the_gaps_in_u_anew(is_old):
    x, y, u = simulated.regression(20, 1)
    u[[1, 2, 3]], u[9], y[12] = np.nan, 30.0, y[12] if is_old else np.nan
    options = {"missing_u": "rms", "nan_policy": "omit"}
    fit = fb.fit(x, y, u=u, **options)
    if is_old:  # format 1 did not say which rows were filled
        vars(fit._sample)["is_filled"] = None
    found = fit.without(["2", "9"])
    expected = fb.fit(*(np.delete(part, [2, 9], axis=0) for part in (x, y)), u=np.delete(u, [2, 9]), **options)
    assert_allclose(found.cov, expected.cov)
    assert "2 rows had no u" in repr(found)


@given(st.lists(st.integers(-3, 3), min_size=1), st.sampled_from([list, np.array, lambda each: list(map(str, each))]))
def test_labels_are_numbered_in_order_of_first_appearance(labels, kind):
    distinct = list(dict.fromkeys(labels))
    numbers, texts = read_strata(kind(labels), KeptRows.of(None, len(labels)))
    assert (numbers.tolist(), texts) == ([distinct.index(label) for label in labels], tuple(map(str, distinct)))
