"""Quantiles of many replicates equal NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastboot.inference.quantiles import quantiles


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
