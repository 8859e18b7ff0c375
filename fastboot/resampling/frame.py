"""A fit as the kernels see it: in its own orthonormal basis, with residuals of size one."""

import numpy as np

from fastboot._types import Array
from fastboot.fitting.fit import Fit
from fastboot.fitting.least_squares import LEAST_ROOM, row_lengths
from fastboot.kernels.tally import Output


def residual_unit(fit: Fit) -> float:
    """What the weighted residuals are divided by."""
    return fit.dse or 1e-6 * float(np.abs(fit._sample.y / fit._sigma).max()) or 1.0


def free_parameters(fit: Fit) -> Array:
    return np.flatnonzero(fit._root.any(axis=1))


def output_of(fit: Fit) -> Output:
    """From shifts to the free parameters."""
    free = free_parameters(fit)
    lengths = row_lengths(fit._root[free])
    back = np.ascontiguousarray(fit._root[free] / lengths[:, None])
    return Output(fit.params[free], residual_unit(fit) * lengths, back, np.empty((0, len(free))))


def scheme_residuals(scheme: str, basis: Array, residuals: Array, is_grouped: bool) -> Array:
    """What a scheme resamples. Fitting shrinks a residual by √(1 − leverage), and a fixed design undoes that."""
    if scheme == "pairs" or is_grouped:
        return residuals
    room = 1 - np.einsum("an,an->n", basis, basis)
    restored = np.where(room < LEAST_ROOM, 0.0, residuals) / np.sqrt(np.maximum(room, LEAST_ROOM))
    return restored - restored.mean() if scheme == "residual" else restored
