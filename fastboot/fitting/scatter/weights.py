"""The weights of a fit: from u, from a law for the scatter, or from both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot._types import Array
from fastboot.fitting.scatter import reml
from fastboot.inputs.sample import Sample
from fastboot.output.notation import general

SCATTERS = "constant", "sqrt", "proportional", "growing"
_MAX_ROUNDS, _DAMPED_FROM = 40, 8
_NEARLY_EXACT = 1e-6  # of the smallest other u: what stands for a u of zero


class Weights(NamedTuple):
    sigma: Array
    terms: tuple[float, float] | None = None  # a and b, where the variance is (u² +) a² + b² · shape


def checked_weighting(
    method: str | None, methods: tuple[str, ...], scatter: str, has_u: bool, absolute_u: bool
) -> tuple[str, str]:
    """The method and the scatter, if they go together."""
    scatter = _checks.choice(scatter, "scatter", SCATTERS)
    default = "ordinary" if not has_u else "weighted" if scatter == "constant" else "reml"
    method = _checks.choice(default if method is None else method, "method", methods)
    if not has_u and (absolute_u or method in ("weighted", "reweighted", "reml")):
        raise ValueError(f"{'absolute_u=True' if absolute_u else f'method={method!r}'} needs u, the uncertainties of y")
    if absolute_u and method == "ordinary":
        raise ValueError("absolute_u=True needs a method that weights by u, and 'ordinary' does not")
    if scatter != "constant" and has_u and method not in ("ordinary", "reml"):
        raise ValueError(
            f"method={method!r} takes the weights from u, so it cannot have scatter={scatter!r}: "
            "method='reml' adds that scatter to u, and method='ordinary' leaves u out of the weights"
        )
    if scatter == "growing" and method in ("ridge", "bayesian"):
        raise ValueError(
            f"scatter='growing' is fitted to unpenalised residuals, so it cannot go with method={method!r}"
        )
    return method, scatter


def shape_of(scatter: str, x: Array, fitted: Array) -> Array:
    """What multiplies b² in the variance."""
    if scatter == "constant":
        return np.zeros(len(x))
    return fitted**2 if scatter == "growing" else np.abs(x) if scatter == "sqrt" else x**2


def positive_u(sample: Sample) -> Array:
    """With something tiny in place of each zero, so that a search for the model error can pass through none."""
    assert sample.u is not None
    if sample.u.all():
        return sample.u
    smallest = sample.u[sample.u > 0].min() if sample.u.any() else 1e-6 * np.abs(sample.y).max() or 1.0
    return np.maximum(sample.u, _NEARLY_EXACT * smallest)


def _law(sample: Sample, scatter: str, has_u: bool) -> Array:
    """The shape of a scatter that depends on x."""
    if sample.x.ndim != 1:
        raise ValueError(f"scatter={scatter!r} needs a single x, not {sample.n_columns} columns: use scatter='growing'")
    if (zeros := np.flatnonzero(sample.x == 0)).size and not has_u:
        raise ValueError(
            f"scatter={scatter!r} leaves no scatter at x = 0, so {listing(map(sample.label, zeros))} would have "
            "infinite weight: use scatter='growing', which has a constant part too"
        )
    return shape_of(scatter, sample.x, sample.y)


def fitted_weights(sample: Sample, scatter: str, has_u: bool, n_free: int, solve: Callable[[Array], Array]) -> Weights:
    """`solve(sigma)` fits, and gives the model's unweighted columns with the residuals below them.

    The fitted values, and the columns of a nonlinear model, depend on the weights, so the two are found in turn.
    """
    shape = np.ones(len(sample)) if scatter in ("constant", "growing") else _law(sample, scatter, has_u)
    if scatter in ("sqrt", "proportional") and not has_u:
        return Weights(np.sqrt(shape))
    sample.require_rows(n_free + 1 + (scatter == "growing"), f"scatter={scatter!r} with {n_free} parameters")
    known, sigma, terms = positive_u(sample) ** 2 if has_u else None, np.ones(len(sample)), (0.0, 0.0)
    for number in range(_MAX_ROUNDS):
        system, last = solve(sigma), sigma
        if not system[-1].any() and known is None:  # a perfect fit
            return Weights(np.ones(len(sample)), (0.0, 0.0))
        if scatter == "growing":
            fresh = shape_of(scatter, sample.x, sample.y - system[-1])
            shape = fresh if number < _DAMPED_FROM else (shape + fresh) / 2
            terms = reml.constant_and_shape(system, shape, known)[:2]
        else:
            assert known is not None
            terms = 0.0, reml.added_term(system, shape, known)[0]
        sigma = np.sqrt(terms[0] + terms[1] * shape + (0.0 if known is None else known))
        if np.allclose(sigma, last, rtol=1e-6, atol=0):
            break
    a, b = np.sqrt(terms[::-1] if scatter == "constant" else terms).tolist()
    if known is not None and (exact := np.flatnonzero((sample.u == 0) & (sigma**2 <= 2 * known))).size:
        rows = listing(map(sample.label, exact))
        warn(f"the model error comes out as zero, so the curve is forced through {rows}, whose u is 0")
    return Weights(sigma, (a, b))


def described(scatter: str, terms: tuple[float, float], has_u: bool) -> list[str]:
    a, b = (general(term, 3) for term in terms)
    law = {"sqrt": f"{b}·√|x|", "proportional": f"{b}·|x|", "growing": f"√({a}² + ({b}·fit)²)"}[scatter]
    return [f"Scatter ({scatter}): a standard deviation of {law}{', beside u' * has_u}"]
