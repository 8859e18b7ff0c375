"""The digits of a fit's parameters that are worth publishing."""

import math

import numpy as np

from fastboot import _checks
from fastboot._algebra import EPS, row_lengths
from fastboot._errors import UnavailableError, names_where
from fastboot._result import ByName, Result, keeps_cautions
from fastboot._spelling import argument
from fastboot._types import Array, Values
from fastboot.cautions.caution import Caution, warn_of
from fastboot.cautions.predictions import left_unrounded, rounded_predictions, rounding_damage
from fastboot.fitting import report
from fastboot.fitting.curve_result import calibration_of, classical_cautions, curve_cautions, heading_of, parameters_of
from fastboot.fitting.fit import Fit, has_rows, rows_of
from fastboot.fitting.predictions import forward
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.rows import FittedRows
from fastboot.output.notation import general, leading_place, round_at, shortest
from fastboot.output.record import saved
from fastboot.output.schema import require
from fastboot.output.tables import Report, Table
from fastboot.reporting.fewest import short_sets, total_digits
from fastboot.reporting.refit import Refit, dse_at, least_dse
from fastboot.reporting.sequential import round_sequentially

STRATEGIES = "sequential", "fewest", "uncertainty", "sensitivity"
ORDERS = "relative", "reverse"
_WITH_REFITS = "sequential", "fewest"  # In these strategies the other parameters make up for each one's rounding.


class Rounded(ByName, Result, saved_as="rounded"):
    """Rounded parameters, from `round_parameters`. The uncertainties are those of the original fit."""

    fit: Fit = saved("finite p", of="params")  #: The fit whose parameters were rounded.
    params: Array = saved("finite p")  #: The rounded parameters.
    dse: float = saved("spread")  #: The dimensionless standard error of the fit with the rounded parameters.
    strategy: str  #: How they were rounded: "sequential", "fewest", "uncertainty" or "sensitivity".
    _ALSO_IN_DICT = "names text n_digits u95 sensitivity center"

    def _check_loaded(self) -> None:
        require(has_rows(self.fit), "its fit has no rows")

    def _named_values(self) -> tuple[tuple[str, ...], Array]:
        return self.names, self.params

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return self.fit.names

    @property
    def text(self) -> tuple[str, ...]:
        """Each parameter in decimal. Parsed back, these are exactly `params`."""
        return tuple(str(shortest(value)) for value in self.params)

    @property
    def n_digits(self) -> int:
        """The number of significant digits in all the parameters, without trailing zeros."""
        return total_digits(self.params)

    @property
    def u95(self) -> Array:
        """The 95% uncertainty of each parameter in the original fit."""
        return parameters_of(self.fit).u95

    @property
    def sensitivity(self) -> Array:
        """The sensitivity of each parameter in the original fit: the most that it can be rounded alone without harm."""
        return self.fit.sensitivity

    @property
    def center(self) -> float | Array | None:
        """What a centred model subtracts from x. It is never rounded."""
        return getattr(self.fit, "center", None)

    @keeps_cautions
    def predict(self, x: Values, *, level: float = 0.95, u: Values = None, u_x: Values = None) -> Prediction:
        """Predict what a reader of the rounded parameters would compute, with the original fit's uncertainties."""
        calibration = calibration_of(self.fit)
        found = forward.for_user(calibration, x, level, u, u_x, self.params)
        warn_of(curve_cautions(self.fit))
        if self.fit.dse:
            unrounded = calibration.curve.values_at(calibration.variables.inputs(x)[0])
            warn_of(rounded_predictions(np.ravel(found.value) - unrounded, np.ravel(found.u)))
        return found

    def _deferred_checks(self) -> list[Caution]:
        return classical_cautions(self.fit)

    def _main_table(self) -> Table:
        return report.parameter_table(parameters_of(self.fit), self.sensitivity, self.params)

    def _exported_table(self) -> Table:
        return report.with_centres(self._main_table(), parameters_of(self.fit))

    def _report(self) -> Report:
        outcome = f"{self.n_digits} digits, dse {general(self.dse)} (unrounded: {general(self.fit.dse)})"
        return [*heading_of(self.fit), f"Rounding ({self.strategy}): {outcome}", self._main_table()]


def _finite_dse_at(rows: FittedRows, params: Array) -> float:
    """Return the dse that other parameters give, or infinity if the model fails there."""
    dse = dse_at(rows, params)
    return dse if np.isfinite(dse) else np.inf


def _round_each(rows: FittedRows, strategy: str, digits: int) -> Array:
    """Round each parameter alone, at its uncertainty or at its sensitivity."""
    state, params = Refit.of(rows), rows.parameters.values.copy()
    # In a perfect fit, rounding error stands in for the scatter.
    if strategy == "uncertainty":
        limits = rows.parameters.u95 if rows.dse else state.u95
    else:
        limits = rows.sensitivity_at(rows.dse or state.dse)
    for j in state.free:
        params[j] = round_at(params[j], leading_place(limits[j]) - digits + 1) if limits[j] else params[j]
    return np.clip(params, *rows.parameters.bounds)


def _fewest(rows: FittedRows, order: str, digits: int, max_dse: float | None) -> Array:
    """Search for the shortest parameters that are within their uncertainties, and keep the dse within `max_dse`."""
    sequential, state, fitted = round_sequentially(rows, order, digits), Refit.of(rows), rows.parameters.values
    if max_dse is None:
        max_dse = _finite_dse_at(rows, sequential)
    elif max_dse < rows.dse:
        raise ValueError(f"{argument('max_dse', max_dse)} is below the unrounded fit's own dse, {rows.dse!r}")
    u95 = rows.parameters.u95 if rows.dse else state.u95
    limits = np.clip(fitted + np.outer([-1, 1], u95), *rows.parameters.bounds)

    def is_allowed(params: Array) -> bool:
        return bool((np.abs(params - fitted) <= u95).all()) and _finite_dse_at(rows, params) <= max_dse

    candidates = [sequential, *short_sets(state, limits, min(max_dse, 1e150) ** 2 * rows.dof)]
    if not any(map(is_allowed, candidates)):
        candidates += [round_sequentially(rows, order, more) for more in (1, 2, 3, 5, 8)]
    return next(filter(is_allowed, sorted(candidates, key=total_digits)), fitted)


def _damage(rows: FittedRows, dse: float, strategy: str, max_dse: float | None) -> list[Caution]:
    """Return a caution if rounded parameters have left the fit's joint 95% confidence region, or exceed `max_dse`."""
    from scipy.special import chdtri, fdtri

    parameters, p = rows.parameters, rows.n - rows.dof
    limit = p * fdtri(p, rows.dof, 0.95) if parameters.dof else chdtri(p, 0.05)
    rise = Refit.of(rows).dse * math.sqrt(limit / rows.dof)
    if dse <= (max_dse or math.hypot(least_dse(rows), rise)):
        return []
    spacing = EPS * np.abs(parameters.values) * rows.n**0.5
    too_fine = names_where(parameters.names, 10 * spacing * rows.slope_sizes > least_dse(rows))
    return rounding_damage(rows.dse, dse, too_fine, strategy in _WITH_REFITS, bool(max_dse))


@keeps_cautions
def round_parameters(
    fit: Fit, *, strategy: str = "sequential", order: str = "relative", digits: int = 1, max_dse: float | None = None
) -> Rounded:
    """Round a fit's parameters to few digits, without spoiling its predictions.

    Parameters
    ----------
    fit : a result of `fit` or `fit_nonlinear`.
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
    if not has_rows(fit):
        raise UnavailableError("rounding is judged by the fit to the rows, and a published calibration has none")
    strategy, order = _checks.choice(strategy, "strategy", STRATEGIES), _checks.choice(order, "order", ORDERS)
    digits = _checks.whole_number(digits, "digits", 1, 17)
    rows = rows_of(fit)
    if max_dse is not None and strategy != "fewest":
        raise ValueError(f"{argument('max_dse')} goes with {argument('strategy', 'fewest')} only")
    warn_of(classical_cautions(fit))
    # This is how far correlation inflates each uncertainty. Near 1/EPS, none is left once the others are fixed.
    inflation = row_lengths(rows.parameters.root) * rows.slope_sizes * fit.n**0.5
    if strategy in _WITH_REFITS and (lost := names_where(fit.names, inflation > 0.01 / EPS)):
        warn_of(left_unrounded(lost))
        return Rounded(fit=fit, params=fit.params, dse=_finite_dse_at(rows, fit.params), strategy=strategy)
    if strategy == "fewest":
        params = _fewest(rows, order, digits, None if max_dse is None else _checks.positive(max_dse, "max_dse"))
    elif strategy == "sequential":
        params = round_sequentially(rows, order, digits)
    else:
        params = _round_each(rows, strategy, digits)
    dse = _finite_dse_at(rows, params)
    warn_of(_damage(rows, dse, strategy, max_dse))
    return Rounded(fit=fit, params=params + 0.0, dse=dse, strategy=strategy)  # Adding zero turns −0.0 into 0.0.
