"""The confidence intervals of a bootstrap."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastboot._types import Array
from fastboot.engine.run import Settings, run
from fastboot.fitting.intervals import student
from fastboot.fitting.intervals.leave_out import leave_out
from fastboot.fitting.view import FitView, view_of
from fastboot.inference.interval import Interval
from fastboot.inference.replicates import _quantiles_with as quantiles_with
from fastboot.inference.replicates import bca_shares
from fastboot.inference.student import coverage_factor
from fastboot.output.notation import general
from fastboot.resampling.jobs.studentized import studentized_job

if TYPE_CHECKING:
    from fastboot.resampling.result import Bootstrap

METHODS = "percentile", "basic", "normal", "bca", "robust", "studentized"
DEGENERATE_SHARE = 0.01  # of the resamples, above which a bootstrap warns
_STUDENTIZED = 100_000  # replicates at least, however few were kept
# Below these, the percentile interval held about 90% or less in docs/intervals.md.
_FEW_GROUPS, _FEW_DOF = 15, 6.0
_FEW_PARAMETRIC_DOF = 10  # likewise, in docs/uncertain-x.md
_BY_OWN_RESIDUALS = "pairs", "wild"  # the schemes that know a row's noise only from that row


def acceleration(view: FitView, cluster: Array | None) -> Array:
    """Efron's jackknife estimate for each parameter, from closed-form leave-one-out fits."""
    shifts = leave_out(view, cluster).shifts()
    result = np.zeros(len(view.fit.params))
    for j, row in enumerate(view.root if shifts.size else ()):
        pulls = row @ shifts
        pulls -= pulls.mean()
        if largest := np.abs(pulls).max():
            pulls /= largest
            result[j] = np.sum(pulls**3) / (6 * np.sum(pulls**2) ** 1.5)
    return result


def studentized_ratios(boot: "Bootstrap") -> Array:
    """(replicates, free parameters): |t|, from the same resamples drawn again."""
    count = max(boot.n_kept, min(boot.n_resamples, _STUDENTIZED))
    return run(studentized_job(view_of(boot.fit), boot._cluster), count, count, Settings(boot.seed)).kept


def _studentized(boot: "Bootstrap", level: float) -> Interval:
    view, params, stderr = view_of(boot.fit), boot.fit.params, boot._robust.jackknife
    reach, p_value, own = np.zeros(len(params)), np.full(len(params), np.nan), student.ratios(view, stderr)
    for j, column in zip(view.free, boot._ratios.T, strict=True):
        column = column[~np.isnan(column)]
        p_value[j] = (1 + np.count_nonzero(column >= own[j])) / (1 + len(column))
        # An order statistic, since there is no interpolating towards an infinite ratio.
        rank = math.ceil(level * (len(column) + 1) - 1e-9) - 1
        if rank < len(column):
            column.partition(rank)
        reach[j] = (column[rank] if rank < len(column) else np.inf) if boot.fit.dse else 0.0
    notes = student.bias_notes(view) + _unseen_notes(boot)
    if names := student.names_where(view, np.isinf(reach)):
        notes.append(
            f"The studentized interval of {names} is unbounded, because the resamples are too few, or too many of them "
            "have too few distinct rows or groups to show any scatter: use method='robust'."
        )
    half = np.where(np.isinf(reach), 1.0, stderr) * reach
    low, high = np.clip([params - half, params + half], *view.bounds)
    figures = {"_stderr": stderr, "_p_value": p_value}
    return Interval(
        names=boot.names, low=low, high=high, level=level, method="studentized", _notes=tuple(notes), **figures
    )


def _unseen_notes(boot: "Bootstrap") -> list[str]:
    names = student.unseen_parameters(view_of(boot.fit), boot._robust) if boot.scheme in _BY_OWN_RESIDUALS else ""
    unit = "group" if boot.n_groups else "row"
    return [f"A single {unit} fixes {names}, so resampling misses its error: use method='robust'."] * bool(names)


def _shortage(boot: "Bootstrap") -> str:
    """What there is too little of, for an interval that takes the replicates' scatter as exact."""
    if boot.n_groups and boot.n_groups < _FEW_GROUPS:
        return f"{boot.n_groups} groups"
    if boot.scheme == "parametric":
        return f"{boot.fit.dof} degrees of freedom" * ((view_of(boot.fit).dof or np.inf) < _FEW_PARAMETRIC_DOF)
    if boot.scheme == "residual":
        return f"{boot.fit.dof} degrees of freedom" * (boot.fit.dof < _FEW_DOF)
    free, dof = view_of(boot.fit).free, boot._robust.dof
    names = student.names_where(view_of(boot.fit), (dof < _FEW_DOF) & np.isin(range(len(dof)), free))
    return names and f"{general(dof[free].min(), 2)} effective degrees of freedom for {names}"


def _from_replicates(boot: "Bootstrap", level: float, method: str) -> Array:
    boot._require_replicates()
    params, tails = boot.fit.params, np.array([1 - level, 1 + level]) / 2
    escapes, ends = _escapes_of(boot).T, np.empty((2, len(params)))
    accelerated = None
    if method == "bca":  # normal noise of a fixed size has no acceleration
        is_normal = boot.scheme == "parametric"
        accelerated = np.zeros(len(params)) if is_normal else acceleration(view_of(boot.fit), boot._cluster)
    for j, column in enumerate(boot.replicates.T):
        shares = tails
        if accelerated is not None:
            shares = bca_shares(np.append(column, escapes[j]), params[j], accelerated[j], tails)
        ends[:, j] = quantiles_with(column, boot._n_usable, escapes[j], shares)
    return params + (params - ends[::-1]) if method == "basic" else ends


def _escapes_of(boot: "Bootstrap") -> Array:
    return np.empty((0, len(boot.names))) if boot._escapes is None else boot._escapes


def _rivals_tail(share: float, level: float) -> bool:
    return share >= (1 - level) / 4


def _dropped_notes(boot: "Bootstrap", level: float, what: str, n_counted: int = 0) -> list[str]:
    """`n_counted` of the kept replicates that failed are allowed for."""
    share = (boot.n_kept - boot._n_usable - n_counted) / max(boot.n_kept, 1)
    cause = "were degenerate" if view_of(boot.fit).estimator else "found no minimum"
    note = f"{share:.2%} of the resamples {cause}, which rivals the tail of {what}, so that may be too narrow."
    return [note] * _rivals_tail(share, level)


def doubts_of_percentiles(boot: "Bootstrap", level: float, what: str, is_diluted: bool = False) -> list[str]:
    """Of anything worked out from the replicates. With `is_diluted`, they are only a part of its uncertainty."""
    shortage = _shortage(boot) if boot.fit.dse and (boot.n_groups or not is_diluted) else ""
    mend = "only the robust interval of a parameter allows for that" if boot.n_groups else "the fit's own is safer"
    notes = [f"With only {shortage}, {what} is too narrow: {mend}."] * bool(shortage)
    return notes + _dropped_notes(boot, level, what) * (boot._escapes is not None)


def interval_of(boot: "Bootstrap", level: float, method: str) -> tuple[Interval, list[str]]:
    """The interval, which prints every reason to doubt it, and those of them that call for a warning."""
    found, doubts = _of_method(boot, level, method)
    if boot._escapes is None:
        return found, doubts
    view, escapes, ways = view_of(boot.fit), boot._escapes, np.array([[-np.inf], [np.inf]])
    shares = np.count_nonzero(escapes == ways[:, None], axis=1) / (boot._n_usable + len(escapes))
    ends = np.where(shares >= (1 - level) / 2, ways, [found.low, found.high])
    is_open = np.isinf(ends[0]) | np.isinf(ends[1])
    note = (
        f"{len(escapes) / boot.n_kept:.2%} of the resamples found no minimum, so at this level the data leave "
        f"the interval of {student.names_where(view, is_open)} unbounded."
    )
    notes, (low, high) = [note] * bool(is_open.any()), np.where(np.isinf(ends), view.bounds, ends)
    return replace(found, low=low, high=high, _notes=(*notes, *found._notes)), notes + doubts


def _of_method(boot: "Bootstrap", level: float, method: str) -> tuple[Interval, list[str]]:
    view, fit = view_of(boot.fit), boot.fit
    if method == "studentized":
        boot._require_pairs("the studentized interval")
        found = _studentized(boot, level)
        return found, list(found._notes)
    if method == "robust":
        found = student.robust_interval(view, boot._robust, level, bool(boot.n_groups))
        return found, list(found._notes)
    doubts, remarks = student.bias_notes(view) + _unseen_notes(boot), list[str]()
    doubts += view.doubts() * (boot.scheme != "pairs")  # the others take the adjusted x for the true one
    if fit.dse and (shortage := _shortage(boot)):
        note = f"With only {shortage}, the {method} interval is too narrow: use method='robust'."
        is_urgent = method == "percentile" or 0 < (boot.n_groups or 0) < _FEW_GROUPS
        (doubts if is_urgent else remarks).append(note)
    if method == "normal":
        reach = coverage_factor(level, None) * boot.stderr
        found = student.student_interval(view, boot.stderr, np.inf, level, method, [])
        return replace(found, low=fit.params - reach, high=fit.params + reach, _notes=(*doubts, *remarks)), doubts
    low, high = _from_replicates(boot, level, method)
    # Beyond that share, the bootstrap itself has warned.
    (remarks if boot.n_degenerate > DEGENERATE_SHARE * boot.n_resamples else doubts).extend(
        _dropped_notes(boot, level, "this interval", len(_escapes_of(boot)))
    )
    if fit.dse and boot._n_usable * (1 - level) < 2:
        needed = math.ceil(20 / (1 - level))
        doubts.append(f"{boot._n_usable} replicates do not reach the tails of this interval: keep {needed:,} or more.")
    else:
        remarks += boot._few_kept_notes()
    found = Interval(names=boot.names, low=low, high=high, level=level, method=method, _notes=(*doubts, *remarks))
    return found, doubts
