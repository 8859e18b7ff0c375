"""The coverage of prediction intervals on held-out rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError, listing
from fastboot._result import Result
from fastboot._types import Array, Values
from fastboot.cautions.caution import quietly
from fastboot.fitting.predictions import forward
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.view import FitView
from fastboot.inputs.groups import read_groups
from fastboot.output.notation import general
from fastboot.output.record import saved
from fastboot.output.tables import Number, Report, Table, numbers


def _binomial_interval(hits: Array, n: Array) -> tuple[Array, Array]:
    """The 95% interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    low = betaincinv(np.maximum(hits, 1), n - hits + 1, 0.025)
    high = betaincinv(hits + 1, np.maximum(n - hits, 1), 0.975)
    return np.where(hits > 0, low, 0.0), np.where(hits < n, high, 1.0)


class Validation(Result, saved_as="validation"):
    """How many held-out rows fell inside their intervals, overall and in ranges of x with equal counts."""

    model: str
    level: float = saved("level")
    n: int = saved("tally")
    coverage: float = saved("share")
    low: float = saved("share")  #: the 95% binomial interval of `coverage`
    high: float = saved("share")
    ranges: Array = saved("finite r 2")  #: the lowest and highest x of each range
    range_n: Array = saved("tally r")
    range_coverage: Array = saved("share r")
    range_low: Array = saved("share r")
    range_high: Array = saved("share r")
    rmse: float | None = saved("spread", default=None)  #: of the held-out predictions
    width: float | None = saved("spread", default=None)  #: the mean width of their intervals
    range_rmse: Array | None = saved("spread r", default=None)
    range_width: Array | None = saved("spread r", default=None)
    folds: int | None = saved("tally", default=None)  #: None for a scale factor, which holds out every second row
    _title: str = "x"  # of the ranges

    @classmethod
    def _of(cls, model: str, level: float, x: Array, outcome: Array, n_ranges: int, **given: Any) -> "Validation":
        """`outcome` is from `judged`."""
        is_inside, errors, widths = outcome
        parts = np.array_split(np.argsort(x, kind="stable"), min(n_ranges, len(x)))
        n = np.array([len(x), *map(len, parts)])
        hits = np.array([is_inside.sum(), *(is_inside[part].sum() for part in parts)])
        low, high = _binomial_interval(hits, n)
        rmse, width = np.array(
            [[np.mean(errors[part] ** 2) ** 0.5, widths[part].mean()] for part in (slice(None), *parts)]
        ).T
        return cls(
            model=model,
            level=level,
            n=len(x),
            coverage=float(hits[0] / n[0]),
            low=float(low[0]),
            high=float(high[0]),
            ranges=np.array([x[part[[0, -1]]] for part in parts]),
            range_n=n[1:],
            range_coverage=hits[1:] / n[1:],
            range_low=low[1:],
            range_high=high[1:],
            rmse=float(rmse[0]),
            width=float(width[0]),
            range_rmse=rmse[1:],
            range_width=width[1:],
            **given,
        )

    def _check_loaded(self) -> None:
        super()._check_loaded()
        if self.folds and any(each is None for each in (self.rmse, self.width, self.range_rmse, self.range_width)):
            raise ValueError("it has folds, but not their errors and widths")

    def _report(self) -> Report:
        where = ["all", *(f"{general(low, 5)} to {general(high, 5)}" for low, high in self.ranges)]
        shares = [
            numbers([getattr(self, name), *getattr(self, f"range_{name}")], "{:.1%}".format)
            for name in ("coverage", "low", "high")
        ]
        counts = [Number(count) for count in (self.n, *self.range_n)]
        header = [self._title, "rows", "inside", "95% low", "95% high"]
        columns: list[Sequence[str]] = [where, counts, *shares]
        if self.folds is None:
            how = (
                f"the {self.model} model's {100 * self.level:g}% intervals on rows 2, 4, 6, …, calibrated on the others"
            )
        else:
            how = f"the {100 * self.level:g}% prediction intervals on held-out rows, in {self.folds} folds"
            for title, name in ("RMSE", "rmse"), ("mean width", "width"):
                header.append(title)
                columns.append(
                    numbers([getattr(self, name), *getattr(self, f"range_{name}")], lambda size: general(size, 3))
                )
        return [f"Coverage of {how}", Table(header, columns)]


def judged(prediction: Prediction, y: Array) -> Array:
    """For each row: whether it is inside its interval, its error, and the interval's width."""
    return np.array([prediction._holds(y), y - prediction.value, prediction.high - prediction.low])


def cross_validated(view: FitView, level: float, folds: int, n_ranges: int, groups: Values) -> Validation:
    level, folds = _checks.probability(level), _checks.whole_number(folds, "folds", 2)
    n_ranges, sample, fit = _checks.whole_number(n_ranges, "n_ranges", 1), view.sample, view.fit
    view.require_independent_rows("validate")
    view.check_rows_stand_alone()
    x = sample.x if sample.x.ndim == 1 else sample.y - fit.residuals
    units = np.arange(fit.n) if groups is None else read_groups(groups, sample.kept_rows).cluster
    # Dealt out in the order of x, so that every fold spans the range.
    places = np.argsort(np.argsort(np.bincount(units, x) / np.bincount(units), kind="stable"))
    folds, outcome = min(folds, len(places)), np.empty((3, fit.n))
    for fold in range(folds):
        is_held = (places % folds == fold)[units]
        try:
            with quietly():
                rest = view.refit(sample.only(np.flatnonzero(~is_held)))._view
        except ValueError as error:
            rows = listing(map(sample.label, np.flatnonzero(is_held)), 4)
            raise UnavailableError(f"the fit cannot do without fold {fold + 1} of {folds} ({rows}): {error}") from None
        own = sample.u[is_held] if sample.u is not None and fit._has_telling_u else None
        u_x = None if sample.u_x is None else sample.u_x[is_held]
        found = forward.of_fit(rest, sample.x[is_held], (int(is_held.sum()),), level, own, u_x)
        outcome[:, is_held] = judged(found, sample.y[is_held])
    title = "fitted value" if sample.x.ndim == 2 else sample.x_names[0] if sample.x_names else "x"
    return Validation._of(fit.method, level, x, outcome, n_ranges, folds=folds, _title=title)
