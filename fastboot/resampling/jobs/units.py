"""A fit as the kernels see it: in its own orthonormal basis, with residuals of size one."""

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._types import Array
from fastboot.fitting.rows import FittedRows
from fastboot.inference.leverage import CANCELLED
from fastboot.kernels.moments import Output


def residual_unit(rows: FittedRows) -> float:
    """Return the divisor that scales the weighted residuals to size one: the dse, or a stand-in if that is zero."""
    return rows.dse or 1e-6 * float(np.abs(rows.sample.y / rows.sigma).max()) or 1.0


def own_residuals(rows: FittedRows) -> Array:
    """Return the fit's weighted residuals, scaled to size one."""
    if rows.stated is not None:
        return rows.weighted_residuals / residual_unit(rows)
    return rows.residuals / (rows.sigma * residual_unit(rows))


def output_of(rows: FittedRows) -> Output:
    """Return what a kernel needs to turn a shift in the fit's basis into values of the free parameters."""
    free = rows.parameters.free
    lengths = row_lengths(rows.parameters.root[free])
    back = np.ascontiguousarray(rows.parameters.root[free] / lengths[:, None])
    return Output(rows.parameters.values[free], residual_unit(rows) * lengths, back, np.empty((0, len(free))))


def scheme_residuals(scheme: str, rows: FittedRows, basis: Array, residuals: Array, is_grouped: bool) -> Array:
    """Return the residuals that a scheme resamples, or for the parametric scheme each row's standard deviation.

    Fitting shrinks a residual by √(1 − leverage). The residual and wild schemes undo that, unless there are groups.
    """
    if scheme == "parametric":
        return np.full(len(residuals), rows.parameters.noise / residual_unit(rows))
    if scheme == "pairs" or is_grouped:
        return residuals
    one_minus_leverage = 1 - np.einsum("an,an->n", basis, basis)
    if (is_imprecise := one_minus_leverage < CANCELLED).any():
        one_minus_leverage = np.where(is_imprecise, rows.one_minus_leverage, one_minus_leverage)
        residuals = np.where(is_imprecise, rows.accurate_residuals / (rows.sigma * residual_unit(rows)), residuals)
    restored = residuals / np.sqrt(np.where(one_minus_leverage > 0, one_minus_leverage, np.inf))
    return restored - restored.mean() if scheme == "residual" else restored
