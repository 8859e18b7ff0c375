"""Where a calibration curve can be read backwards, and roots along it for many signals at once."""

from collections.abc import Callable

import numpy as np

from fastboot._errors import UnavailableError
from fastboot._types import Array
from fastboot.fitting.calibration import FittedCurve
from fastboot.inputs.predictors import Variables

_INSIDE = 256  # The grid has so many evenly spaced points over the range of the data.
_GROWTH = 1.5  # Beyond the data, each point is this many times farther out than the last.
_FARTHEST = 1e12  # The grid ends at about this many times the range of the data.


def values_at(curve: FittedCurve, x: Array) -> Array:
    """Return the curve's values at x, without NumPy's warnings where it has none."""
    with np.errstate(all="ignore"):
        return curve.values_at(x)


def root_between(gap: Callable[[Array], Array], good: Array, bad: Array) -> Array:
    """Return where `gap` changes sign between each `good` and `bad`, by the Illinois method of false position.

    The gap is zero or less at `good`, and positive or NaN at `bad`. The point that is returned lies on the good side.
    """
    with np.errstate(all="ignore"):
        below, above, side = gap(good), gap(bad), np.zeros(len(good))
        tolerance = 1e-12 * np.abs(bad - good) + 1e-15 * np.abs(good)
        for step in range(100):
            if ((np.abs(bad - good) <= tolerance) | (below == 0)).all():
                break
            share = below / (below - above)
            share = np.where((share > 0) & (share < 1) & (step < 20), np.clip(share, 1e-13, 1 - 1e-13), 0.5)
            found = gap(point := good + share * (bad - good))
            is_good, is_bad = (found <= 0) & (below != 0), ~(found <= 0) & (below != 0)
            below = np.where(is_good, found, np.where(side < 0, below / 2, below))
            above = np.where(is_bad, found, np.where(side > 0, above / 2, above))
            good, bad, side = np.where(is_good, point, good), np.where(is_bad, point, bad), np.where(is_good, 1, -1)
    return good


def _extension(curve: FittedCurve, end: float, inward: float, span: float) -> tuple[Array, bool]:
    """Return points beyond one `end` of the data, and whether the model ceases to have values there.

    The points go on for as long as the curve keeps its direction. `inward` is the grid's point next to the end.
    """
    outward = np.sign(end - inward)
    points = end + outward * span / _INSIDE * _GROWTH ** np.arange(np.log(_FARTHEST * _INSIDE) / np.log(_GROWTH))
    points = np.append([inward, end], points)
    values = values_at(curve, points)
    with np.errstate(all="ignore"):
        steps = np.diff(values) * np.sign(values[1] - values[0])
    if not (stops := np.flatnonzero(~((steps >= 0) & np.isfinite(steps)))).size:
        return points[2:], False
    last = max(int(stops[0]), 1)
    if np.isfinite(values[last + 1]):  # The curve turns somewhere in the last two steps.
        finer = np.linspace(points[max(last - 1, 1)], points[last + 1], 4 * _INSIDE)[1:]
        turn = np.nanargmax(values_at(curve, finer) * np.sign(values[1] - values[0]))
        return np.append(points[2:last], [*finer[:turn:16], finer[turn]]), False
    edge = root_between(
        lambda x: np.where(np.isfinite(values_at(curve, x)), -1.0, 1.0), points[[last]], points[[last + 1]]
    )
    closer = edge + (points[last] - edge) * 0.25 ** np.arange(1, 16)
    return np.append(points[2 : last + 1], closer), bool(np.isnan(values[last + 1]) and abs(edge[0] - end) < 100 * span)


def readable_range(curve: FittedCurve, variables: Variables, purpose: str) -> tuple[Array, tuple[bool, bool]]:
    """Return a rising grid of x on which to invert a curve, and for each end whether the model has no value beyond it.

    The grid covers the data, and extends past them for as long as the curve keeps its direction.
    """
    x = variables.x
    if x.ndim != 1:
        raise UnavailableError(f"{purpose} needs a fit of one predictor, and this one has {x.shape[1]}")
    if not variables.has_range and not np.ptp(x):
        raise UnavailableError(f"{purpose} needs to know where this curve was calibrated: give x_range")
    low, high = float(x.min()), float(x.max())
    if not np.ptp(values_at(curve, x)):
        raise UnavailableError(f"{purpose} needs a curve that changes with x, and this one is flat")
    # The data's own quantiles keep the grid fine where x spans decades.
    distinct = np.unique(x)
    own = np.interp(np.linspace(0, len(distinct) - 1, _INSIDE // 2), np.arange(len(distinct)), distinct)
    inside = np.union1d(np.linspace(low, high, _INSIDE), own)
    inside = inside[
        np.append(np.diff(inside) > 1e-9 * np.abs(inside[1:]) * (np.diff(inside) < 1e-6 * (high - low)), True)
    ]
    if len(inside := inside[np.isfinite(values_at(curve, inside))]) < 2:
        raise UnavailableError(f"{purpose} needs a curve with finite values from x = {low:g} to {high:g}")
    (left, is_left_edge), (right, is_right_edge) = (
        _extension(curve, inside[end], inside[inward], high - low) for end, inward in ((0, 1), (-1, -2))
    )
    return np.unique(np.concatenate([left, inside, right])), (is_left_edge, is_right_edge)


def slope_at(curve: FittedCurve, x: Array, grid: Array) -> Array:
    """Return dy/dx, by a difference whose step is small beside the grid's spacing and stays within its ends."""
    at = np.clip(np.searchsorted(grid, x), 1, len(grid) - 1)
    step = np.maximum(1e-2 * (grid[at] - grid[at - 1]), 1e-10 * np.abs(x))
    before, after = np.maximum(x - step, grid[0]), np.minimum(x + step, grid[-1])
    return (values_at(curve, after) - values_at(curve, before)) / (after - before)
