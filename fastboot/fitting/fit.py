"""What linear and nonlinear fits share."""

from typing import Any, Self

import numpy as np

from fastboot import _checks, _plots
from fastboot._errors import UnavailableError, listing
from fastboot._notation import format_value, general, leading_place
from fastboot._result import Result, derived
from fastboot._tables import Number, Report, Table, numbers, render
from fastboot._types import Array, Values
from fastboot.fitting.least_squares import LEAST_ROOM, row_lengths, sum_of_squares
from fastboot.fitting.prediction import Prediction, correlated_values, coverage_factor
from fastboot.fitting.sample import Sample

_CURVE_POINTS = 200


class Fit(Result):
    """A fitted model, from `fit` or `fit_nonlinear`. docs/formulas.md defines each figure."""

    names: tuple[str, ...]
    params: Array
    residuals: Array  #: y less the fitted values
    method: str
    absolute_u: bool
    _sample: Sample
    _sigma: Array  # each row's weight is 1/σ²
    _root: Array  # (parameters, free parameters): from the orthonormal basis to the user's parameters
    _n_effective: float  # the number of free parameters, or less under a penalty
    _SHOWN = "names params cov stderr corr u95 sensitivity residuals n dof rmse r2 dse rloo rmpv method n_dropped"

    def _curve(self, x: Array) -> tuple[Array, Array]:
        """The values at x, and their slopes in the orthonormal basis, one row for each value."""
        raise NotImplementedError

    def _user_slopes(self) -> Array:
        """∂y/∂p at the data, one row for each parameter."""
        raise NotImplementedError

    def _residuals_at(self, params: Array) -> Array:
        raise NotImplementedError

    def _refitted(self, sample: Sample) -> Self:
        raise NotImplementedError

    def _description(self) -> list[str]:
        raise NotImplementedError

    def _inputs(self, x: Values) -> tuple[Array, tuple[int, ...]]:
        return self._sample.inputs(x)

    def _basis(self) -> Array:
        """The weighted orthonormal columns, one to a row."""
        return self._curve(self._sample.x)[1].T / self._sigma

    @property
    def n(self) -> int:
        """The number of rows fitted."""
        return len(self.residuals)

    @property
    def n_dropped(self) -> int:
        """The rows left out for missing values."""
        return self._sample.n_dropped

    @property
    def labels(self) -> tuple[str, ...] | None:
        return self._sample.labels

    @property
    def dof(self) -> int:
        return self.n - self._root.shape[1]

    def _dse_of(self, residuals: Array) -> float:
        return (sum_of_squares(residuals / self._sigma) / self.dof) ** 0.5

    @derived
    def dse(self) -> float:
        """The dimensionless standard error. Without weights it has the units of y."""
        return self._dse_of(self.residuals)

    @derived
    def rmse(self) -> float:
        return (sum_of_squares(self.residuals) / self.n) ** 0.5

    @derived
    def r2(self) -> float:
        """R² under the fit's weights: about the mean of y, or about zero for a model without intercept."""
        if not self.dse:
            return 1.0
        y = self._sample.y
        centre = np.average(y, weights=self._sigma**-2) if getattr(self, "intercept", True) else 0.0
        if not (total := sum_of_squares((y - centre) / self._sigma)):
            raise UnavailableError("R² is undefined, because y is constant")
        return 1 - self.dse**2 * self.dof / total

    @derived
    def _unit(self) -> float:
        """The standard deviation of each coordinate in the orthonormal basis."""
        return 1.0 if self.absolute_u else self.dse * (self.dof / (self.n - self._n_effective)) ** 0.5

    @derived
    def _factor(self) -> Array:
        return self._unit * self._root

    @derived
    def cov(self) -> Array:
        return self._factor @ self._factor.T

    @derived
    def stderr(self) -> Array:
        return row_lengths(self._factor)

    @derived
    def corr(self) -> Array:
        lengths = row_lengths(self._root)
        directions = self._root / np.where(lengths > 0, lengths, 1.0)[:, None]
        corr = np.clip(directions @ directions.T, -1.0, 1.0)
        np.fill_diagonal(corr, 1.0)
        return corr

    @derived
    def u95(self) -> Array:
        """Half the width of each parameter's 95% interval, by Student's t."""
        return coverage_factor(0.95, self.dof) * self.stderr

    @derived
    def _slope_sizes(self) -> Array:
        """The rms weighted slope of each parameter; zero for a fixed one."""
        sizes = row_lengths(self._user_slopes() / self._sigma) / self.n**0.5
        return sizes * self._root.any(axis=1)

    def _sensitivity_at(self, dse: float) -> Array:
        return 0.1 / self._root.shape[1] * dse / np.where(self._slope_sizes > 0, self._slope_sizes, np.inf)

    @derived
    def sensitivity(self) -> Array:
        """The change in each parameter that moves the predictions by 0.1/M of the dse (Le Roy, Eq. 4)."""
        return self._sensitivity_at(self.dse)

    @derived
    def _room(self) -> Array:
        """1 − leverage."""
        return 1 - np.sum(self._basis() ** 2, axis=0)

    @derived
    def rloo(self) -> float:
        """The rms leave-one-out error, in closed form; for a nonlinear fit, to first order."""
        if (alone := np.flatnonzero(self._room < LEAST_ROOM)).size:
            rows = listing(map(self._sample.label, alone))
            raise UnavailableError(f"RLOO is undefined: without {rows} some parameter is undetermined")
        return (sum_of_squares(self.residuals / self._room) / self.n) ** 0.5

    @derived
    def rmpv(self) -> float:
        """The root mean predictive variance of the unweighted Bayesian fit of the same linear model."""
        return self._rmpv()

    def _rmpv(self) -> float:
        raise UnavailableError("the RMPV is defined for linear fits only")

    def _rmpv_without_each(self) -> Array:
        raise UnavailableError("the RMPV is defined for linear fits only")

    def _predict_from(
        self, x: Array, shape: tuple[int, ...], curve: tuple[Array, Array], sse: float, level: float, u: Values
    ) -> Prediction:
        """Eq. 17 of Proppe and Reiher, from a curve's values and factor, and its squared error on the data."""
        level, variance = _checks.probability(level), np.full(len(x), sse / (self.n - self._n_effective))
        if self.absolute_u:
            variance = np.maximum(variance, self._sample.mean_u_squared)
        if u is not None:
            variance = np.maximum(variance - self._sample.mean_u_squared, 0) + _checks.new_uncertainty(u, shape) ** 2
        return Prediction._of(x, shape, (*curve, variance), self._sample.is_outside(x), level=level, dof=self.dof)

    def _predict(self, x: Array, shape: tuple[int, ...], level: float, u: Values = None) -> Prediction:
        value, slopes = self._curve(x)
        return self._predict_from(x, shape, (value, self._unit * slopes), sum_of_squares(self.residuals), level, u)

    def predict(self, x: Values, *, level: float = 0.95, u: Values = None) -> Prediction:
        """Predict at `x`. `u` is the new measurement's own uncertainty; by default it is like the data's."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._predict(*self._inputs(x), level, u)

    def without(self, rows: Any) -> Self:
        """The same fit without some rows: positions in this fit, labels, or a boolean mask."""
        return self._refitted(self._sample.without(rows))

    def to_uncertainties(self) -> Any:
        """The parameters as correlated numbers of the `uncertainties` package."""
        return correlated_values(self.params, self._factor)

    def _table_of(self, title: str, values: list[Number]) -> Table:
        limits = [numbers(sizes, lambda size: general(size, 2)) for sizes in (self.u95, self.sensitivity)]
        return Table(["parameter", title, "U95", "sensitivity"], [self.names, values, *limits])

    def _table(self) -> Table:
        noted = [Number(format_value(*pair)) for pair in zip(self.params, self.stderr, strict=True)]
        return self._table_of("value(stderr)", noted)

    def _with_centre(self, table: Table) -> Table:
        """A table of the parameters, with rows for whatever else they need to be used."""
        return table

    def table(self, format: str = "text") -> str:
        """The parameters, and any centre, as "text", "markdown", "latex", "csv" or "html"."""
        return render(self._with_centre(self._table()), format)

    def _measures(self) -> dict[str, str]:
        titles = {"rmse": "RMSE", "rloo": "RLOO", "rmpv": "RMPV", "r2": "R2", "dse": "dse"}
        digits = {"r2": max(4, 2 - leading_place(1 - getattr(self, "r2", 1.0) or 1.0))}  # past its run of nines
        return {
            title: Number(general(getattr(self, name), digits.get(name, 4)))
            for name, title in titles.items()
            if hasattr(self, name)
        }

    def _report(self) -> Report:
        return [*self._description(), self._table(), Table.row(self._measures())]

    def _calibration_plot(self, source: Any, ax: Any, level: float) -> Any:
        """`source` is this fit or its bootstrap."""
        sample, names = self._sample, self._sample.x_names
        at_data = source._predict(sample.x, (self.n,), level)
        if sample.x.ndim == 1:
            x, x_name = sample.x, names[0] if names else "x"
            grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
            along, curve = grid, source._predict(grid, grid.shape, level)
        else:  # several predictors: against the fitted value
            x, x_name = at_data.value, "fitted value"
            grid = sample.x[np.argsort(x)[:: -(-self.n // (10 * _CURVE_POINTS))]]
            curve = source._predict(grid, (len(grid),), level)
            along = curve.value
        bands = source._band(grid, level), (curve.low, curve.high)
        points = _plots.Points(x, sample.y, sample.u, sample.y - at_data.value)
        return _plots.calibration(ax, points, (along, curve.value), bands, level, (x_name, sample.y_name or "y"))

    def _band(self, x: Array, level: float) -> tuple[Array, Array]:
        value, slopes = self._curve(x)
        reach = coverage_factor(level, self.dof) * self._unit * np.linalg.norm(slopes, axis=1)
        return value - reach, value + reach

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """The calibration with its bands, above its residuals. Takes one or two Axes, and returns the first."""
        return self._calibration_plot(self, ax, level)
