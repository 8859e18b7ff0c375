"""Derivatives of a black-box function, by differences with Richardson extrapolation."""

import math
from collections.abc import Callable

import numpy as np

from fastboot._types import Array
from fastboot.fitting.least_squares import EPS

_SHRINK = 4.0
_MAX_LEVELS = 24
_MAX_GROWTHS = 8


def _size(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def derivative(
    function: Callable[[float], Array],
    centre: Array,
    step: float,
    tolerance: float = 1e-12,
    room: tuple[float, float] = (-math.inf, math.inf),
    finest: float = 0.0,
) -> Array:
    """The derivative at 0, where `function` gives `centre`. It is only called within `room`.

    Steps shrink from `step` until the estimates agree, rounding error takes over, or they reach `finest`.
    """
    rounding, widest = EPS * _size(centre), max(-room[0], room[1]) / 2

    def differences(h: float) -> tuple[Array, float]:
        """A slope whose error goes as h², and the bend over the step."""
        if room[0] <= -h and h <= room[1]:
            ahead, behind = function(h), function(-h)
            return (ahead - behind) / (2 * h), _size(ahead + behind - 2 * centre)
        h = h if 2 * h <= room[1] else -h
        near, far = function(h) - centre, function(2 * h) - centre
        return (4 * near - far) / (2 * h), _size(far - 2 * near)

    step = min(step, widest)
    slope, bend = differences(step)
    for _ in range(_MAX_GROWTHS):
        if not _size(slope) * step + bend <= 1e9 * rounding or step == widest:
            break
        step = min(128 * step, widest)
        slope, bend = differences(step)

    best, least_error, last = None, math.inf, np.full_like(centre, np.nan)
    for _ in range(_MAX_LEVELS):
        is_straight = bend <= _size(slope) * step + 8 * rounding  # a step across a whole peak is not
        step /= _SHRINK
        finer, bend = differences(step)
        estimate = finer + (finer - slope) / (_SHRINK**2 - 1)
        # The gap between two estimates is the error of the coarser, and the finer is far better.
        error = max(_size(estimate - last) / 16, rounding / step)
        if is_straight and error < least_error:
            best, least_error = estimate, error
        if best is not None and (
            step < finest or least_error <= max(tolerance * _size(best), _SHRINK * rounding / step)
        ):
            break
        slope, last = finer, estimate
    return best if best is not None else np.where(np.isfinite(slope), 0.0, np.nan)
