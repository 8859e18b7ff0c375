"""A fit in which parameters are fixed one at a time, and the others make up for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastboot._algebra import EPS, row_lengths, sum_of_squares
from fastboot._errors import ConvergenceError
from fastboot._types import Array
from fastboot.fitting.fit import Fit
from fastboot.fitting.view import FitView, view_of
from fastboot.inference.student import coverage_factor


def least_dse(fit: Fit) -> float:
    """The fit's dse, or the rounding error of its values if that is more."""
    view = view_of(fit)
    return max(fit.dse, 4 * EPS * math.sqrt(sum_of_squares(view.sample.y / view.sigma) / fit.dof)) or 1e-150


@dataclass(frozen=True)
class Refit:
    fit: Fit
    params: Array
    free: tuple[int, ...]
    root: Array  # (parameters, free): the covariance is dse² · root · rootᵀ
    sse: float

    @classmethod
    def of(cls, fit: Fit) -> "Refit":
        view = view_of(fit)
        return cls(fit, fit.params, tuple(view.free.tolist()), view.root, least_dse(fit) ** 2 * fit.dof)

    @property
    def view(self) -> FitView:
        return view_of(self.fit)

    @property
    def dse(self) -> float:
        """What scales the covariance."""
        return 1.0 if self.fit.absolute_u else math.sqrt(self.sse / (self.fit.n - len(self.free)))

    @property
    def u95(self) -> Array:
        """The uncertainties that remain."""
        lengths = row_lengths(self.root)
        return coverage_factor(0.95, self.view.dof and self.fit.n - len(self.free)) * self.dse * lengths

    def most_uncertain(self, blur: Array | float = 1.0) -> int:
        """The free parameter with the largest relative uncertainty, each divided by its `blur`."""
        free = list(self.free)
        return free[
            int(np.argmin(np.abs(self.params[free]) / self.u95[free] * np.broadcast_to(blur, len(self.params))[free]))
        ]

    def linearly_fixed(self, j: int, value: float) -> "Refit":
        """Le Roy's Eq. 6, exact for a linear fit. A Householder reflection takes parameter j out of `root`."""
        length = float(row_lengths(self.root[j]))
        direction, move = self.root[j] / length, (value - self.params[j]) / length
        params = self.params + move * (self.root @ direction)
        direction[0] += math.copysign(1.0, direction[0])
        root = (self.root - np.outer(self.root @ direction, direction / abs(direction[0])))[:, 1:]
        params[j], root[j] = value, 0.0
        return Refit(self.fit, params, tuple(k for k in self.free if k != j), root, self.sse + move**2)

    def fixed(self, j: int, value: float) -> "Refit | None":
        """None if the value is out of bounds, or a nonlinear model cannot make up for it as forecast."""
        fit, forecast, bounds = self.fit, self.linearly_fixed(j, value), self.view.bounds
        if self.view.estimator:
            return forecast
        if not bounds[0, j] <= value <= bounds[1, j]:
            return None
        if forecast.free:
            try:
                params, root = self.view.refit_some(np.clip(forecast.params, *bounds), np.array(forecast.free))
            except ConvergenceError:
                return None
            forecast = replace(forecast, params=params, root=root)
        sse = max(self.view.dse_at(forecast.params), least_dse(fit)) ** 2 * fit.dof
        allowance = 2 * (forecast.sse - self.sse) + 0.1 * self.sse / fit.dof
        return replace(forecast, sse=sse) if sse - self.sse <= allowance else None
