"""The fitted curve under a bootstrap: its mean, its scatter, and its quantiles."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastboot._algebra import EPS, r_factor, row_lengths, sum_of_squares
from fastboot._errors import listing, warn
from fastboot._types import Array
from fastboot.engine.memory import require_memory
from fastboot.engine.run import Settings, run
from fastboot.fitting.view import view_of
from fastboot.inference.quantiles import quantiles
from fastboot.kernels.moments import Output
from fastboot.output.notation import general
from fastboot.resampling.jobs.choice import job_for
from fastboot.resampling.jobs.units import residual_unit

if TYPE_CHECKING:
    from fastboot.resampling.result import Bootstrap

BAND_REPLICATES = 100_000
MODEL_REPLICATES = 10_000  # a nonlinear model is evaluated in Python, once for each
_CELLS = 1 << 22
_COMPRESS_BELOW = 1000
_PILOT, _INFLATED = 2000, 3.0


def mean_and_factor(values: Array) -> tuple[Array, Array]:
    """Of (quantities, samples): the means, and F with F·Fᵀ their covariance."""
    factor = values - values[:, :1]
    shift = factor.mean(axis=1)
    factor -= shift[:, None]
    if len(factor) == 1:
        factor = row_lengths(factor)[:, None]
    elif 0 < len(factor) < min(factor.shape[1], _COMPRESS_BELOW) and np.isfinite(factor).all():
        factor = r_factor(factor.T).T
    return values[:, 0] + shift, factor / max(values.shape[1] - 1, 1) ** 0.5


def check_wild_values(values: Array, factor: Array, mend: str) -> None:
    """Near a pole, a few of the (quantities, samples) decide the mean and u."""
    low, high = np.quantile(values[:, :_PILOT], [0.05, 0.95], axis=1)
    usual = (high - low) / 3.29  # the standard deviation, were they normal
    if (ratio := np.max(row_lengths(factor)[usual > 0] / usual[usual > 0], initial=0.0)) > _INFLATED:
        warn(f"a few wild samples inflate u up to {general(ratio, 2)}-fold, and pull the value with them: {mend}")


def _check_gaps(x: Array, n_valid: Array, n_replicates: int) -> None:
    """`n_valid` replicates of the model have a finite value at each x."""
    if len(x) and (fewest := n_valid.min()) < n_replicates:
        where = listing(general(value, 8) for value in np.ravel(x[n_valid.argmin()]))
        problem = f"{n_replicates - fewest:,} of {n_replicates:,} replicates have no finite value at x = {where}"
        if 2 * fewest < n_replicates:
            raise ValueError(problem)
        warn(f"{problem}, and are left out there")


def quantile_band(values_at: Callable[[slice], Iterable[Array]], x: Array, n_replicates: int, level: float) -> Array:
    """Low and high quantiles at each x. `values_at` gives the replicates' values for each x in a slice."""
    ends, n_valid = np.empty((2, len(x))), np.full(len(x), n_replicates)
    tails, step = np.array([1 - level, 1 + level]) / 2, max(1, _CELLS // n_replicates)
    for start in range(0, len(x), step):
        for at, values in enumerate(values_at(slice(start, start + step)), start):
            if not (is_finite := np.isfinite(values)).all():
                values, n_valid[at] = values[is_finite], np.count_nonzero(is_finite)
            ends[:, at] = quantiles(values, len(values), tails) if len(values) else np.nan
    _check_gaps(x, n_valid, n_replicates)
    return ends


class Replicates(NamedTuple):
    """The replicates' curves at some x."""

    origin: Array
    moves: Callable[[slice], Iterable[Array]]  # from the origin: those of all replicates, for each x in a slice
    n: int


class LinearCurves:
    """Of a model that is linear in its parameters, from the moments of all replicates."""

    def __init__(self, boot: "Bootstrap") -> None:
        self.boot, self.view = boot, view_of(boot.fit)

    def mean_and_factor(self, x: Array) -> tuple[Array, Array]:
        value, slopes = self.view.curve(x)
        return value + slopes @ self.boot._shift, slopes @ self.boot._spread

    def residuals_of_mean(self) -> Array:
        return self.boot.fit.residuals - self.boot._shift @ self.view.moves()

    def mean_squared_error(self) -> float:
        """Of the replicates, on all rows."""
        boot, view, n = self.boot, self.view, self.boot._sums.n
        scatter = sum_of_squares((boot._spread.T @ view.moves()).reshape(-1)) * (n - 1) / n
        return (sum_of_squares(self.residuals_of_mean()) + scatter) / boot.fit.n

    def _shifts(self) -> Array:
        """Replicates in the orthonormal basis. They are redrawn if few were kept, or the parameters cancel too far."""
        boot, view, params = self.boot, self.view, self.boot.fit.params[self.view.free]
        slopes, unit = view.slopes()[view.free] / view.sigma, residual_unit(view)
        is_enough = boot.n_kept >= min(boot.n_resamples, MODEL_REPLICATES)
        if is_enough and EPS * np.abs(params) @ np.linalg.norm(slopes, axis=1) < 1e-4 * unit:
            return (boot._first(BAND_REPLICATES)[:, view.free] - params) @ np.linalg.inv(view.root[view.free]).T
        p, count = len(params), min(boot.n_resamples, BAND_REPLICATES)
        output = Output(np.zeros(p), np.full(p, unit), np.eye(p), np.empty((0, p)))
        job = replace(job_for(view, boot.scheme, boot._cluster), output=output)
        shifts = run(job, count, count, Settings(boot.seed)).kept
        return shifts[np.isfinite(shifts).all(axis=1)]

    def replicates_at(self, x: Array) -> Replicates:
        (value, slopes), shifts = self.view.curve(x), np.ascontiguousarray(self._shifts().T)
        return Replicates(value, lambda part: (row @ shifts for row in slopes[part]), shifts.shape[1])


class ModelCurves:
    """Of any other model, which is evaluated at the first replicates."""

    def __init__(self, boot: "Bootstrap") -> None:
        self.boot, self.view = boot, view_of(boot.fit)

    def _values(self, x: Array, replicates: Array) -> Array:
        """(inputs, replicates)"""
        require_memory(24 * len(x) * len(replicates), "evaluating the replicates", "ask for fewer values at once")
        model = self.view.model_at(x)
        return np.array([model.values(params) for params in replicates]).T

    def mean_and_factor(self, x: Array) -> tuple[Array, Array]:
        values = self._values(x, self.boot._first(MODEL_REPLICATES))
        n_valid = np.count_nonzero(is_valid := np.isfinite(values), axis=1)
        _check_gaps(x, n_valid, values.shape[1])
        if not is_valid.all():
            values = np.where(is_valid, values, values.mean(axis=1, where=is_valid)[:, None])
        mean, factor = mean_and_factor(values)
        check_wild_values(values, factor, "use the fit's own predict, or band")
        return mean, factor * np.sqrt((values.shape[1] - 1) / np.maximum(n_valid - 1, 1))[:, None]

    def residuals_of_mean(self) -> Array:
        sample, replicates = self.view.sample, self.boot._first(MODEL_REPLICATES)
        summed, counts = np.zeros((2, len(sample)))
        for values in map(self.view.model_at(sample.x).values, replicates):
            summed, counts = summed + np.where(is_valid := np.isfinite(values), values, 0.0), counts + is_valid
        return np.where(counts > 0, sample.y - summed / np.maximum(counts, 1), self.boot.fit.residuals)

    def mean_squared_error(self) -> float:
        return self.boot._sums.plain_error / self.boot._sums.n

    def replicates_at(self, x: Array) -> Replicates:
        kept = self.boot._first(MODEL_REPLICATES)
        return Replicates(np.zeros(len(x)), lambda part: self._values(x[part], kept), len(kept))


def curves_of(boot: "Bootstrap") -> LinearCurves | ModelCurves:
    return (LinearCurves if view_of(boot.fit).estimator else ModelCurves)(boot)
