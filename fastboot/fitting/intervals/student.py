"""Intervals that are a multiple of a standard error, and the reasons to doubt them."""

from typing import TYPE_CHECKING

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._errors import listing
from fastboot._types import Array
from fastboot.fitting.intervals.robust import Robust
from fastboot.inference.interval import Interval
from fastboot.inference.student import coverage_factors

if TYPE_CHECKING:
    from fastboot.fitting.view import FitView

_MOST_BIAS = 0.5  # in standard errors; this much takes 95% down to 92%
_MOST_PRIOR = 0.2  # share of a parameter's posterior variance
_MOST_UNSEEN = 0.1


def ratios(view: "FitView", stderr: Array) -> Array:
    """Each parameter's distance from zero, in standard errors."""
    sizes = np.abs(view.fit.params)
    out = np.divide(sizes, stderr, out=np.where(sizes > 0, np.inf, 0.0), where=stderr > 0)
    return np.where(view.root.any(axis=1), out, np.nan)


def student_interval(
    view: "FitView", stderr: Array, dof: Array | float, level: float, method: str, notes: list[str]
) -> Interval:
    from scipy.special import stdtr

    fit, dof = view.fit, np.broadcast_to(dof, len(stderr)).astype(float)
    reach = coverage_factors(level, dof) * stderr
    low, high = np.clip([fit.params - reach, fit.params + reach], *view.bounds)
    figures = {"_stderr": stderr, "_dof": dof, "_p_value": 2 * stdtr(dof, -ratios(view, stderr))}
    return Interval(names=fit.names, low=low, high=high, level=level, method=method, _notes=tuple(notes), **figures)


def t_interval(view: "FitView", level: float) -> Interval:
    return student_interval(view, view.fit.stderr, view.dof or np.inf, level, "t", bias_notes(view) + view.doubts())


def robust_interval(view: "FitView", found: Robust, level: float, is_grouped: bool) -> Interval:
    if view.why_rows_depend:
        return t_interval(view, level)
    notes = bias_notes(view)
    if names := unseen_parameters(view, found):
        kind = "group" if is_grouped else "row"
        notes.append(
            f"A single {kind} fixes {names}, and its residuals say nothing of that error: the interval takes it to be "
            + ("as noisy as the rest, with no error that its rows share." if is_grouped else "as noisy as the rest.")
        )
    return student_interval(view, found.stderr, found.dof, level, "robust", notes)


def names_where(view: "FitView", flags: Array) -> str:
    return listing(view.fit.names[j] for j in np.flatnonzero(flags))


def unseen_parameters(view: "FitView", found: Robust) -> str:
    return names_where(view, found.unseen > _MOST_UNSEEN) if view.fit.dse else ""


def bias_notes(view: "FitView") -> list[str]:
    """Of errors that no interval allows for."""
    return shrinkage_notes(view) + view.biases()


def shrinkage_notes(view: "FitView") -> list[str]:
    """Where a penalty has moved a parameter by much of its uncertainty, or could have without the data showing it."""
    penalty = view.penalty_rows()
    if not penalty.size:
        return []
    lengths = row_lengths(view.root)
    pulls = view.root / np.where(lengths > 0, lengths, 1.0)[:, None] @ penalty[:-1]
    from_prior, bias = np.sum(pulls**2, axis=1), np.abs(pulls @ penalty[-1]) * lengths
    is_shrunk = (from_prior > _MOST_PRIOR) | (bias > _MOST_BIAS * view.fit.stderr)
    note = (
        f"The penalty shrinks {names_where(view, is_shrunk)}, and no interval allows for that bias, "
        "so theirs may hold the truth far less often than claimed."
    )
    return [note] * bool(is_shrunk.any())
