"""A calibration read backwards: from a signal to the x that gave it."""

from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot._result import Result
from fastboot._types import Array, Values
from fastboot.fitting.predictions.forward import curve_at
from fastboot.fitting.predictions.result import ROWS_SHOWN, Correlated, shaped, value_table
from fastboot.fitting.predictions.roots import readable_range, root_between, slope_at, values_at
from fastboot.fitting.scatter.new_rows import Curve, Scatter, check_intervals, curve_dof, scatter_at
from fastboot.fitting.view import FitView
from fastboot.inference.student import coverage_factors, fewest_dof
from fastboot.inputs.columns import finite_array, new_uncertainty, real_array
from fastboot.output.notation import general
from fastboot.output.record import saved
from fastboot.output.tables import Report, Table, numbers

METHODS = "inversion", "wald"
_AT_ONCE = 2000  # signals


class Inversion(Correlated, Result, saved_as="inversion"):
    """The x behind each signal, from `Fit.invert`: numbers for one signal, and arrays for several."""

    y: Any = saved("finite *")
    value: Any = saved("real *")  #: NaN unless there is one solution
    u: Any = saved("spread *")  #: its standard uncertainty, to first order
    low: Any = saved("real *")  #: infinite where the data set no limit
    high: Any = saved("real *")
    extrapolated: Any = saved("flag *")  #: whether the value lies outside the range of the data
    n_solutions: Any = saved("count *")
    level: float = saved("level")
    method: str
    _factor: Array = saved("real # k")  # (values, sources): the part of the uncertainty that comes from the curve
    _own: Array = saved("spread #")  # the part that comes from the signal
    _dof: float | None = saved("positive")  # the fewest
    _titles: tuple[str, str]  # of y and x
    _origins: tuple[str, ...]

    def _covariance(self) -> tuple[Any, Array, Array]:
        return self.value, self._factor, self._own

    def _remarks(self) -> list[str]:
        counts, outside, widths = map(np.ravel, (self.n_solutions, self.extrapolated, np.subtract(self.high, self.low)))
        return [
            ("no solution" if not count else f"{count} solutions")
            if count != 1
            else ", ".join(["extrapolated"] * bool(is_outside) + ["unbounded"] * bool(np.isinf(width)))
            for count, is_outside, width in zip(counts, outside, widths, strict=True)
        ]

    def _report(self, most: int | None = ROWS_SHOWN) -> Report:
        signals = np.ravel(self.y)[:most]
        first = Table(self._titles[:1], [numbers(signals, lambda value: general(value, 12))])
        table = value_table(first, self.value, self.u, self.low, self.high, self.level)
        header = [table.header[0], f"{self._titles[1]}(u)", *table.header[2:], ""]
        more = [f"… and {np.size(self.y) - len(signals):,} more"] * (np.size(self.y) > len(signals))
        return [Table(header, [*table.columns, self._remarks()[:most]]), *more]


def checked_repeats(repeats: Values, shape: tuple[int, ...]) -> Array:
    counts = real_array(repeats, "repeats")
    if not ((counts >= 1) & (counts == np.floor(counts))).all() or (counts.size != 1 and counts.shape != shape):
        raise ValueError(f"repeats must be a whole number of 1 or more, one for all or for each y, not {repeats!r:.60}")
    return counts.reshape(-1)


def signal_scatter(view: FitView, curve: Curve, u: Array | None, repeats: Array) -> Scatter:
    """A fit without u takes all its scatter for the noise of a reading, so a signal's own u stands in for that."""
    if u is not None and view.sample.u is None:
        return Scatter(u**2 / repeats, curve_dof(view, curve))
    return scatter_at(view, curve, u, repeats)


def check_reading(view: FitView, u: Array | None) -> None:
    if u is None or view.sample.u is not None or view.fit.scatter != "constant":
        return
    if ((u > 0) & (u < view.fit.dse / 3)).any():
        warn(
            f"u takes the place of the standards' own scatter, {general(view.fit.dse, 2)}, and is far smaller: "
            "unless a sample really is measured that much better, leave u out"
        )


class _Reader:
    def __init__(self, view: FitView, level: float) -> None:
        self.view, self.level = view, level
        self.grid, self.is_edge = readable_range(view, "invert")
        self.curve, self.is_inside = curve_at(view, self.grid, apart=True), ~view.sample.is_outside(self.grid)
        x = view.sample.x
        self.is_endless = bool(min(x.min() - self.grid[0], self.grid[-1] - x.max()) > 1e6 * np.ptp(x))

    def solutions(self, y: Array) -> tuple[Array, Array]:
        """Those among the data count first. The value is NaN unless there is one."""
        gaps = self.curve.value - y[:, None]
        crosses = (np.sign(gaps[:, :-1]) * np.sign(gaps[:, 1:]) < 0) | ((gaps[:, :-1] == 0) & (gaps[:, 1:] != 0))
        within = crosses & self.is_inside[:-1] & (self.is_inside[1:] | (gaps[:, :-1] == 0))
        crosses = np.where(within.any(axis=1, keepdims=True), within, crosses)
        counts, value = crosses.sum(axis=1), np.full(len(y), np.nan)
        if (rows := np.flatnonzero(counts == 1)).size:
            at = crosses[rows].argmax(axis=1)
            sign = np.sign(gaps[rows, at + 1])
            value[rows] = root_between(lambda x: sign * (values_at(self.view, x) - y[rows]), *self.grid[[at, at + 1]])
        return value, counts

    def _excess(self, curve: Curve, y: Array, u: Array | None, repeats: Array) -> Array:
        """How far y lies outside the prediction interval."""
        variance, dof = signal_scatter(self.view, curve, u, repeats)
        return np.abs(y - curve.value) - coverage_factors(self.level, dof) * np.sqrt(variance + curve.variance)

    def ends(self, y: Array, value: Array, u: Array | None, repeats: Array) -> Array:
        """Of the x whose prediction intervals hold y: those around `value`, and any more among the data."""
        holds = self._excess(self.curve, y[:, None], None if u is None else u[:, None], repeats[:, None]) <= 0
        ends, is_far = np.empty((2, len(y))), holds[:, 0] & holds[:, -1] & self.is_endless
        for side, way in enumerate((-1, 1)):
            grid, held, is_inside = self.grid[::way], holds[:, ::way], self.is_inside[::way]
            start = np.where(held & is_inside, way * grid, -np.inf).max(axis=1).clip(way * value)
            fails = ~held & (way * grid > start[:, None])
            at, is_bounded = fails.argmax(axis=1), fails.any(axis=1)
            good = way * np.maximum(way * grid[np.maximum(at - 1, 0)], start)
            found = root_between(
                lambda x: self._excess(curve_at(self.view, x, apart=True), y, u, repeats),
                good,
                np.where(is_bounded, grid[at], good),
            )
            ends[side] = np.where(is_bounded, found, grid[-1] if self.is_edge[side] else way * np.inf)
        # With a slope that may be zero, the interval goes out at one infinity and comes back from the other.
        ends[:, is_far & np.isinf(ends).any(axis=0)] = [[-np.inf], [np.inf]]
        return ends


def _warn_of(y: Array, is_concerned: Array, problem: str) -> None:
    if is_concerned.any():
        warn(problem.format(listing(general(signal, 8) for signal in y[is_concerned])))


def invert(view: FitView, y: Values, level: float, u: Values, repeats: Values, method: str) -> Inversion:
    level, method = _checks.probability(level), _checks.choice(method, "method", METHODS)
    signals = finite_array(y, "y")
    shape, signals = signals.shape[:1] if signals.shape[1:] == (1,) else signals.shape, signals.reshape(-1)
    counts, own = checked_repeats(repeats, shape), None if u is None else new_uncertainty(u, shape)
    own = own[:1] if own is not None and np.size(u) == 1 else own
    view.check_rows_stand_alone()
    reader, n = _Reader(view, level), len(signals)
    (value, own_part, low, high, dof, of_signal), n_solutions = np.full((6, n), np.nan), np.zeros(n, int)
    factor = np.zeros((n, view.root.shape[1]))
    for start in range(0, n, _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        value[part], n_solutions[part] = reader.solutions(signals[part])
        if not (rows := start + np.flatnonzero(n_solutions[part] == 1)).size:
            continue
        reading = own if own is None or len(own) == 1 else own[rows], counts if len(counts) == 1 else counts[rows]
        curve, slope = curve_at(view, value[rows], apart=True), slope_at(view, value[rows], reader.grid)
        variance, dof[rows] = signal_scatter(view, curve, *reading)
        factor[rows], own_part[rows] = (
            -view.fit._unit * curve.slopes / slope[:, None],
            np.sqrt(variance) / np.abs(slope),
        )
        of_signal[rows] = np.sqrt(variance + curve.variance)
        low[rows], high[rows] = reader.ends(signals[rows], value[rows], *reading)
    spread = np.sqrt(np.sum(factor**2, axis=1) + own_part**2)
    if method == "wald":
        reach = coverage_factors(level, dof) * spread
        low, high = np.where(np.isinf(low), low, value - reach), np.where(np.isinf(high), high, value + reach)
    check_intervals(view, u, of_signal)
    check_reading(view, own)
    _warn_of(signals, n_solutions == 0, "the curve never reaches y = {}, so there is no solution, and the value is NaN")
    _warn_of(
        signals,
        n_solutions > 1,
        "y = {} has several solutions, so its value is NaN: calibrate where the curve runs one way",
    )
    _warn_of(
        signals, np.isinf(high - low), "the interval for y = {} is unbounded: the curve is too flat or uncertain there"
    )
    fields = {"y": signals, "value": value, "u": spread, "low": low, "high": high, "n_solutions": n_solutions}
    sample, margin = view.sample, 1e-10 * np.ptp(view.sample.x)  # the precision of a root
    return Inversion(
        **{name: shaped(array, shape) for name, array in fields.items()},
        extrapolated=shaped(sample.is_outside(value - margin) & sample.is_outside(value + margin), shape),
        level=level,
        method=method,
        _factor=factor,
        _own=own_part,
        _dof=fewest_dof(dof),
        _origins=(view.origin,),
        _titles=(sample.y_name or "y", sample.x_names[0] if sample.x_names else "x"),
    )
