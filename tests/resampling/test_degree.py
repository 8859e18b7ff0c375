"""`select_degree` compares polynomials on the same resamples, and prefers the lowest that ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastboot as fb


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
