"""The critical value and the limits of detection and quantification, after DIN 32645."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from fastboot._errors import UnavailableError, warn_of
from fastboot._result import Result
from fastboot._types import Array, Values
from fastboot.fitting.predictions.forward import curve_at
from fastboot.fitting.predictions.inverse import check_reading, checked_repeats, signal_scatter
from fastboot.fitting.predictions.roots import readable_range, root_between, slope_at, values_at
from fastboot.fitting.scatter.growth import growth_notes
from fastboot.fitting.scatter.new_rows import Curve, check_intervals
from fastboot.fitting.view import FitView
from fastboot.inference.student import coverage_factors
from fastboot.inputs.columns import new_uncertainty
from fastboot.output.notation import general
from fastboot.output.record import saved
from fastboot.output.tables import Number, Report, Table

_QUANTIFIED = 3.0  # x over the half-width of its interval


class Limits(Result, saved_as="limits"):
    """How little a calibration can find, from `Fit.limits`, in the units of x. Infinite where it is never reached."""

    critical: float = saved("spread")  #: a blank reads higher than this with probability `alpha`
    detection: float = saved("spread")  #: this much reads below `critical` with probability `beta`
    quantification: float = saved(
        "spread"
    )  #: from here on, the interval at level 1 − `alpha` is within a third of the value
    critical_signal: float = saved("real")  #: the y of `critical`
    alpha: float = saved("level")
    beta: float = saved("level")
    _notes: tuple[str, ...]

    def _report(self) -> Report:
        titles = "critical value", "detection limit", "quantification limit"
        cells = {title: Number(general(getattr(self, title.split()[0]), 3)) for title in titles}
        cells["critical signal"] = Number(general(self.critical_signal, 5))
        return [f"Limits (α = {self.alpha:g}, β = {self.beta:g})", Table.row(cells), *self._notes]


def _rate(value: float, name: str) -> float:
    if not isinstance(value, Real) or not 0 < value <= 0.5:
        raise ValueError(f"{name} must be a rate of error above 0 and up to 0.5, such as 0.05, not {value!r}")
    return float(value)


def _first(shortfall: Callable[[Array], Array], grid: Array) -> float:
    """The lowest x on the grid's range at which the shortfall is made up."""
    if not (reached := np.flatnonzero(shortfall(grid) <= 0)).size:
        return np.inf
    return float(root_between(shortfall, grid[reached[:1]], grid[[max(reached[0] - 1, 0)]])[0])


def limits(view: FitView, alpha: float, beta: float | None, u: Values, repeats: Values) -> Limits:
    alpha, beta = _rate(alpha, "alpha"), _rate(alpha if beta is None else beta, "beta")
    reading = None if u is None else new_uncertainty(u, ()), checked_repeats(repeats, ())
    view.check_rows_stand_alone()
    grid, _ = readable_range(view, "limits")
    if view.sample.x.max() <= 0:
        raise UnavailableError("limits needs standards above x = 0, the blank, and these are all at or below it")
    check_reading(view, reading[0])
    if view.fit.scatter in ("sqrt", "proportional") and view.sample.u is None and u is None:
        raise UnavailableError(
            f"scatter={view.fit.scatter!r} gives a blank no noise, so it sets no limits: use scatter='growing'"
        )
    blank, grid = curve_at(view, np.zeros(1)), np.append(0.0, grid[grid > 0])
    if not np.isfinite(blank.value + blank.variance).all() or len(grid) < 2:
        raise UnavailableError("limits needs a curve with a value at x = 0, the blank, and beyond it")
    check_intervals(view, u, np.sqrt(signal_scatter(view, blank, *reading).variance + blank.variance))
    moves = values_at(view, grid[~view.sample.is_outside(grid) | (grid == grid[1])]) - blank.value
    way = float(np.sign(moves[np.abs(moves).argmax()]))

    def reach(rate: float, curve: Curve) -> Array:
        """One-sided."""
        variance, dof = signal_scatter(view, curve, *reading)
        return coverage_factors(1 - 2 * rate, dof) * np.sqrt(variance + curve.variance)

    def rise(x: Array) -> Array:
        return way * (values_at(view, x) - blank.value)

    def undetected(x: Array) -> Array:
        # The signal has its own noise, but is compared with the blank, whose uncertainty counts.
        curve = Curve(x, values_at(view, x), np.repeat(blank.slopes, len(x), axis=0), blank.variance)
        return threshold + reach(beta, curve) - rise(x)

    def unquantified(x: Array) -> Array:
        half_width = reach(alpha / 2, curve_at(view, x, apart=True)) / np.abs(slope_at(view, x, grid))
        return _QUANTIFIED * half_width - x

    threshold = reach(alpha, blank)
    critical, detection, quantification = (
        _first(shortfall, grid) for shortfall in (lambda x: threshold - rise(x), undetected, unquantified)
    )
    notes = ["The curve is too flat or uncertain to reach every limit."] * bool(np.isinf(detection + quantification))
    if view.fit.dse and view.sample.x.min() > 10 * detection:
        notes.append("The lowest standard is over ten times the detection limit, so the limits are extrapolated.")
    if growth_notes(view):
        notes.append("The residuals grow with the signal, so these limits are too high: try scatter='growing'.")
    warn_of(notes)
    return Limits(
        critical=critical,
        detection=detection,
        quantification=quantification,
        critical_signal=float((blank.value + way * threshold)[0]),
        alpha=alpha,
        beta=beta,
        _notes=tuple(notes),
    )
