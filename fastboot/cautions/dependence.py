"""Cautions that rows which are taken as independent are not."""

import math
from collections.abc import Sequence

import numpy as np

from fastboot._types import Array
from fastboot.cautions.caution import Caution, caution

LOOKED_AT = 10_000  # The first so many rows are enough to show a correlation that matters.
FALSE_ALARMS = 0.005  # The checks in this module fire on this share of independent data, all columns together.
_LEAST_CORRELATION = 0.1  # A weaker correlation between neighbours leaves a 95% interval above 92%.


def scaled(column: Array) -> Array:
    """Return a column divided by its largest magnitude, so that its squares cannot overflow."""
    return column / (np.abs(column).max() or 1.0)


def is_sorted(column: Array) -> bool:
    """Return whether a column never rises or never falls."""
    steps = np.diff(column[:LOOKED_AT])
    return not steps.min(initial=0.0) < 0 < steps.max(initial=0.0)


def neighbours_are_alike(column: Array, chance: float) -> bool:
    """Return whether neighbouring rows are correlated, other than by being sorted.

    The test is by the lag-one correlation, whose mean is −1/n and whose standard deviation is 1/√n. Von Neumann's
    ratio would take an outlier in the first or last row for a correlation. `chance` is the rate of false alarms.
    """
    from statistics import NormalDist  # Importing SciPy would add a fifth of a second to a short ranking.

    if is_sorted(values := scaled(column[:LOOKED_AT])):
        return False
    deviations = values - values.mean()
    products = np.einsum("i,i", deviations[1:], deviations[:-1])
    correlation = products / np.einsum("i,i", deviations, deviations) + 1 / len(values)
    return bool(correlation > max(_LEAST_CORRELATION, -NormalDist().inv_cdf(chance) / math.sqrt(len(values))))


def correlated_rows(columns: Sequence[Array], remedy: str) -> list[Caution]:
    """Return a caution if neighbouring rows are alike in any of these columns of values, errors or residuals."""
    if not any(neighbours_are_alike(column, FALSE_ALARMS / len(columns)) for column in columns):
        return []
    return caution(
        "correlated-rows",
        f"neighbouring rows are alike, so uncertainties that take them as independent are too small: {remedy}",
    )
