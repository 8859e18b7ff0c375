"""Derivatives of a black-box function, by differences with Richardson extrapolation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastboot._algebra import EPS
from fastboot._types import Array

_SHRINK, _GROW = 4.0, 16.0  # The factors by which a step shrinks and grows.
_MAX_LEVELS, _MAX_GROWTHS = 24, 14


def _largest(values: Array) -> Any:
    return np.abs(values).max(initial=0.0)


class Section(NamedTuple):
    """A function of one number, the step, which is to be differentiated at 0."""

    function: Callable[[float], Array]
    centre: Array  # The function's value at 0.
    limits: tuple[float, float] = (-math.inf, math.inf)  # The function is called only between these steps.
    size: Callable[[Array], Any] = _largest  # It measures errors. With np.abs, each value is judged on its own scale.

    def differences(self, h: float) -> tuple[Array, Any]:
        """Return a slope whose error goes as h², and the size of the second difference, or bend, over the step.

        The difference is central, or one-sided next to a limit.
        """
        function, centre, limits, size = self
        if limits[0] <= -h and h <= limits[1]:
            ahead, behind = function(h), function(-h)
            return (ahead - behind) / (2 * h), size(ahead + behind - 2 * centre)
        h = h if 2 * h <= limits[1] else -h
        near, far = function(h) - centre, function(2 * h) - centre
        return (4 * near - far) / (2 * h), size(far - 2 * near)


def _first_step(section: Section, step: float, rounding: Any) -> tuple[float, Array, Any]:
    """Return a first step with its slope and bend. One that rounding error swamps grows while the slope holds."""
    size, widest = section.size, max(-section.limits[0], section.limits[1]) / 2
    step = min(step, widest)
    slope, bend = section.differences(step)
    for _ in range(_MAX_GROWTHS):
        if not np.any(size(slope) * step + bend <= 1e9 * rounding) or step == widest:
            break
        wider_slope, wider_bend = section.differences(wider := min(_GROW * step, widest))
        if not np.all(size(wider_slope - slope) <= 8 * rounding / step + 0.01 * size(slope)):
            break
        step, slope, bend = wider, wider_slope, wider_bend
    return step, slope, bend


def derivative(section: Section, step: float, tolerance: float, finest: float = 0.0) -> Array:
    """Return the derivative of a section at 0, to a relative `tolerance`, or NaN where it has none.

    Steps shrink from `step` until the estimates agree, noise takes over, or the steps fall below `finest`.
    """
    size, rounding = section.size, EPS * section.size(section.centre)
    step, slope, bend = _first_step(section, step, rounding)
    best, last = np.zeros_like(slope), np.full_like(slope, np.nan)
    least_error, is_done = np.full(np.shape(rounding), np.inf), np.zeros(np.shape(rounding), bool)
    for _ in range(_MAX_LEVELS):
        is_straight = bend <= size(slope) * step + 8 * rounding  # This rejects a step across a whole peak.
        step /= _SHRINK
        finer, bend = section.differences(step)
        estimate = finer + (finer - slope) / (_SHRINK**2 - 1)
        # The gap between two estimates is the error of the coarser, and the finer is far better.
        error = np.maximum(size(estimate - last) / 16, rounding / step)
        is_better = is_straight & (error < least_error) & ~is_done
        best, least_error = np.where(is_better, estimate, best), np.where(is_better, error, least_error)
        is_settled = least_error <= np.maximum(tolerance * size(best), _SHRINK * rounding / step)
        is_noisy = (error > 10 * least_error) & (least_error < 1e-3 * size(best))
        is_done |= np.isfinite(least_error) & (is_settled | is_noisy | (step < finest))
        if is_done.all():
            break
        slope, last = finer, estimate
    # A finite value that was straight over no step is at a turning point, so its derivative stays zero.
    return np.where(np.isfinite(least_error) | np.isfinite(slope), best, np.nan)
