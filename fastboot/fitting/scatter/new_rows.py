"""The variance of a new observation about the curve, and how well that variance is known."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastboot._algebra import deviance, sum_of_squares
from fastboot._errors import warn
from fastboot._types import Array
from fastboot.fitting.scatter import reml
from fastboot.fitting.scatter.weights import shape_of

if TYPE_CHECKING:
    from fastboot.fitting.view import FitView

_SIGNIFICANT = 2.706  # a fall in deviance that chance gives a term that cannot be negative, one time in twenty
_HIDDEN = 4.0  # a constant that could be this many times a prediction's variance puts that in doubt
_WIDELY = 10.0  # the largest standard deviation over the smallest


class Model(NamedTuple):
    """A variance that was fitted to the rows, as a sum of terms."""

    factors: Array  # of a constant, and of a shape
    cov: Array  # of those
    in_curve: Array  # (terms, parameters, parameters): what each adds to the covariance in the fit's basis


class Curve(NamedTuple):
    x: Array
    value: Array
    slopes: Array  # in the fit's basis
    variance: Array


class Scatter(NamedTuple):
    variance: Array
    dof: Array | float  # of that and the curve's variance together


def _system(view: "FitView") -> Array:
    basis = view.basis()
    if view.penalty_rows().size:  # its columns may be collinear
        _, sizes, directions = np.linalg.svd(basis, full_matrices=False)
        basis = directions[sizes > 1e-6 * sizes[0]]
    return np.vstack([basis * view.sigma, view.residuals])


def _model(view: "FitView", factors: Array, shapes: Array, variance: Array) -> Model:
    basis = view.basis()
    in_curve = np.array([basis * (shape / view.sigma**2) @ basis.T for shape in shapes])
    # A term at zero can only err one way, and counting it would widen the interval twice.
    return Model(factors, reml.covariance_of_terms(_system(view), variance, shapes * (factors > 0)[:, None]), in_curve)


def fitted_model(view: "FitView") -> Model:
    """Of a fit whose weights were fitted."""
    fit = view.fit
    shape = shape_of(fit.scatter, view.sample.x, view.sample.y - fit.residuals)
    return _model(view, np.square(fit.scatter_terms), np.array([np.ones(fit.n), shape]), view.sigma**2)


def hidden_constant(view: "FitView") -> float:
    """Where a fitted constant variance came out as zero, the largest that the rows would allow."""
    fit = view.fit
    if fit._terms is None or fit._terms[0] or fit.scatter in ("sqrt", "proportional") or not fit.dse:
        return 0.0
    system, variance, is_scaled = _system(view), view.sigma**2, fit.method != "reml"
    limit, constant = deviance(system, variance, is_scaled)[0] + _SIGNIFICANT, float(variance.min())
    while constant < variance.max() and deviance(system, variance + 2 * constant, is_scaled)[0] < limit:
        constant *= 2
    return constant


def are_too_alike(u: Array) -> bool:
    """Whether the rows could not be expected to tell a constant from a multiple of u²."""
    return bool(u.all() and len(u) * (np.log(np.mean(u**2)) - np.mean(np.log(u**2))) < _SIGNIFICANT)


def constant_part(view: "FitView") -> Model | None:
    """Of a fit that is weighted by u: the variance as a constant plus a multiple of u², if the data show a constant."""
    if not view.fit.dse or view.is_generalised:
        return None
    system, squares, is_known = _system(view), view.sigma**2, view.fit.absolute_u
    if is_known:
        constant, found = reml.added_term(system, np.ones(len(squares)), squares)
        scale = 1.0
    else:
        constant, scale, found = reml.constant_and_shape(system, squares)
    if deviance(system, squares, not is_known)[0] - found < _SIGNIFICANT:
        return None
    shapes = np.array([np.ones(len(squares)), squares])
    model = _model(view, np.array([constant, scale]), shapes, constant + scale * squares)
    if is_known:
        return model._replace(cov=reml.covariance_of_terms(system, constant + squares, shapes * [[1], [0]]))
    return model


def _in_curve(model: Model, curve: Curve) -> Array:
    """(terms, inputs)"""
    return np.einsum("tnb,nb->tn", curve.slopes @ model.in_curve, curve.slopes)


def _dof(view: "FitView", model: Model, own: tuple[Array | float, Array | float], curve: Curve, total: Array) -> Array:
    """Satterthwaite's. `own` is what multiplies each term in the new observation's variance."""
    first, second = (shape + shared for shape, shared in zip(own, _in_curve(model, curve), strict=True))
    with np.errstate(all="ignore"):
        first, second = first / total, second / total
        dof = 2 / (model.cov[0, 0] * first**2 + 2 * model.cov[0, 1] * first * second + model.cov[1, 1] * second**2)
    return np.clip(np.nan_to_num(dof, nan=view.fit.dof), min(2, view.fit.dof), view.fit.dof)


def curve_dof(view: "FitView", curve: Curve) -> Array | float:
    if view.fit._terms is None:
        return view.dof or np.inf
    return _dof(view, view.fit._scatter_model, (0.0, 0.0), curve, curve.variance)


def _by_law(view: "FitView", curve: Curve, u: Array | None, share: Array | float) -> Scatter:
    fit, typical = view.fit, view.sample.mean_u_squared
    shape, (a, b) = shape_of(fit.scatter, curve.x, curve.value), fit.scatter_terms
    variance = a**2 + b**2 * shape
    if fit.method == "reml":  # a model error is the same in every reading
        variance, share = variance + (typical if u is None else u**2) * share, 1.0
    elif u is not None:
        variance = np.maximum(variance - typical, 0) + u**2
    variance = variance * share
    if fit._terms is None:
        return Scatter(variance, fit.dof)
    return Scatter(variance, _dof(view, fit._scatter_model, (share, shape * share), curve, variance + curve.variance))


def _by_u(view: "FitView", curve: Curve, u: Array, share: Array | float) -> Scatter:
    if (model := view.fit._constant_part) is None:
        return Scatter((view.fit._unit * u) ** 2 * share, view.dof or np.inf)
    # The fit's weights lack the constant, so its curve is less certain than it says.
    shortfall = np.maximum(model.factors @ _in_curve(model, curve) - curve.variance, 0.0)
    variance = model.factors[0] + model.factors[1] * u**2 * share + shortfall
    return Scatter(variance, _dof(view, model, (1.0, u**2 * share), curve, variance + curve.variance))


def _by_residuals(view: "FitView", curve: Curve, u: Array | None, share: Array | float, sse: float) -> Scatter:
    """Eq. 17 of Proppe and Reiher."""
    fit, typical = view.fit, view.sample.mean_u_squared
    overall = sse / (fit.n - fit._n_effective)
    excess = max(overall - typical, 0.0)
    variance = np.asarray(max(overall, typical) if fit.absolute_u else overall) if u is None else excess + u**2
    if np.any(share != 1):
        lasting = excess if fit.method == "reweighted" else 0.0
        variance = lasting + (variance - lasting) * share
    if view.dof:
        return Scatter(variance, view.dof)
    with np.errstate(all="ignore"):  # only the excess over a known u is an estimate
        return Scatter(
            variance, np.nan_to_num(fit.dof * ((variance + curve.variance) / (excess * share)) ** 2, nan=np.inf)
        )


def scatter_at(
    view: "FitView", curve: Curve, u: Array | None, repeats: Array | float = 1.0, sse: float | None = None
) -> Scatter:
    """Of the mean of `repeats` readings, each with its own `u`. Those two broadcast against the inputs.

    `sse` is the curve's squared error on the data, if the curve is not the fit's.
    """
    fit, share = view.fit, 1 / repeats
    if known := view.scatter_at(curve, u, share):
        return known
    if fit.scatter != "constant" or fit.method == "reml":
        return _by_law(view, curve, u, share)
    if u is not None and fit.method != "reweighted" and fit._has_telling_u:
        return _by_u(view, curve, u, share)
    if view.is_generalised:  # its residuals hold the noise of x too, or lack the error that the rows share
        sse = fit.dse**2 * fit.dof * view.sample.mean_u_squared
    return _by_residuals(view, curve, u, share, sum_of_squares(fit.residuals) if sse is None else sse)


def varies_widely(view: "FitView") -> bool:
    """Whether a new row's u makes a great difference to its interval."""
    if not view.is_weighted_by_u or view.sample.u is None:
        return False
    squares = view.sample.u**2
    rest = 0.0 if view.is_generalised else max(float(np.median(view.sigma**2 - squares)), 0.0)
    return bool(rest + squares.max() > _WIDELY**2 * (rest + squares.min()))


def check_intervals(view: "FitView", u: object, uncertainties: Array) -> None:
    """Warn if new observations with this `u`, if any, may scatter far more or less than their `uncertainties`."""
    if (np.square(uncertainties) * _HIDDEN < view.fit._hidden_constant).any():
        warn(
            "the constant part of the scatter came out as zero, but the rows would allow one of "
            f"{view.fit._hidden_constant**0.5:.2g}, so the narrowest intervals may be far too narrow: "
            "repeat the lowest or most precise standard a few times"
        )
    if u is None and varies_widely(view):
        assert view.sample.u is not None
        warn(
            f"the data's u run from {view.sample.u.min():.2g} to {view.sample.u.max():.2g}, and no u is given for the "
            "new measurement: this interval is for a typical one, and far off for the rest. Give its u"
        )
