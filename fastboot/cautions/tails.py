"""Cautions that a few rows decide a figure, as happens when the errors have a long tail.

They go by the jackknife's acceleration, which tends to 1/6 as a single row comes to outweigh all the others.
"""

from collections.abc import Sequence

import numpy as np

from fastboot._errors import names_where
from fastboot._types import Array
from fastboot.cautions.caution import Caution, caution

_DOMINANT = 0.12  # One row then makes about four fifths of the variance.
_LONG_TAIL = 0.06


def is_skewed(acceleration: float) -> bool:
    """Return whether an acceleration is large enough for either caution in this module."""
    return abs(acceleration) > _LONG_TAIL


def dominant_row(names: Sequence[str], accelerations: Array, unit: str) -> list[Caution]:
    """Return a caution for the figures whose uncertainty comes mostly from one `unit`, a "row" or a "group"."""
    if not (dominated := names_where(names, np.abs(accelerations) > _DOMINANT)):
        return []
    return caution(
        "dominant-row",
        f"one {unit} dominates {dominated}, whose uncertainty therefore cannot be trusted: "
        f"check that {unit}, or get more data",
    )


def long_tail(names: Sequence[str], accelerations: Array, unit: str) -> list[Caution]:
    """Return a caution for the figures that a few units pull to one side, short of what `dominant_row` reports."""
    sizes = np.abs(accelerations)
    if not (skewed := names_where(names, (sizes > _LONG_TAIL) & (sizes <= _DOMINANT))):
        return []
    return caution(
        "long-tail",
        f"a few {unit}s pull {skewed} to one side: if that tail is long, the interval is too short on that side",
    )
