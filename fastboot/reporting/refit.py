"""A fit in which parameters are fixed one at a time, and the others make up for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastboot._algebra import EPS, row_lengths, sum_of_squares
from fastboot._errors import ConvergenceError
from fastboot._types import Array
from fastboot.fitting.generalised.refits import refit_some, weighted_residuals_at
from fastboot.fitting.rows import FittedRows
from fastboot.inference.student import coverage_factor


def least_dse(rows: FittedRows) -> float:
    """Return the fit's dse, or the rounding error of its values if that is more."""
    return max(rows.dse, 4 * EPS * math.sqrt(sum_of_squares(rows.sample.y / rows.sigma) / rows.dof)) or 1e-150


def dse_at(rows: FittedRows, params: Array) -> float:
    """Return the dse that other parameters give."""
    return (sum_of_squares(weighted_residuals_at(rows, params)) / rows.dof) ** 0.5


@dataclass(frozen=True)
class Refit:
    """A fit after some of its parameters have been fixed at rounded values."""

    rows: FittedRows
    params: Array
    free: tuple[int, ...]
    root: Array  # Its shape is (parameters, free parameters), and the covariance is dse² · root · rootᵀ.
    sse: float  # The weighted sum of the squared residuals.

    @classmethod
    def of(cls, rows: FittedRows) -> "Refit":
        """Return the fit itself, before anything is rounded."""
        parameters = rows.parameters
        free, sse = tuple(parameters.free.tolist()), least_dse(rows) ** 2 * rows.dof
        return cls(rows, parameters.values, free, parameters.root, sse)

    @property
    def dse(self) -> float:
        """The factor that scales the standard errors."""
        return 1.0 if self.rows.absolute_u else math.sqrt(self.sse / (self.rows.n - len(self.free)))

    @property
    def u95(self) -> Array:
        """The 95% uncertainties that remain."""
        dof = self.rows.parameters.dof and self.rows.n - len(self.free)
        return coverage_factor(0.95, dof) * self.dse * row_lengths(self.root)

    def most_uncertain(self, blur: Array | float = 1.0) -> int:
        """Return the free parameter with the largest relative uncertainty, after dividing each by its `blur`."""
        free = list(self.free)
        precision = np.abs(self.params[free]) / self.u95[free] * np.broadcast_to(blur, len(self.params))[free]
        return free[int(np.argmin(precision))]

    def linearly_fixed(self, j: int, value: float) -> "Refit":
        """Fix parameter j at a value, and move the others by Le Roy's Eq. 6, which is exact for a linear fit.

        A Householder reflection takes parameter j out of `root`.
        """
        length = float(row_lengths(self.root[j]))
        direction, move = self.root[j] / length, (value - self.params[j]) / length
        params = self.params + move * (self.root @ direction)
        direction[0] += math.copysign(1.0, direction[0])
        root = (self.root - np.outer(self.root @ direction, direction / abs(direction[0])))[:, 1:]
        params[j], root[j] = value, 0.0
        return Refit(self.rows, params, tuple(k for k in self.free if k != j), root, self.sse + move**2)

    def fixed(self, j: int, value: float) -> "Refit | None":
        """Fix parameter j at a value, and refit the others.

        For a nonlinear model, return None if the value is out of bounds, or if the other parameters cannot make up for
        it nearly as well as `linearly_fixed` forecasts.
        """
        rows, forecast, bounds = self.rows, self.linearly_fixed(j, value), self.rows.parameters.bounds
        if rows.model.is_linear:
            return forecast
        if not bounds[0, j] <= value <= bounds[1, j]:
            return None
        if forecast.free:
            try:
                params, root = refit_some(rows, np.clip(forecast.params, *bounds), np.array(forecast.free))
            except ConvergenceError:
                return None
            forecast = replace(forecast, params=params, root=root)
        sse = max(dse_at(rows, forecast.params), least_dse(rows)) ** 2 * rows.dof
        allowance = 2 * (forecast.sse - self.sse) + 0.1 * self.sse / rows.dof
        return replace(forecast, sse=sse) if sse - self.sse <= allowance else None
