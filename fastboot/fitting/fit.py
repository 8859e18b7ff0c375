"""What linear and nonlinear fits share."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from fastboot import _checks
from fastboot._algebra import correlation, row_lengths, sum_of_squares
from fastboot._errors import UnavailableError, listing, warn_of
from fastboot._result import ByName, Result
from fastboot._types import Array, Values
from fastboot.fitting import report
from fastboot.fitting.intervals import student
from fastboot.fitting.intervals.leave_out import leave_out
from fastboot.fitting.intervals.robust import robust
from fastboot.fitting.predictions import forward
from fastboot.fitting.predictions.inverse import Inversion, invert
from fastboot.fitting.predictions.limits import Limits, limits
from fastboot.fitting.predictions.result import Correlated, Prediction
from fastboot.fitting.predictions.validation import Validation, cross_validated
from fastboot.fitting.scatter import new_rows
from fastboot.fitting.scatter.growth import growth_notes
from fastboot.fitting.scatter.weights import SCATTERS
from fastboot.fitting.view import FitView
from fastboot.inference.interval import Interval
from fastboot.inference.student import coverage_factor
from fastboot.inputs.groups import read_groups
from fastboot.inputs.sample import Sample
from fastboot.output.record import derived, saved
from fastboot.output.schema import require
from fastboot.output.tables import Report, Table, render


class _LeftOut(NamedTuple):
    room: Array
    residuals: Array


class Fit(ByName, Correlated, Result):
    """A fitted model, from `fit` or `fit_nonlinear`. docs/formulas.md defines each figure."""

    names: tuple[str, ...] = saved("text p")
    params: Array = saved("finite p")
    residuals: Array = saved("finite n")  #: y less the fitted values
    method: str
    absolute_u: bool
    _sample: Sample = saved("finite n", of="y")
    _sigma: Array = saved("positive n")  # each row's weight is 1/σ²
    _root: Array = saved(
        "finite p k"
    )  # (parameters, free parameters): from the orthonormal basis to the user's parameters
    _n_effective: float = saved("size")  # the number of free parameters, or less under a penalty
    scatter: str = "constant"
    _terms: tuple[float, float] | None = saved("size 2", default=None)  # `scatter_terms`, if the weights were fitted
    _ALSO_IN_DICT = (
        "cov stderr corr u95 sensitivity n dof rmse r2 dse rloo rmpv n_dropped fixed scatter_terms reduced_mse"
    )

    @staticmethod
    def from_summary(
        params: Values,
        cov: Values = None,
        *,
        stderr: Values = None,
        corr: Values = None,
        scatter: float = 0.0,
        dof: float | None = None,
        center: Values = None,
        intercept: bool = True,
        predictors: Values = None,
        model: str | None = None,
        names: Values = None,
        x_range: Values = None,
    ) -> "Fit":
        """A calibration that was published without its data. It predicts, inverts and propagates like any fit.

        Parameters
        ----------
        params : intercept first, then ascending powers or predictors. A mapping or a pandas Series names them.
        cov : their covariance. Or give `stderr`, their standard uncertainties, and `corr`, their correlations.
        scatter : the standard deviation of a new observation about the curve: the root of the reduced MSE.
        dof : the degrees of freedom behind those figures; by default they are taken as exact.
        center : what is subtracted from x, or from each predictor.
        intercept : whether the first parameter is a constant term.
        predictors : the name of x; or several names, for one slope each.
        model : a formula such as "a*exp(-k*x) + c", in place of a polynomial.
        names : of the parameters.
        x_range : the lowest and highest x of the calibration, for `extrapolated`, `plot`, and `invert` of a curve.

        >>> import fastboot as fb
        >>> cov = [[2.959e-5, 5.994e-6], [5.994e-6, 6.641e-5]]  # Proppe and Reiher 2017, Eq. 26 to 29
        >>> shift = fb.Fit.from_summary([0.2888, -0.3619], cov, scatter=1.185e-3**0.5, dof=37, center=11819.0531906)
        >>> found = shift.predict(11818.0)
        >>> fb.format_value(found.value, found.u)
        '0.670(36)'
        """
        from fastboot.fitting.published import arguments  # which builds on this module

        curve = arguments.Curve(center, bool(intercept), predictors, model, x_range)
        return arguments.published(params, names, (cov, stderr, corr), scatter, dof, curve)

    @property
    def _view(self) -> FitView:
        raise NotImplementedError

    def _check_loaded(self) -> None:
        view, sample, n_free = self._view, self._sample, self._root.shape[1]
        require(0 < len(view.free) == n_free < self.n, "its free parameters do not go with its covariance and its rows")
        require(self._n_effective <= n_free + 1e-3, "it has more effective parameters than free ones")
        require(np.array_equal(getattr(self, "_free", view.free), view.free), "its free parameters are listed wrongly")
        require((view.bounds[0] < view.bounds[1]).all(), "its bounds are out of order")
        require(self.scatter in SCATTERS, f"scatter cannot be {self.scatter!r:.40}")
        require(self.scatter not in ("sqrt", "proportional") or sample.x.ndim == 1, "its scatter needs a single x")
        needs_u = self.absolute_u or self.method in ("weighted", "reweighted", "reml")
        require(sample.u is not None or not needs_u, "its method needs u, and it has none")
        is_fitted = self.method == "reml" or self.scatter == "growing"
        require(is_fitted == (self._terms is not None), "the terms of its scatter do not go with its method")

    def _named_values(self) -> tuple[tuple[str, ...], Array]:
        return self.names, self.params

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

    @property
    def fixed(self) -> tuple[str, ...]:
        """The names of the parameters that were held."""
        return tuple(name for name, row in zip(self.names, self._root, strict=True) if not row.any())

    @property
    def scatter_terms(self) -> tuple[float, float]:
        """a and b, where the scatter's variance is a² + b²·|x|, a² + b²·x² or a² + b²·ŷ². With "reml" it adds to u²."""
        if self._terms is None and self.scatter == "constant":
            raise UnavailableError("this fit has no law for its scatter: see dse")
        return self._terms or (0.0, self._unit)

    @derived
    def _scatter_model(self) -> new_rows.Model:
        return new_rows.fitted_model(self._view)

    @derived
    def _hidden_constant(self) -> float:
        return new_rows.hidden_constant(self._view)

    @derived
    def _constant_part(self) -> new_rows.Model | None:
        return new_rows.constant_part(self._view)

    @derived
    def _has_telling_u(self) -> bool:
        """Whether the weights come from u that differ enough to show how the scatter depends on them."""
        if (u := self._sample.u) is None or not self._view.is_weighted_by_u:
            return False
        return bool(np.ptp(u) > 1e-9 * u.max()) if self.absolute_u else not new_rows.are_too_alike(u)

    @derived
    def dse(self) -> float:
        """The dimensionless standard error. Without weights it has the units of y."""
        return (sum_of_squares(self._view.weighted_residuals) / self.dof) ** 0.5

    @derived
    def rmse(self) -> float:
        return (sum_of_squares(self.residuals) / self.n) ** 0.5

    @derived
    def reduced_mse(self) -> float:
        """The unweighted squared residuals over their degrees of freedom: the variance of y about the curve."""
        return sum_of_squares(self.residuals) / self._view.residual_dof

    @derived
    def r2(self) -> float:
        """R² under the fit's weights: about the mean of y, or about zero for a model without intercept."""
        if not self.dse:
            return 1.0
        y, weighted = self._sample.y, self._view.weighted
        if getattr(self, "intercept", True):
            ones, y = weighted(np.ones(self.n)), y - y[0]
            y = y - np.sum(ones * weighted(y)) / sum_of_squares(ones)
        if not (total := sum_of_squares(weighted(y))):
            raise UnavailableError("R² is undefined, because y is constant")
        return 1 - self.dse**2 * self.dof / total

    @derived
    def _unit(self) -> float:
        """The standard deviation of each coordinate in the orthonormal basis."""
        return 1.0 if self.absolute_u else self.dse * (self.dof / (self.n - self._n_effective)) ** 0.5

    @derived
    def cov(self) -> Array:
        factor = self._view.factor
        return factor @ factor.T

    @derived
    def stderr(self) -> Array:
        return row_lengths(self._view.factor)

    @derived
    def corr(self) -> Array:
        return correlation(self._root)

    @derived
    def u95(self) -> Array:
        """Half the width of each parameter's 95% interval, by Student's t; with `absolute_u`, by the normal law."""
        return coverage_factor(0.95, self._view.dof) * self.stderr

    @derived
    def _slope_sizes(self) -> Array:
        """The rms weighted slope of each parameter; zero for a fixed one."""
        sizes = row_lengths(self._view.weighted(self._view.slopes())) / self.n**0.5
        return sizes * self._root.any(axis=1)

    @derived
    def sensitivity(self) -> Array:
        """The change in each parameter that moves the predictions by 0.1/M of the dse (Le Roy, Eq. 4)."""
        return self._view.sensitivity_at(self.dse)

    @derived
    def _left_out(self) -> _LeftOut:
        rows, residuals = leave_out(self._view), self.residuals
        if rows.refitted.size:
            residuals = residuals.copy()
            residuals[rows.refitted] = (rows.residuals * self._sigma)[rows.refitted]
        return _LeftOut(rows.room, residuals)

    @derived
    def rloo(self) -> float:
        """The rms leave-one-out error, in closed form; for a nonlinear fit, to first order."""
        self._view.require_independent_rows("RLOO")
        room, residuals = self._left_out
        if (alone := np.flatnonzero(room == 0)).size:
            rows = listing(map(self._sample.label, alone))
            raise UnavailableError(f"RLOO is undefined: without {rows} some parameter is undetermined")
        return (sum_of_squares(residuals / room) / self.n) ** 0.5

    @derived
    def rmpv(self) -> float:
        """The root mean predictive variance of the unweighted Bayesian fit of the same linear model."""
        return self._view.rmpv(self._sample)

    def interval(self, level: float = 0.95, method: str = "robust", *, groups: Values = None) -> Interval:
        """A confidence interval for each parameter, with its `stderr`, `dof` and `p_value`.

        Parameters
        ----------
        method : "robust" allows for uneven noise and high leverage; "t" trusts the weights, and is `u95`.
            A fit without independent rows has only "t", and gives that for either.
        groups : a label for each row, where rows share an error.

        >>> import fastboot as fb
        >>> low, high = fb.fit(range(8), [0.1, 1.2, 1.8, 3.1, 4.2, 4.8, 6.1, 6.9]).interval()
        >>> low.round(2), high.round(2)
        (array([-0.2 ,  0.92]), array([0.4 , 1.03]))
        """
        view, level = self._view, _checks.probability(level)
        if _checks.choice(method, "method", ("robust", "t")) == "robust":
            if groups is not None:
                view.require_independent_rows("groups", "leave groups out")
            cluster = None if groups is None else read_groups(groups, self._sample.kept_rows).cluster
            found = student.robust_interval(view, robust(view, cluster), level, groups is not None)
        elif groups is None:
            found = student.t_interval(view, level)
        else:
            raise ValueError(
                "method='t' takes the rows as independent, so it has no use for groups: use method='robust'"
            )
        warn_of(found._notes)
        return found

    def predict(self, x: Values, *, level: float = 0.95, u: Values = None, u_x: Values = None) -> Prediction:
        """Predict y at `x`.

        Parameters
        ----------
        u : the new measurement's own uncertainty; by default it is like the data's.
        u_x : the standard uncertainty of the new `x`; by default it is exact. If the fit scaled its own `u_x` by
            the dse, this is scaled too.
        """
        view, u = self._view, self._sample.new_u(u)
        with np.errstate(over="ignore", invalid="ignore"):
            found = forward.of_fit(view, *view.inputs(x), level, u, u_x)
        new_rows.check_intervals(view, u, found.u)
        return found

    def invert(
        self, y: Values, *, level: float = 0.95, u: Values = None, repeats: Values = 1, method: str = "inversion"
    ) -> Inversion:
        """The x that gave each signal `y`, for a curve of one predictor.

        Parameters
        ----------
        u : the standard uncertainty of one reading. For a fit without `u`, it takes the place of the scatter.
        repeats : the readings that each y is the mean of. Infinity asks where the curve itself is y.
        method : "inversion" gives every x whose prediction interval holds y; "wald" gives the value ± t·u.

        >>> import fastboot as fb
        >>> found = fb.fit([0, 1, 2, 3, 4], [0.1, 2.0, 4.1, 5.9, 8.1]).invert(5.0)
        >>> [round(end, 2) for end in (found.value, found.low, found.high)]
        [2.48, 2.3, 2.66]
        """
        self._require_amounts("invert")
        y, u = self._sample.signals(y, u)
        with np.errstate(all="ignore"):
            return invert(self._view, y, level, u, repeats, method)

    def _require_amounts(self, purpose: str) -> None:
        if (categories := self._sample.categories) and categories.has_dummies:
            raise UnavailableError(f"{purpose} needs a fit of one predictor that is a number: fit each category alone")

    def limits(self, *, alpha: float = 0.05, beta: float | None = None, u: Values = None, repeats: int = 1) -> Limits:
        """The critical value and the limits of detection and quantification, with the blank at x = 0.

        Parameters
        ----------
        alpha, beta : the rates of false positives and of false negatives; `beta` is `alpha` by default.
        u, repeats : of a reading near the blank, as for `invert`.
        """
        self._require_amounts("limits")
        with np.errstate(all="ignore"):
            return limits(self._view, alpha, beta, self._sample.new_u(u), repeats)

    def validate(self, *, level: float = 0.95, folds: int = 10, n_ranges: int = 4, groups: Values = None) -> Validation:
        """Refit without each of `folds` parts of the rows, and count how many of those their intervals hold.

        It gives the error and the coverage, in all and in `n_ranges` ranges of x. `groups` are held out whole.
        """
        return cross_validated(self._view, level, folds, n_ranges, groups)

    def without(self, rows: Any) -> Self:
        """The same fit without some rows: labels as reports print them (text), positions in this fit, or a mask."""
        return self._view.refit(self._sample.without(rows))

    def _covariance(self) -> tuple[Array, Array, None]:
        return self.params, self._view.factor, None

    def table(self, format: str = "text") -> str:
        """The parameters, and any centre, as "text", "markdown", "latex", "csv" or "html"."""
        return render(report.with_centres(self._view, report.parameter_table(self)), format)

    def _report(self) -> Report:
        view = self._view
        tables = report.parameter_table(self), Table.row(report.measures(self))
        return [*view.description(), *tables, *student.bias_notes(view), *view.doubts(), *growth_notes(view)]

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """The calibration with its bands, above its residuals. Takes one or two Axes, and returns the first.

        With several predictors it is the residuals, above the uncertainty of each fitted value.
        """
        view = self._view
        return report.calibration_plot(view, partial(forward.of_fit, view), partial(forward.band, view), ax, level)
