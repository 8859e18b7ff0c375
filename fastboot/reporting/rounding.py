"""The digits of a fit's parameters that are worth publishing."""

import math

import numpy as np

from fastboot import _checks
from fastboot._algebra import EPS, row_lengths
from fastboot._errors import UnavailableError, listing, warn
from fastboot._result import ByName, Result
from fastboot._types import Array, Values
from fastboot.fitting import report
from fastboot.fitting.fit import Fit
from fastboot.fitting.predictions import forward
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.scatter.new_rows import check_intervals
from fastboot.fitting.view import view_of
from fastboot.output.notation import general, leading_place, round_at, shortest
from fastboot.output.record import saved
from fastboot.output.tables import Report, Table, numbers, render
from fastboot.reporting.fewest import short_sets, total_digits
from fastboot.reporting.refit import Refit, least_dse
from fastboot.reporting.sequential import round_sequentially

STRATEGIES = "sequential", "fewest", "uncertainty", "sensitivity"
ORDERS = "relative", "reverse"
_BEYOND_DOUBLES = "double precision cannot carry the digits that {} would need; centre or rescale x"


class Rounded(ByName, Result, saved_as="rounded"):
    """Rounded parameters, from `round_parameters`. The uncertainties are those of the original fit."""

    fit: Fit = saved("finite p", of="params")
    params: Array = saved("finite p")
    dse: float = saved("spread")  #: of the rounded parameters
    strategy: str
    _ALSO_IN_DICT = "names text n_digits u95 sensitivity center"

    def _named_values(self) -> tuple[tuple[str, ...], Array]:
        return self.names, self.params

    @property
    def names(self) -> tuple[str, ...]:
        return self.fit.names

    @property
    def text(self) -> tuple[str, ...]:
        """Each parameter in decimal. Parsed back, these are exactly `params`."""
        return tuple(str(shortest(value)) for value in self.params)

    @property
    def n_digits(self) -> int:
        """Significant digits without trailing zeros, over all parameters."""
        return total_digits(self.params)

    @property
    def u95(self) -> Array:
        return self.fit.u95

    @property
    def sensitivity(self) -> Array:
        return self.fit.sensitivity

    @property
    def center(self) -> float | Array | None:
        """What a centred model subtracts from x. It is never rounded."""
        return getattr(self.fit, "center", None)

    def predict(self, x: Values, *, level: float = 0.95, u: Values = None, u_x: Values = None) -> Prediction:
        """What a reader of the rounded parameters would compute, with the uncertainties of the original fit."""
        view = view_of(self.fit)
        (inputs, shape), u = view.inputs(x), view.sample.new_u(u)
        with np.errstate(over="ignore", invalid="ignore"):
            found = forward.of_parameters(view, self.params, inputs, shape, level, u, u_x)
        check_intervals(view, u, found.u)
        if (
            self.fit.dse
            and (np.abs(np.ravel(found.value) - view.values_at(inputs, None)) > 0.5 * np.ravel(found.u)).any()
        ):
            warn("rounding has moved these predictions by over half their uncertainty: keep more digits")
        return found

    def _table(self) -> Table:
        return report.table_of(self.fit, "value", numbers(self.params, shortest))

    def table(self, format: str = "text") -> str:
        """The parameters, and any centre, as "text", "markdown", "latex", "csv" or "html"."""
        return render(report.with_centres(view_of(self.fit), self._table()), format)

    def _report(self) -> Report:
        outcome = f"{self.n_digits} digits, dse {general(self.dse)} (unrounded: {general(self.fit.dse)})"
        return [*view_of(self.fit).description(), f"Rounding ({self.strategy}): {outcome}", self._table()]


def _dse_at(fit: Fit, params: Array) -> float:
    dse = view_of(fit).dse_at(params)
    return dse if np.isfinite(dse) else np.inf


def _round_each(fit: Fit, strategy: str, digits: int) -> Array:
    state, params = Refit.of(fit), fit.params.copy()
    limits = fit.u95 if strategy == "uncertainty" else fit.sensitivity
    if not fit.dse:  # rounding error stands in for the scatter
        limits = state.u95 if strategy == "uncertainty" else view_of(fit).sensitivity_at(state.dse)
    for j in state.free:
        params[j] = round_at(params[j], leading_place(limits[j]) - digits + 1) if limits[j] else params[j]
    return np.clip(params, *view_of(fit).bounds)


def _fewest(fit: Fit, order: str, digits: int, max_dse: float | None) -> Array:
    sequential, state = round_sequentially(fit, order, digits), Refit.of(fit)
    if max_dse is None:
        max_dse = _dse_at(fit, sequential)
    elif max_dse < fit.dse:
        raise ValueError(f"max_dse={max_dse!r} is below the unrounded fit's own dse, {fit.dse!r}")
    reach = fit.u95 if fit.dse else state.u95
    limits = np.clip(fit.params + np.outer([-1, 1], reach), *view_of(fit).bounds)

    def is_allowed(params: Array) -> bool:
        return bool((np.abs(params - fit.params) <= reach).all()) and _dse_at(fit, params) <= max_dse

    candidates = [sequential, *short_sets(state, limits, min(max_dse, 1e150) ** 2 * fit.dof)]
    if not any(map(is_allowed, candidates)):
        candidates += [round_sequentially(fit, order, more) for more in (1, 2, 3, 5, 8)]
    return next(filter(is_allowed, sorted(candidates, key=total_digits)), fit.params)


def _check_damage(rounded: Rounded, max_dse: float | None) -> None:
    """Warn if the rounded set has left the fit's joint 95% confidence region, or is above `max_dse`."""
    from scipy.special import chdtri, fdtri

    fit = rounded.fit
    p = fit.n - fit.dof
    limit = p * fdtri(p, fit.dof, 0.95) if view_of(fit).dof else chdtri(p, 0.05)
    rise = Refit.of(fit).dse * math.sqrt(limit / fit.dof)
    if rounded.dse <= (max_dse or math.hypot(least_dse(fit), rise)):
        return
    spacing = EPS * np.abs(fit.params) * fit.n**0.5
    if too_fine := listing(
        fit.names[j] for j in np.flatnonzero(10 * spacing * view_of(fit).slope_sizes > least_dse(fit))
    ):
        cause = _BEYOND_DOUBLES.format(too_fine)
    elif rounded.strategy in ("uncertainty", "sensitivity"):
        cause = "the parameters are correlated, so use strategy='sequential'"
    else:
        cause = "raise max_dse" if max_dse else "raise digits"
    warn(f"rounding damages the fit, taking its dse from {general(fit.dse, 4)} to {general(rounded.dse, 4)}: {cause}")


def round_parameters(
    fit: Fit, *, strategy: str = "sequential", order: str = "relative", digits: int = 1, max_dse: float | None = None
) -> Rounded:
    """Round a fit's parameters to few digits, without spoiling its predictions.

    Parameters
    ----------
    fit : from `fit` or `fit_nonlinear`.
    strategy : "sequential" rounds one parameter at a time and refits the rest; "fewest" searches for the
        shortest set; "uncertainty" and "sensitivity" round each parameter alone, at its `u95` or `sensitivity`.
    order : for "sequential", "relative" (the largest relative uncertainty first) or "reverse" (last to first).
    digits : the digit of the uncertainty or sensitivity at which to round.
    max_dse : for "fewest", the highest dse allowed; by default what "sequential" reaches.

    Returns
    -------
    A `Rounded`, with the parameters as numbers and as text, and the dse that they give.

    >>> import fastboot as fb
    >>> line = fb.fit([101, 102, 103, 104, 105], [2.1, 3.9, 6.2, 7.8, 10.1])
    >>> round_parameters(line).text
    ('-200', '2.0002')
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must come from fit or fit_nonlinear, not be a {type(fit).__name__}")
    if not view_of(fit).has_rows:
        raise UnavailableError("rounding is judged by the fit to the rows, and a published calibration has none")
    strategy, order = _checks.choice(strategy, "strategy", STRATEGIES), _checks.choice(order, "order", ORDERS)
    digits = _checks.whole_number(digits, "digits", 1, 17)
    if max_dse is not None and strategy != "fewest":
        raise ValueError("max_dse goes with strategy='fewest' only")
    # How far correlation inflates each uncertainty. Near 1/EPS, nothing is left of it once the others are fixed.
    inflation = row_lengths(view_of(fit).root) * view_of(fit).slope_sizes * fit.n**0.5
    if strategy in ("sequential", "fewest") and (lost := np.flatnonzero(inflation > 0.01 / EPS)).size:
        warn(f"the parameters are left unrounded: {_BEYOND_DOUBLES.format(listing(fit.names[j] for j in lost))}")
        return Rounded(fit=fit, params=fit.params, dse=_dse_at(fit, fit.params), strategy=strategy)
    if strategy == "fewest":
        params = _fewest(fit, order, digits, None if max_dse is None else _checks.positive(max_dse, "max_dse"))
    else:
        params = (
            round_sequentially(fit, order, digits) if strategy == "sequential" else _round_each(fit, strategy, digits)
        )
    rounded = Rounded(fit=fit, params=params + 0.0, dse=_dse_at(fit, params), strategy=strategy)
    _check_damage(rounded, max_dse)
    return rounded
