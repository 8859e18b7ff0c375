"""How a fit predicts y: the curve, the scatter about it, and the intervals that follow."""

import numpy as np

from fastboot import _checks
from fastboot._errors import warn
from fastboot._types import Array, Values
from fastboot.fitting.derivatives import Section, derivative
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.scatter.new_rows import Curve, curve_dof, scatter_at
from fastboot.fitting.view import FitView
from fastboot.inference.student import coverage_factors
from fastboot.inputs.columns import new_uncertainty


def curve_at(view: FitView, x: Array, *, apart: bool = False) -> Curve:
    value, slopes = view.curve(x, apart=apart)
    return Curve(x, value, slopes, view.fit._unit**2 * np.sum(slopes**2, axis=1))


def _variance_from_x(view: FitView, x: Array, u_x: Array) -> Array:
    """What the uncertainty of the inputs adds, to first order."""
    centre, variance = view.values_at(x, None), np.zeros(len(x))
    for reach in [u_x] if x.ndim == 1 else [u_x * column for column in np.eye(x.shape[1])]:

        def moved(step: float, reach: Array = reach) -> Array:
            return view.values_at(x + step * reach, None)

        with np.errstate(all="ignore"):
            variance += derivative(Section(moved, centre, size=np.abs), 0.5, 1e-10) ** 2
    return variance


def _check_scale(view: FitView, stated: Array, new: Array) -> None:
    """In Deming regression the stated numbers are only a ratio, and a real uncertainty must not shrink with them."""
    if view.noise < 0.5 and not np.ptp(stated) and 0 < new.max(initial=0.0) < 0.5 * stated[0]:
        warn(
            f"u_x is multiplied by the dse, {view.noise:.2g}, as the fit's own u_x = {stated[0]:g} is. "
            "If it is a real uncertainty and the fit's is only a ratio, divide it by the dse"
        )


def of_curve(
    view: FitView,
    curve: Curve,
    factor: Array,
    shape: tuple[int, ...],
    level: float,
    u: Values,
    sse: float | None = None,
    u_x: Values = None,
) -> Prediction:
    """From any curve through the fit's data, with a `factor` of its covariance and its squared error on the data."""
    level, own = _checks.probability(level), None if u is None else new_uncertainty(u, shape)
    (variance, dof), sample = scatter_at(view, curve, own, sse=sse), view.sample
    if (reach := sample.new_u_x(u_x, shape)) is not None:
        from_x, estimated = _variance_from_x(view, curve.x, reach), variance + curve.variance
        if sample.u_x is not None and not view.fit.absolute_u:  # it is on the scale of the data's own
            variance = variance + view.noise**2 * from_x
            _check_scale(view, sample.u_x, reach)
        else:
            with np.errstate(all="ignore"):  # Welch and Satterthwaite
                variance, dof = variance + from_x, np.where(from_x > 0, dof * (1 + from_x / estimated) ** 2, dof)
    parts = curve.value, factor, variance
    given = {"level": level, "dof": dof, "names": sample.x_names, "origin": view.origin}
    return Prediction._of(curve.x, shape, parts, sample.is_outside(curve.x), **given)


def of_fit(
    view: FitView, x: Array, shape: tuple[int, ...], level: float, u: Values = None, u_x: Values = None
) -> Prediction:
    curve = curve_at(view, x)
    return of_curve(view, curve, view.fit._unit * curve.slopes, shape, level, u, u_x=u_x)


def of_parameters(
    view: FitView, params: Array, x: Array, shape: tuple[int, ...], level: float, u: Values, u_x: Values = None
) -> Prediction:
    """The values of other parameters, with the fit's own uncertainties."""
    curve = curve_at(view, x)._replace(value=view.values_at(x, params))
    return of_curve(view, curve, view.fit._unit * curve.slopes, shape, level, u, u_x=u_x)


def band(view: FitView, x: Array, level: float) -> Array:
    """The low and high ends of the curve's confidence band."""
    curve = curve_at(view, x)
    reach = coverage_factors(level, curve_dof(view, curve)) * np.sqrt(curve.variance)
    return np.array([curve.value - reach, curve.value + reach])
