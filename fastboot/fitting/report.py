"""The tables and the plot of a fit, which its bootstrap and its rounding show too."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastboot import _checks
from fastboot._types import Array
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.view import FitView
from fastboot.inference.student import coverage_factor
from fastboot.output import plots
from fastboot.output.notation import format_value, general, leading_place, shortest
from fastboot.output.tables import Number, Table, numbers

if TYPE_CHECKING:
    from fastboot.fitting.fit import Fit

CURVE_POINTS = 200
_UNEVEN = 3.0  # the widest prediction interval over the narrowest, where only the rows' u make the difference


def table_of(fit: "Fit", title: str, values: list[Number]) -> Table:
    sizes = {"U95": fit.u95} | ({"sensitivity": fit.sensitivity} if fit._view.has_rows else {})
    limits = [numbers(column, lambda size: general(size, 2)) for column in sizes.values()]
    return Table(["parameter", title, *sizes], [fit.names, values, *limits])


def parameter_table(fit: "Fit") -> Table:
    noted = [Number(format_value(*pair)) for pair in zip(fit.params, fit.stderr, strict=True)]
    return table_of(fit, "value(stderr)", noted)


def with_centres(view: FitView, table: Table) -> Table:
    """A table of the parameters, with rows for the centres that they refer to."""
    blank = [""] * (len(table.header) - 2)
    rows = [(f"centre of {name}", Number(shortest(value)), *blank) for name, value in view.centres()]
    return Table(table.header, list(zip(*zip(*table.columns, strict=True), *rows, strict=True)))


def measures(fit: "Fit") -> dict[str, str]:
    titles = {"rmse": "RMSE", "rloo": "RLOO", "rmpv": "RMPV", "r2": "R2", "dse": "dse"}
    digits = {"r2": max(4, 2 - leading_place(1 - getattr(fit, "r2", 1.0) or 1.0))}  # past its run of nines
    return {
        title: Number(general(getattr(fit, name), digits.get(name, 4)))
        for name, title in titles.items()
        if hasattr(fit, name)
    }


def _even_residuals(view: FitView, residuals: Array, level: float) -> plots.Residuals:
    """Over what each row is weighted by."""
    fit, sigma, u = view.fit, view.sigma, view.sample.u
    reach = coverage_factor(level, view.dof)
    if view.sample.u_x is not None:
        distances = residuals / sigma if view.why_rows_depend else view.weighted_residuals
        return plots.Residuals(distances, reach * fit._unit, "distance / u")
    if u is not None and view.is_weighted_by_u and np.array_equal(sigma, u):
        return plots.Residuals(residuals / u, reach * fit._unit, "residual / u")
    if not np.ptp(sigma):
        return plots.Residuals(residuals, reach * fit._unit * sigma[0], "residual")
    return plots.Residuals(residuals / sigma / (fit._unit or 1.0), reach, "residual / its expected scatter")


def _around(curve: Prediction, confidence: Array) -> Array:
    """The prediction band. Where a skewed `confidence` band would leave it, the scatter is added to that band."""
    ends = np.array([curve.low, curve.high])
    if (ends[0] <= confidence[0]).all() and (confidence[1] <= ends[1]).all():
        return ends
    of_scatter = (curve.high - curve.value) * curve._own / np.where(curve.u > 0, curve.u, 1.0)
    below, above = np.hypot(np.maximum([[-1], [1]] * (confidence - curve.value), 0.0), of_scatter)
    return np.array([curve.value - below, curve.value + above])


def calibration_plot(
    view: FitView, predict: Callable[..., Prediction], band: Callable[[Array, float], Array], ax: Any, level: float
) -> Any:
    """`predict(x, shape, level, u, u_x)` and `band` are those of the fit or of its bootstrap."""
    sample, shape = view.sample, (len(view.sample),)
    at_data = predict(sample.x, shape, level, sample.u if view.is_weighted_by_u else None, sample.u_x)
    residuals, y_name = sample.y - at_data.value, _with_unit(sample.y_name or "y", sample.y_unit)
    if sample.x.ndim == 2 or (sample.categories and sample.categories.has_dummies):
        # The fit's own residuals: the replicates' mean curve can miss a row of high leverage by any amount.
        even = _even_residuals(view, view.fit.residuals, level)
        return plots.residuals_alone(ax, sample.y - view.fit.residuals, even, at_data.u_model, level, y_name)
    x_name = _with_unit(sample.x_names[0] if sample.x_names else "x", next(filter(None, sample.x_units or ()), None))
    along = np.linspace(sample.x.min(), sample.x.max(), CURVE_POINTS)
    typical = None if sample.u_x is None else np.mean(sample.u_x**2) ** 0.5
    curve, confidence, weighted = predict(along, along.shape, level, None, typical), band(along, level), None
    prediction = _around(curve, confidence)
    if view.is_weighted_by_u and at_data._own.max():
        ratios = at_data._own / np.maximum(predict(sample.x, shape, level, None, typical)._own, 1e-300)
        if ratios.max() > _UNEVEN * ratios.min():
            prediction, weighted = np.array([at_data.low, at_data.high]), _even_residuals(view, residuals, level)
    points = plots.Points(sample.x, sample.y, sample.u, residuals, sample.u_x)
    return plots.calibration(
        ax, points, (along, curve.value), (confidence, prediction), level, (x_name, y_name), weighted
    )


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def chosen_parameters(parameters: Any, names: tuple[str, ...], default: Any) -> list[int]:
    """The positions of those to plot."""
    if parameters is None:
        return list(default)
    wanted = range(len(names))[parameters] if isinstance(parameters, slice) else _checks.one_or_more(parameters)
    if not wanted:
        raise ValueError("parameters must name one parameter or more")
    return [_checks.position_of(each, names, "parameters") for each in wanted]
