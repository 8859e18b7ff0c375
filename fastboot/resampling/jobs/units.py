"""A fit as the kernels see it: in its own orthonormal basis, with residuals of size one."""

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._types import Array
from fastboot.fitting.intervals.leave_out import CANCELLED
from fastboot.fitting.view import FitView
from fastboot.kernels.moments import Output


def residual_unit(view: FitView) -> float:
    """What the weighted residuals are divided by."""
    return view.fit.dse or 1e-6 * float(np.abs(view.sample.y / view.sigma).max()) or 1.0


def own_residuals(view: FitView) -> Array:
    """Weighted, and of size one."""
    if view.is_generalised:
        return view.weighted_residuals / residual_unit(view)
    return view.fit.residuals / (view.sigma * residual_unit(view))


def output_of(view: FitView) -> Output:
    """From shifts to the free parameters."""
    free = view.free
    lengths = row_lengths(view.root[free])
    back = np.ascontiguousarray(view.root[free] / lengths[:, None])
    return Output(view.fit.params[free], residual_unit(view) * lengths, back, np.empty((0, len(free))))


def scheme_residuals(scheme: str, view: FitView, basis: Array, residuals: Array, is_grouped: bool) -> Array:
    """What a scheme resamples. Fitting shrinks a residual by √(1 − leverage), and a fixed design undoes that."""
    if scheme == "parametric":
        return np.full(len(residuals), view.noise / residual_unit(view))
    if scheme == "pairs" or is_grouped:
        return residuals
    room = 1 - np.einsum("an,an->n", basis, basis)
    if (is_tight := room < CANCELLED).any():
        room = np.where(is_tight, view.room, room)
        residuals = np.where(is_tight, view.residuals / (view.sigma * residual_unit(view)), residuals)
    restored = residuals / np.sqrt(np.where(room > 0, room, np.inf))
    return restored - restored.mean() if scheme == "residual" else restored
