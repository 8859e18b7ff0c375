"""R632+, figures that have not settled, and the names that reports give to rows and groups."""

import warnings

import numpy as np
import pytest
import real_data
import simulated
from numpy.testing import assert_allclose

import fastboot as fb


@pytest.mark.filterwarnings("ignore::fastboot.FastbootWarning")
def test_r632_plus_is_never_below_r632():
    x = np.linspace(0, 1, 12)
    boot = fb.bootstrap(fb.fit(x, x + np.random.default_rng(2).normal(0, 0.2, 12), degree=4), 20_000, rng=1)
    assert boot.r632 <= boot.r632_plus == pytest.approx(2.84, abs=0.005)


def test_an_r632_that_is_far_off_says_that_it_has_not_settled():
    data = real_data.table("mossbauer")
    with warnings.catch_warnings(record=True, action="always") as caught:
        runs = [fb.select_degree(data.density, data["shift"], rng=seed) for seed in range(40)]
    assert sum("not settled" in str(each.message) and "RLOO picks" in str(each.message) for each in caught) == 40
    truth = np.sqrt(np.mean([run.r632**2 for run in runs], axis=0))
    is_off = np.array([np.abs(run.r632 - truth) > 3 * run.mc_error for run in runs])
    is_settled = np.array([run.is_settled for run in runs])
    assert is_off[:, 1:].mean() > 0.25
    assert (is_off & is_settled).mean() < 0.02
    assert is_settled[:, 0].all()
    assert "not settled" in repr(runs[0])


def test_a_bootstrap_says_what_has_not_settled(line):
    boot = fb.bootstrap(fb.fit(line._sample.x[:14], line._sample.y[:14], degree=4), rng=1)
    assert "the replicates' scatter and R632 have not settled" in repr(boot)
    with pytest.warns(fb.FastbootWarning, match="not settled"):
        assert "r632" in boot.mc_error.unsettled
    assert fb.bootstrap(line, rng=1).mc_error.unsettled == ()


def test_a_short_run_prints_its_useful_digits():
    data = real_data.table("pka")
    boot = fb.bootstrap(fb.fit(data.pKa_theo, data.pKa_exp), 200, rng=1)
    assert repr(boot).split()[-3] == f"{boot.r632:.1f}"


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


def test_with_groups_influence_names_groups():
    x, y, _ = simulated.regression(60, 1)
    groups = np.repeat(list("abcdefgh"), [12, 3, 5, 10, 8, 7, 9, 6])
    fit = fb.fit(x, y := y + 6 * (groups == "c"))
    boot = fb.bootstrap(fit, 3000, groups=groups, rng=1)
    found, is_out = boot.influence(), boot.counts()[:, np.unique(groups, return_index=True)[1]] == 0
    moves = [boot.replicates[out].mean(axis=0) - boot.mean for out in is_out.T]
    sizes = np.array([np.linalg.norm(a + b * x) for a, b in moves])
    assert_allclose(found.group_score, sizes / sizes.sum())
    lines = [line.split() for line in repr(found).splitlines()[3:]]
    assert sorted(line[0] for line in lines) == list(found.groups) == list("abcdefgh")
    assert lines[0][:2] == ["c", "5"]
    assert float(lines[0][3]) == pytest.approx(fit.without(found.rows("c")).rmpv, rel=1e-3)
    assert found.plot(top=1).texts[0].get_text() == "c"
    with pytest.raises(ValueError, match="no group is named 'z'"):
        found.rows("z")
