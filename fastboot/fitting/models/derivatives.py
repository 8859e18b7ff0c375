"""Derivatives of a black-box function, by differences with Richardson extrapolation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastboot._algebra import EPS
from fastboot._types import Array

_SHRINK, _GROW = 4.0, 16.0
_MAX_LEVELS, _MAX_GROWTHS = 24, 14


def _largest(values: Array) -> Any:
    return np.abs(values).max(initial=0.0)


class Section(NamedTuple):
    """A function of one step, to be differentiated at 0."""

    function: Callable[[float], Array]
    centre: Array  # its value at 0
    room: tuple[float, float] = (-math.inf, math.inf)  # it is only called within this
    size: Callable[[Array], Any] = _largest  # np.abs judges each value on its own scale

    def differences(self, h: float) -> tuple[Array, Any]:
        """A slope whose error goes as h², and the bend over the step."""
        function, centre, room, size = self
        if room[0] <= -h and h <= room[1]:
            ahead, behind = function(h), function(-h)
            return (ahead - behind) / (2 * h), size(ahead + behind - 2 * centre)
        h = h if 2 * h <= room[1] else -h
        near, far = function(h) - centre, function(2 * h) - centre
        return (4 * near - far) / (2 * h), size(far - 2 * near)


def _first_step(section: Section, step: float, rounding: Any) -> tuple[float, Array, Any]:
    """Grow a step that drowns in rounding error, for as long as the slope stays the same."""
    size, widest = section.size, max(-section.room[0], section.room[1]) / 2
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
    """Steps shrink from `step` until the estimates agree, noise takes over, or they reach `finest`."""
    size, rounding = section.size, EPS * section.size(section.centre)
    step, slope, bend = _first_step(section, step, rounding)
    best, last = np.zeros_like(slope), np.full_like(slope, np.nan)
    least_error, is_done = np.full(np.shape(rounding), np.inf), np.zeros(np.shape(rounding), bool)
    for _ in range(_MAX_LEVELS):
        is_straight = bend <= size(slope) * step + 8 * rounding  # a step across a whole peak is not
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
    # What is never straight is at a turning point.
    return np.where(np.isfinite(least_error) | np.isfinite(slope), best, np.nan)
