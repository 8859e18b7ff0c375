"""The limits of detection and quantification follow their definitions, or say that they are doubtful."""

import numpy as np
import pytest
import simulated

import fastboot as fb

X, Y, NOISE = simulated.standards()


@pytest.mark.parametrize("sign", [1, -1])
def test_limits_follow_their_definitions_under_a_growing_scatter(sign):
    fit = fb.fit(X, sign * Y, scatter="growing")
    found, blank = fit.limits(alpha=0.05, beta=0.1), fit.predict(0, level=0.9)
    assert found.critical_signal == pytest.approx(blank.high if sign > 0 else blank.low)
    assert fit.invert(found.critical_signal).value == pytest.approx(found.critical)
    lowest = fit.predict(found.detection, level=0.8)
    assert (lowest.low if sign > 0 else lowest.high) == pytest.approx(found.critical_signal, rel=0.01)
    wald = fit.invert(fit.predict(found.quantification).value, method="wald")
    assert wald.high == pytest.approx(4 / 3 * found.quantification)
    assert fit.limits(repeats=4).detection < fit.limits().detection


def test_limits_that_cannot_be_trusted_say_so():
    for x, y, message in (
        (X, NOISE, "too flat"),
        (X + 1000, X + NOISE / 50, "extrapolated"),
        (X, X * (1 + np.tile([-0.1, 0, 0.1], 6)), "grow"),
    ):
        with pytest.warns(fb.FastbootWarning, match=message):
            fb.fit(x, y).limits()
