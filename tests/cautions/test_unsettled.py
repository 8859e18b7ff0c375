"""A report says which figures have not settled, and prints only their useful digits."""

import warnings

import numpy as np
import pytest
import real_data

import fastboot as fb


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
    assert repr(boot).partition("Caution")[0].split()[-3] == f"{boot.r632:.1f}"
