"""The fitted curve under a bootstrap: its mean, its scatter, and its quantiles."""

from collections.abc import Callable

import numpy as np

from fastboot._types import Array
from fastboot.engine.memory import require_memory
from fastboot.fitting.least_squares import r_factor
from fastboot.fitting.nonlinear import NonlinearFit

_CELLS = 1 << 22
_COMPRESS_BELOW = 1000


def model_values(fit: NonlinearFit, x: Array, replicates: Array) -> Array:
    """(inputs, replicates)"""
    require_memory(24 * len(x) * len(replicates), "evaluating the replicates", "ask for fewer values at once")
    model = fit._model_at(x)
    return np.array([model.values(params) for params in replicates]).T


def mean_curve(fit: NonlinearFit, x: Array, replicates: Array) -> Array:
    model = fit._model_at(x)
    return sum((model.values(params) for params in replicates), np.zeros(len(x))) / len(replicates)


def mean_and_factor(values: Array) -> tuple[Array, Array]:
    """Of (quantities, samples): the means, and F with F·Fᵀ their covariance."""
    mean = values[:, 0] + (values - values[:, :1]).mean(axis=1)
    factor = (values - mean[:, None]) / max(values.shape[1] - 1, 1) ** 0.5
    if 0 < len(factor) < min(factor.shape[1], _COMPRESS_BELOW) and np.isfinite(factor).all():
        factor = r_factor(factor.T).T
    return mean, factor


def band(values_at: Callable[[Array], Array], x: Array, n_replicates: int, level: float) -> Array:
    """Low and high quantiles at each x of `values_at(x)`, which is (inputs, replicates)."""
    ends, step = np.empty((2, len(x))), max(1, _CELLS // n_replicates)
    for start in range(0, len(x), step):
        values = values_at(x[start : start + step])
        if not np.isfinite(values).all():
            where = x[start + np.flatnonzero(~np.isfinite(values).all(axis=1))[0]]
            raise ValueError(f"some replicates of the model have no finite value at x = {where}")
        ends[:, start : start + step] = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return ends
