"""Nonlinear fits."""

import pickle
from dataclasses import replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from fastboot._algebra import row_lengths
from fastboot._errors import UnavailableError, listing, warn
from fastboot._types import Array, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.fitting.fit import Fit
from fastboot.fitting.nonlinear.minimise import Minimum, Target, minimise
from fastboot.fitting.nonlinear.model import Function, ModelFunction, parameter_names
from fastboot.fitting.nonlinear.program import Operations, Program, check_operations
from fastboot.fitting.nonlinear.tracing import agree, probes, program_of
from fastboot.fitting.scatter.weights import Weights, fitted_weights
from fastboot.fitting.view import FitView, ModelAt
from fastboot.inputs.columns import real_array
from fastboot.inputs.labels import check_alignment
from fastboot.inputs.sample import Sample
from fastboot.output.notation import general
from fastboot.output.record import derived, saved, supplied
from fastboot.output.schema import require

METHODS = "ordinary", "weighted", "reml"
_MIXES_ROWS = (
    "the model's value in a row depends on the other rows, as with x[0] or x.mean(), so it cannot predict: "
    "work such a value out first, and let the model use that number"
)


def as_given(x: Array, layout: str) -> Array:
    """Rows of inputs, laid out as the model takes them."""
    if layout != "plain":
        x = x.reshape(len(x), -1).T if layout == "across" else x[:, None]
    return np.ascontiguousarray(x)


class NonlinearRecipe(NamedTuple):
    """How to fit, whatever the rows."""

    free: Array
    names: tuple[str, ...]
    layout: str
    method: str
    scatter: str
    absolute_u: bool
    formula: str | None


class NonlinearFit(Fit, saved_as="nonlinear fit"):
    _model: Function | None = supplied()
    _jac: Function | None = supplied()
    _layout: str  # of x: "plain", a single "column", or rows "across" the second axis
    _free: Array = saved("count k")
    _bounds: Array = saved("real 2 p")
    _slopes: Array = saved("finite p n")
    formula: str | None = None  #: the model as text, if it was given so
    _operations: Operations | None = None  # the model as plain data, if it could be traced

    def __getstate__(self) -> dict[str, Any]:
        # Plain pickle refuses lambdas and local functions.
        return super().__getstate__() | {name: cloudpickle.dumps(getattr(self, name)) for name in ("_model", "_jac")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {name: pickle.loads(state[name]) for name in ("_model", "_jac")})

    def _gives_its_residuals(self, model: ModelFunction, rows: Any = slice(None)) -> bool:
        gap = np.abs(self._sample.y[rows] - model.values(self.params) - self.residuals[rows])
        return bool((gap <= 1e-6 * self.rmse + 1e-11 * np.abs(self._sample.y).max()).all())

    def _check_supplied(self) -> None:
        if self._model is not None:
            parameter_names(self._model, self.params)
            self._model_at(self._sample.x)

    def _check_loaded(self) -> None:
        super()._check_loaded()
        require(self._free.dtype == np.int64, "its free parameters are listed wrongly")
        require(self.method in METHODS, f"method cannot be {self.method!r:.40}")
        require(self._layout in ("plain", "column", "across"), f"layout cannot be {self._layout!r:.40}")
        if self._operations is not None:
            check_operations(self._operations, len(self.params), self._sample.n_columns)
            x, program = as_given(self._sample.x, self._layout), Program(self._operations, self._layout)
            if not self._gives_its_residuals(ModelFunction(program, None, x, self.n, self._bounds)):
                raise ValueError("its model does not give its residuals")

    @derived
    def _rows_stand_alone(self) -> bool:
        """Whether some rows, alone or in another order, have the values that they have among all."""
        x, n = self._sample.x, self.n
        extremes = {0, n // 2, n - 1, *np.ravel([x.argmin(axis=0), x.argmax(axis=0)]).tolist()}
        subsets = [np.arange(n // 2), np.arange(n - 1, n // 2 - 1, -1), *(np.full(2, row) for row in extremes)]
        try:
            return all(self._gives_its_residuals(self._model_at(x[rows]), rows) for rows in subsets)
        except UnavailableError:
            raise
        except ValueError:  # as when it holds an array of the data's length
            self._model_at(x)
            return False

    def _model_at(self, x: Array) -> ModelFunction:
        if self._model is None and self._operations is None:
            raise UnavailableError(
                "a saved file holds no code, and this one has no trace of its model: "
                "pass the function again, as load(path, model=...)"
            )
        function = self._model or Program(self._operations or (), self._layout)
        at_data, wanted = (
            ModelFunction(function, self._jac, as_given(rows, self._layout), len(rows), self._bounds)
            for rows in (self._sample.x, x)
        )
        if not self._gives_its_residuals(at_data):
            raise ValueError(
                "model is not the function that was fitted, or a variable that it reads has changed: "
                "it no longer gives the fit's residuals"
            )
        return wanted

    @property
    def _view(self) -> "NonlinearView":
        return NonlinearView(self)


class NonlinearView(FitView[NonlinearFit]):
    def inputs(self, x: Values) -> tuple[Array, tuple[int, ...]]:
        fit, sample = self.fit, self.sample
        if fit._layout == "across":
            check_alignment(x)
            x, width = real_array(x, "x").T, sample.n_columns
            if width > 1 and x.shape[-1:] != (width,):
                raise ValueError(
                    f"x must have {width} rows, one for each predictor as in the fit, not shape {x.T.shape}"
                )
        return super().inputs(x)

    def check_rows_stand_alone(self) -> None:
        if self.fit._operations is None and not self.fit._rows_stand_alone:
            raise UnavailableError(_MIXES_ROWS)

    def _model(self, x: Array) -> ModelFunction:
        """At the data, or at any x if that is sure to be right."""
        fit, model = self.fit, self.fit._model_at(x)
        if fit._operations is None and not np.array_equal(x, self.sample.x):
            self.check_rows_stand_alone()
            # The rows may depend on each other only once one lies outside the data.
            together = fit._model_at(np.concatenate([self.sample.x, x])).values(fit.params)
            apart = np.append(self.sample.y - fit.residuals, model.values(fit.params))
            if not agree(apart, together, 1e-6 * fit.rmse + 1e-11 * np.abs(self.sample.y).max()):
                raise UnavailableError(_MIXES_ROWS)
        return model

    def basis(self, spare: int = 0) -> Array:
        return np.vstack([self.root.T @ self.slopes() / self.sigma, np.zeros((spare, self.fit.n))])

    @property
    def bounds(self) -> Array:
        return self.fit._bounds

    def slopes(self) -> Array:
        return self.fit._slopes

    def curve(self, x: Array, *, apart: bool = False) -> tuple[Array, Array]:
        model, params, free = self._model(x), self.fit.params, self.free
        return model.values(params), model.slopes(params, free, 1e-8 if apart else 1e-12, apart).T @ self.root[free]

    def values_at(self, x: Array, params: Array | None) -> Array:
        return self._model(x).values(self.fit.params if params is None else params)

    def model_at(self, x: Array) -> ModelAt:
        model = self._model(x)
        return ModelAt(model.function, model.x, model.values)

    def residuals_at(self, params: Array) -> Array:
        return self.sample.y - self.model_at(self.sample.x).values(params)

    def refit(self, sample: Sample) -> NonlinearFit:
        fit = self.fit
        recipe = NonlinearRecipe(
            fit._free, fit.names, fit._layout, fit.method, fit.scatter, fit.absolute_u, fit.formula
        )
        return self._fitted(fit._model_at(sample.x), sample, recipe)

    def _fitted(self, model: ModelFunction, sample: Sample, recipe: NonlinearRecipe) -> NonlinearFit:
        return fit_model(model, sample, self.fit.params, recipe)

    def _target(self) -> Target:
        sample = self.sample
        return Target(self.fit._model_at(sample.x), sample.y, self.sigma, self.fit.names, sample.origin)

    def refit_some(self, start: Array, free: Array) -> tuple[Array, Array]:
        minimum = minimise(self._target(), start, free)
        return minimum.params, minimum.root

    def title(self) -> list[str]:
        fit = self.fit
        detail = (
            f", d = {general(fit.scatter_terms[0], 4)}" if (fit.method, fit.scatter) == ("reml", "constant") else ""
        )
        return [
            f"Nonlinear fit of {self.sample.y_name or 'y'} ({fit.method}{detail}), {fit.n:,} rows",
            *[f"Model: {fit.formula}"] * bool(fit.formula),
        ]

    def fingerprint(self) -> str:
        fit = self.fit
        return fingerprint(
            [f"{value:.5e}" for value in (*fit.params, fit.dse)],
            fit._free,
            fit._bounds,
            *[fit.scatter] * (fit.scatter != "constant"),
        )


def fit_model(model: ModelFunction, sample: Sample, start: Array, recipe: NonlinearRecipe) -> NonlinearFit:
    free, names, method, scatter = recipe.free, recipe.names, recipe.method, recipe.scatter
    sample.require_rows(len(free) + 1, f"fitting {len(free)} parameters with uncertainties")
    start = start.copy()

    def solve(sigma: Array) -> Minimum:
        return minimise(Target(model, sample.y, sigma, names, sample.origin), start.copy(), free)

    def system(sigma: Array) -> Array:
        found = solve(sigma)
        start[:] = found.params
        return np.vstack([found.slopes[free], found.residuals])

    if method == "reml" or scatter != "constant":
        sigma, terms = fitted_weights(sample, scatter, method == "reml", len(free), system)
    else:
        sigma, terms = sample.u if sample.u is not None and method == "weighted" else np.ones(len(sample)), None
    return NonlinearFit(**fields_of(model, sample, recipe, solve(sigma), Weights(sigma, terms)))


def fields_of(
    model: ModelFunction, sample: Sample, recipe: NonlinearRecipe, minimum: Minimum, weights: Weights
) -> dict[str, Any]:
    """With a warning for each reason to doubt the minimum."""
    (free, names, layout, method, scatter, absolute_u, formula), (sigma, terms) = recipe, weights
    margin = 1e-9 * np.linalg.norm(minimum.root, axis=1) * np.abs(minimum.residuals / sigma).max()
    if pinned := [names[j] for j in free if np.abs(model.bounds[:, j] - minimum.params[j]).min() <= margin[j]]:
        warn(f"{listing(pinned)} ended at a bound, which the standard errors ignore; a bootstrap respects it")
    if model.jac is not None:
        found = replace(model, jac=None).slopes(minimum.params, free, 1e-6) / sigma
        gaps = row_lengths(minimum.slopes[free] / sigma - found)
        if wrong := [names[j] for j in free[gaps > 1e-3 * row_lengths(found)]]:
            warn(f"jac disagrees with the numerical derivative for {listing(wrong)}, so the uncertainties are in doubt")
    spreads = row_lengths(minimum.root) * row_lengths(minimum.residuals / sigma) / len(sample) ** 0.5
    program = program_of(model.function, model.x, layout, probes(minimum.params, spreads, model.bounds), model.values)
    return {
        "names": names,
        "params": minimum.params,
        "residuals": minimum.residuals,
        "method": method,
        "scatter": scatter,
        "_terms": terms,
        "absolute_u": absolute_u,
        "_sample": sample,
        "_sigma": sigma,
        "_root": minimum.root,
        "_n_effective": float(len(free)),
        "formula": formula,
        "_operations": program.operations if program else None,
        "_model": None if isinstance(model.function, Program) else model.function,
        "_jac": model.jac,
        "_layout": layout,
        "_free": free,
        "_bounds": model.bounds,
        "_slopes": minimum.slopes,
    }
