"""A fit that has parameters and their covariance, and no rows."""

from typing import Any, ClassVar, NoReturn

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError
from fastboot._types import Array
from fastboot.fitting import report
from fastboot.fitting.fit import Fit
from fastboot.fitting.linear.design import DesignMatrix
from fastboot.fitting.nonlinear.model import ModelFunction
from fastboot.fitting.nonlinear.program import Operations, Program, check_operations
from fastboot.fitting.predictions import forward
from fastboot.fitting.scatter.new_rows import Curve, Scatter
from fastboot.fitting.view import FitView
from fastboot.inputs.sample import Sample
from fastboot.kernels.algebra.compensated import exact_product
from fastboot.output import plots
from fastboot.output.notation import general, shortest
from fastboot.output.record import derived, saved
from fastboot.output.schema import require
from fastboot.output.tables import Report

NO_ROWS = "a published calibration comes without its data"


def _needs_rows(*_: Any, **__: Any) -> NoReturn:
    raise UnavailableError(f"this needs the rows that were fitted, and {NO_ROWS}")


class _UnknownRange(Sample):
    def is_outside(self, x: Array) -> Array:
        return np.zeros(len(x), bool)


class PublishedFit(Fit, saved_as="published fit"):
    residuals: ClassVar[Any] = property(_needs_rows)  # type: ignore[misc]
    _sigma: ClassVar[Any] = property(_needs_rows)  # type: ignore[misc]
    _n_effective: ClassVar[Any] = property(_needs_rows)  # type: ignore[misc]
    _sample: ClassVar[Any] = property(lambda self: self._outline)  # type: ignore[misc]
    _scatter_size: float = saved("size")
    _stated_dof: float | None = saved("positive")
    _predictors: tuple[str, ...] = saved("text c")
    _has_intercept: bool
    _centres: Array | None = saved("finite c")
    _x_range: Array | None = saved("finite 2 c")  # (2, predictors)
    formula: str | None
    _operations: Operations | None
    _ALSO_IN_DICT = (
        "names params cov stderr corr u95 dof method fixed scatter_terms reduced_mse degree intercept center"
    )

    def _check_loaded(self) -> None:
        width, n_terms = len(self._predictors), len(self.params) - self._has_intercept
        is_plain = self.method == "published" and self.scatter == "constant" and self._terms is None
        require(is_plain and self.absolute_u and width and len(self.params), "it is no published calibration")
        require(self._x_range is None or (self._x_range[0] < self._x_range[1]).all(), "its range is out of order")
        require((self.formula is None) == (self._operations is None), "its formula does not go with its model")
        if self._operations is not None:
            check_operations(self._operations, len(self.params), width)
        else:
            require(n_terms == width or (width == 1 and n_terms <= _checks.MAX_DEGREE), "its terms are impossible")

    @derived
    def _design(self) -> DesignMatrix:
        if self._operations is not None:
            raise UnavailableError("this model is a formula, not a polynomial")
        width = len(self._predictors)
        return DesignMatrix(
            degree=len(self.params) - self._has_intercept if width == 1 else 1,
            intercept=self._has_intercept,
            is_centred=self._centres is not None,
            shift=np.zeros(width) if self._centres is None else self._centres,
            scale=np.ones(width),
        )

    @property
    def degree(self) -> int:
        return self._design.degree

    @property
    def intercept(self) -> bool:
        return self._design.intercept

    @property
    def center(self) -> float | Array | None:
        return self._centres if self._centres is None or len(self._centres) > 1 else float(self._centres[0])

    @property
    def dof(self) -> float | None:  # type: ignore[override]
        return self._stated_dof

    @property
    def scatter_terms(self) -> tuple[float, float]:
        return self._scatter_size, 0.0

    @derived
    def dse(self) -> float:
        """As for any fit without weights, it is the scatter."""
        return self._scatter_size

    @derived
    def reduced_mse(self) -> float:
        return self._scatter_size**2

    @derived
    def _outline(self) -> Sample:
        """No rows, but the ends of the range. A straight line can be read anywhere, so any two points serve for it."""
        names, ends = self._predictors, self._x_range
        if ends is None:
            ends = np.zeros((2, len(names))) + (0.0 if self._centres is None else self._centres)
            if getattr(self, "degree", 0) == 1 == len(names):
                height = float(np.abs([*self.params[:-1], *self._root[0] * self.intercept, self._scatter_size]).max())
                ends[1] += max(height / abs(self.params[-1] or np.inf), 1e-6 * abs(ends[0, 0])) or 1.0
        blank: dict[str, Any] = {"n_given": 0, "n_dropped": 0, "n_filled": 0, "u": None, "y_name": None, "labels": None}
        kind, x = _UnknownRange if self._x_range is None else Sample, ends[:, 0] if len(names) == 1 else ends
        return kind(x=x, y=np.empty(0), x_names=names, origin=np.empty(0, int), **blank)

    @derived
    def _hidden_constant(self) -> float:
        return 0.0

    def without(self, rows: Any) -> NoReturn:
        _needs_rows()

    def _report(self) -> Report:
        return [*self._view.description(), report.parameter_table(self)]

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """The curve with its bands, over `x_range`. Takes an Axes, and returns it."""
        if self._x_range is None or len(self._predictors) > 1:
            raise UnavailableError("a published calibration can be plotted only with one predictor, and its x_range")
        along = np.linspace(self._x_range[0, 0], self._x_range[1, 0], report.CURVE_POINTS)
        curve = self.predict(along, level=level)
        bands = {"confidence": forward.band(self._view, along, level)}
        bands |= {"prediction": np.array([curve.low, curve.high])} if self._scatter_size else {}
        return plots.curve_alone(ax, (along, curve.value), bands, level, self._predictors[0])

    @property
    def _view(self) -> "PublishedView":
        return PublishedView(self)


class PublishedView(FitView[PublishedFit]):
    """Its basis is any in which the parameters are independent, and of variance one."""

    basis = slopes = residuals_at = refit = fingerprint = rmpv = rmpv_without_each = _needs_rows

    @property
    def has_rows(self) -> bool:
        return False

    @property
    def why_rows_depend(self) -> str:
        return NO_ROWS

    @property
    def dof(self) -> Any:
        return self.fit._stated_dof

    def require_range(self, purpose: str) -> None:
        if self.sample.x.ndim == 1 and not np.ptp(self.sample.x):
            raise UnavailableError(f"{purpose} needs to know where this curve was calibrated: give x_range")

    def centres(self) -> list[tuple[str, float]]:
        fit = self.fit
        return [] if fit._centres is None else list(zip(fit._predictors, fit._centres, strict=True))

    def _model(self, x: Array) -> ModelFunction:
        fit = self.fit
        program, shift = Program(fit._operations or (), "plain"), 0.0 if fit._centres is None else fit._centres
        return ModelFunction(program, None, x - shift, len(x), self.bounds)

    def values_at(self, x: Array, params: Array | None) -> Array:
        params = self.fit.params if params is None else params
        if self.fit._operations is not None:
            return self._model(x).values(params)
        return exact_product(np.array([params]), self.fit._design.columns(x))[0]

    def curve(self, x: Array, *, apart: bool = False) -> tuple[Array, Array]:
        if self.fit._operations is None:
            slopes = self.fit._design.columns(x)
        else:
            slopes = np.zeros((len(self.fit.params), len(x)))
            if self.free.size:
                slopes[self.free] = self._model(x).slopes(self.fit.params, self.free, 1e-10, apart)
        return self.values_at(x, None), slopes.T @ self.root

    def scatter_at(self, curve: Curve, u: Array | None, share: Array | float) -> Scatter:
        """The data's own u are unknown, so none can be taken out of the scatter: a new one adds to it."""
        variance = (self.fit.reduced_mse + (0.0 if u is None else u**2)) * share
        return Scatter(np.asarray(variance), self.dof or np.inf)

    def _written(self) -> str | None:
        """The curve, unless the parameters' names show it."""
        fit = self.fit
        if fit.formula or (terms := fit._design.names(fit._predictors)) == fit.names:
            return fit.formula
        factors = [""] * fit.intercept + [f"*{term}" for term in terms[fit.intercept :]]
        return " + ".join(name + factor for name, factor in zip(fit.names, factors, strict=True))

    def title(self) -> list[str]:
        fit = self.fit
        law = f"{fit._stated_dof:g} degrees of freedom" if fit._stated_dof else "uncertainties taken as exact"
        terms = ", ".join(f"{name} {'+' if at < 0 else '-'} {shortest(abs(at))}" for name, at in self.centres())
        return [
            f"Published calibration: scatter {general(fit._scatter_size, 4)}, {law}",
            *[f"Model: {model}" for model in [self._written()] if model],
            *[f"x is centred: the parameters refer to {terms}"] * bool(terms),
        ]
