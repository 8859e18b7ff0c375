"""Linear fits: ordinary, weighted, reweighted, ridge and Bayesian."""

from typing import Any

import numpy as np

from fastboot._algebra import EPS, sum_of_squares, triangle
from fastboot._errors import UnavailableError, warn
from fastboot._types import Array
from fastboot.engine.checkpoint import fingerprint
from fastboot.fitting.fit import Fit
from fastboot.fitting.least_squares import Solution, orthonormal
from fastboot.fitting.linear import bayesian
from fastboot.fitting.linear.design import DesignMatrix
from fastboot.fitting.linear.problem import LinearProblem, LinearRecipe, system_of
from fastboot.fitting.scatter.weights import Weights
from fastboot.fitting.view import Estimator, FitView
from fastboot.inputs.sample import Sample
from fastboot.kernels.algebra.compensated import exact_product
from fastboot.output.notation import general, shortest
from fastboot.output.record import saved
from fastboot.output.schema import require

METHODS = "ordinary", "weighted", "reweighted", "reml", "ridge", "bayesian"


class LinearFit(Fit, saved_as="linear fit"):
    penalty: float = saved("size")  #: what multiplies the squared parameters; α/β for a Bayesian fit
    discrepancy: float = saved("size")  #: the model error d of "reweighted" or "reml", whose weights are 1/(u² + d²)
    _design: DesignMatrix
    _working: Array = saved("finite p")  # the parameters of the working design
    _working_root: Array = saved("finite p k")
    _condition: float = saved("spread")
    _ALSO_IN_DICT = Fit._ALSO_IN_DICT + " degree intercept center alpha beta gamma"

    def _check_loaded(self) -> None:
        super()._check_loaded()
        design, n_columns = self._design, self._sample.n_columns
        require(self.method in METHODS, f"method cannot be {self.method!r:.40}")
        require(design.n_params == len(self.params) and len(design.shift) == n_columns, "its design is of another fit")

    @property
    def degree(self) -> int:
        return self._design.degree

    @property
    def intercept(self) -> bool:
        return self._design.intercept

    @property
    def center(self) -> float | Array | None:
        """What is subtracted from x, or None if the fit is not centred."""
        shift = self._design.shift
        return None if not self._design.is_centred else float(shift[0]) if len(shift) == 1 else shift

    @property
    def gamma(self) -> float:
        """Of a Bayesian fit: the effective number of parameters."""
        if self.method != "bayesian":
            raise UnavailableError("alpha, beta and gamma come from the evidence: fit with method='bayesian'")
        return self._n_effective

    @property
    def alpha(self) -> float:
        """Of a Bayesian fit: the precision of the prior on each parameter."""
        gamma, length = self.gamma, sum_of_squares(self.params[self._view.free])
        return gamma / length if length else np.inf

    @property
    def beta(self) -> float:
        """Of a Bayesian fit: the precision of the noise; with `u`, of the noise over `u`."""
        dof, squares = self.n - self.gamma, sum_of_squares(self.residuals / self._sigma)
        return 1.0 if self.absolute_u else dof / squares if squares else np.inf

    @property
    def _view(self) -> "LinearView":
        return LinearView(self)


class LinearView(FitView[LinearFit]):
    def basis(self, spare: int = 0) -> Array:
        root = np.hstack([self.fit._working_root, np.zeros((len(self.fit.params), spare))])
        return orthonormal(self.fit._design.columns(self.adjusted_x), root, self.sigma)

    @property
    def rank_tolerance(self) -> float:
        fit, spread = self.fit, float(self.sigma.min() / self.sigma.max())
        tolerance = max(1e-12, 10 * EPS * fit._condition)
        if spread < 1e-3:  # a heavy row raises the condition number, but not the rounding error in the other rows
            factor = triangle(fit._design.columns(self.sample.x), np.ones(fit.n))
            condition = np.linalg.cond(factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-300))
            tolerance = min(tolerance, max(min(1e-12, 1e-3 * spread), 10 * EPS * float(condition)))
        return tolerance

    def penalty_rows(self, unit: float = 1.0) -> Array:
        fit = self.fit
        return (
            fit.penalty**0.5 * np.vstack([self.root.T, -fit.params / unit]) if fit.penalty else super().penalty_rows()
        )

    def slopes(self) -> Array:
        return self.fit._design.user_columns(self.adjusted_x)

    def centres(self) -> list[tuple[str, float]]:
        design = self.fit._design
        names = self.sample.x_names or (["x"] if len(design.shift) == 1 else design.names(None)[1:])
        return list(zip(names, design.shift, strict=True)) if design.is_centred else []

    def depends_on_centres(self, parameter: int) -> bool:
        return self.fit.intercept and parameter < self.fit.degree  # all but those of the highest power

    def curve(self, x: Array, *, apart: bool = False) -> tuple[Array, Array]:
        fit = self.fit
        both = exact_product(np.vstack([fit._working, fit._working_root.T]), fit._design.columns(x))
        return both[0], both[1:].T

    @property
    def estimator(self) -> Estimator:
        fit = self.fit
        return Estimator(fit.discrepancy if fit.method == "reweighted" else None)

    def _exactly(self, params: Array, columns: Array, last: float) -> Array:
        """The user's parameters times the working columns, plus `last` times one more column."""
        exact = self.fit._design.convert(params, to_user=False)
        high = [float(value) for value in exact]
        low = [float(value - type(value)(part)) for value, part in zip(exact, high, strict=True)]
        return exact_product(np.array([[*high, last], [*low, 0.0]]), columns).sum(axis=0)

    def values_at(self, x: Array, params: Array | None) -> Array:
        columns = self.fit._design.columns(x)
        if params is None:
            return exact_product(self.fit._working[None], columns)[0]
        return self._exactly(params, np.vstack([columns, np.zeros(len(x))]), 0.0)

    def residuals_at(self, params: Array) -> Array:
        return -self._exactly(params, system_of(self.sample, self.fit._design), -1.0)

    def _recipe(self) -> LinearRecipe:
        fit = self.fit
        model = fit.degree, fit.intercept, fit._design.is_centred
        held = {j: float(fit.params[j]) for j in range(len(fit.params)) if j not in self.free}
        return LinearRecipe(
            *model, fit.method, fit.penalty, fit.discrepancy, fit.absolute_u, fit.names, fit.scatter, held
        )

    def refit(self, sample: Sample) -> LinearFit:
        recipe, own = self._recipe(), self.sample.x_names or ()
        if self.sample.categories and sample.x_names != own:  # a category has gone, and its parameter with it
            first = int(self.fit.intercept)
            kept = [*range(first), *(first + j for j, name in enumerate(own) if name in (sample.x_names or ()))]
            held = {new: recipe.fixed[old] for new, old in enumerate(kept) if old in recipe.fixed}
            recipe = recipe._replace(names=tuple(self.fit.names[j] for j in kept), fixed=held)
        return self._fitted(sample, recipe)

    def _fitted(self, sample: Sample, recipe: LinearRecipe) -> LinearFit:
        return fit_sample(sample, recipe)

    def _unweighted(self, sample: Sample) -> tuple[LinearProblem, Solution]:
        try:
            problem = LinearProblem.of(sample, self._recipe())
            return problem, problem.solve(np.ones(len(sample)))
        except ValueError:
            raise UnavailableError("the RMPV starts from least squares, which collinear columns rule out") from None

    def rmpv(self, sample: Sample) -> float:
        problem, plain = self._unweighted(sample)
        return problem.evidence(plain, np.ones(len(sample)), False)[1]

    def rmpv_without_each(self) -> Array:
        if self.fit.fixed:
            raise UnavailableError("the RMPV without each row needs every parameter to be free")
        return bayesian.rmpv_without_each(
            self.fit._design, self.sample.x, self.sample.y, self._unweighted(self.sample)[1]
        )

    def title(self) -> list[str]:
        fit = self.fit
        detail = f", penalty {general(fit.penalty, 4)}" if fit.method in ("ridge", "bayesian") else ""
        detail += f", d = {general(fit.discrepancy, 4)}" * (
            fit.method in ("reweighted", "reml") and fit.scatter == "constant"
        )
        title = f"Linear fit of {self.sample.y_name or 'y'} ({fit.method}{detail}), {fit.n:,} rows"
        terms = ", ".join(f"{name} {'+' if at < 0 else '-'} {shortest(abs(at))}" for name, at in self.centres())
        return [title, *[f"x is centred: the parameters refer to {terms}"] * bool(terms)]

    def fingerprint(self) -> str:
        fit = self.fit
        penalty = fit.penalty if fit.method == "ridge" else 0.0
        later = [fit.scatter, fit.fixed] * (fit.scatter != "constant" or bool(fit.fixed))  # than format 1
        return fingerprint(fit.degree, fit.intercept, fit._design.is_centred, penalty, f"{fit.dse:.6e}", *later)


def fit_sample(sample: Sample, recipe: LinearRecipe) -> LinearFit:
    problem = LinearProblem.of(sample, recipe)
    return LinearFit(**fields_of(problem, *problem.solved()))


def fields_of(
    problem: LinearProblem, weights: Weights, discrepancy: float, penalty: float, solution: Solution
) -> dict[str, Any]:
    sample, recipe, design, (sigma, terms) = problem.sample, problem.recipe, problem.design, weights
    n_effective = float(len(problem.free))
    if penalty:
        n_effective = sum_of_squares(orthonormal(design.columns(sample.x), solution.root, sigma).reshape(-1))
    if recipe.method == "bayesian" and n_effective < 0.01:
        warn(
            "the evidence finds no signal in y, so the prior holds every parameter at zero, and their tiny "
            "uncertainties mean nothing: use least squares"
        )
    params = np.array([float(value) for value in design.convert(solution.params, to_user=True)])
    if not solution.residuals.any():  # a perfect fit, whose zeros should not show rounding error
        sizes = np.abs(params) * np.abs(design.user_columns(sample.x)).max(axis=1)
        params[sizes <= 16 * EPS * np.abs(sample.y).max()] = 0.0
    root = design.to_user @ solution.root
    for j, value in problem.held.items():
        params[j], root[j] = value, 0.0
    return {
        "names": problem.names,
        "params": params,
        "residuals": solution.residuals,
        "method": recipe.method,
        "absolute_u": recipe.absolute_u,
        "scatter": recipe.scatter,
        "penalty": penalty,
        "discrepancy": discrepancy,
        "_sample": sample,
        "_sigma": sigma,
        "_terms": terms,
        "_root": root,
        "_n_effective": n_effective,
        "_design": design,
        "_working": solution.params,
        "_working_root": solution.root,
        "_condition": solution.condition,
    }
