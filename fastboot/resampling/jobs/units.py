"""A fit as the kernels see it: in its own orthonormal basis, with residuals of size one."""

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._types import Array
from fastboot.fitting.rows import FittedRows
from fastboot.inference.leverage import CANCELLED
from fastboot.kernels.moments import Output


def residual_unit(rows: FittedRows) -> float:
    """What the weighted residuals are divided by."""
    return rows.dse or 1e-6 * float(np.abs(rows.sample.y / rows.sigma).max()) or 1.0


def own_residuals(rows: FittedRows) -> Array:
    """Weighted, and of size one."""
    if rows.stated is not None:
        return rows.weighted_residuals / residual_unit(rows)
    return rows.residuals / (rows.sigma * residual_unit(rows))


def output_of(rows: FittedRows) -> Output:
    """From shifts to the free parameters."""
    free = rows.parameters.free
    lengths = row_lengths(rows.parameters.root[free])
    back = np.ascontiguousarray(rows.parameters.root[free] / lengths[:, None])
    return Output(rows.parameters.values[free], residual_unit(rows) * lengths, back, np.empty((0, len(free))))


def scheme_residuals(scheme: str, rows: FittedRows, basis: Array, residuals: Array, is_grouped: bool) -> Array:
    """What a scheme resamples. Fitting shrinks a residual by √(1 − leverage), and a fixed design undoes that."""
    if scheme == "parametric":
        return np.full(len(residuals), rows.parameters.noise / residual_unit(rows))
    if scheme == "pairs" or is_grouped:
        return residuals
    one_minus_leverage = 1 - np.einsum("an,an->n", basis, basis)
    if (is_tight := one_minus_leverage < CANCELLED).any():
        one_minus_leverage = np.where(is_tight, rows.one_minus_leverage, one_minus_leverage)
        residuals = np.where(is_tight, rows.accurate_residuals / (rows.sigma * residual_unit(rows)), residuals)
    restored = residuals / np.sqrt(np.where(one_minus_leverage > 0, one_minus_leverage, np.inf))
    return restored - restored.mean() if scheme == "residual" else restored
