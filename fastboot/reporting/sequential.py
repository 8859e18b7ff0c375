"""Sequential rounding and refitting (Le Roy 1998, Section IV)."""

from fastboot._types import Array
from fastboot.fitting.rows import FittedRows
from fastboot.output.notation import leading_place, round_at
from fastboot.reporting.refit import Refit

_MOST_DIGITS = 17


def _limit(state: Refit, j: int) -> float:
    """Return the uncertainty or sensitivity at whose first digit parameter j is rounded."""
    u95 = float(state.u95[j])
    if len(state.free) > 1:
        return u95
    # Nothing is left to make up for the last one, so its sensitivity as the only free parameter counts too.
    return min(u95, float(state.rows.sensitivity_at(state.dse)[j]) * len(state.rows.parameters.free)) or u95


def round_sequentially(rows: FittedRows, order: str, digits: int) -> Array:
    """Round the parameters one at a time, refitting the rest after each, and return them all."""
    state = Refit.of(rows)
    while state.free:
        j = state.most_uncertain() if order == "relative" else state.free[-1]
        value, place = float(state.params[j]), leading_place(_limit(state, j)) - digits + 1
        # Where a nonlinear model or a bound rules out the rounded value, it gets another digit.
        tries = dict.fromkeys(round_at(value, place - extra) for extra in range(_MOST_DIGITS))
        refits = (state.fixed(j, rounded) for rounded in tries)
        state = next(filter(None, refits), None) or state.linearly_fixed(j, value)
    return state.params
