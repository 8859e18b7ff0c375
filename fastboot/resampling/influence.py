"""How far each row or group bends a fit: the jackknife-after-bootstrap."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError, listing
from fastboot._result import Result
from fastboot._types import Array
from fastboot.cautions.caution import Caution
from fastboot.fitting.linear.model import rmpv_of, rmpv_without_each
from fastboot.fitting.linear.problem import LinearRecipe
from fastboot.fitting.plot import chosen_parameters
from fastboot.fitting.rows import FittedRows
from fastboot.inputs.groups import Groups
from fastboot.inputs.sample import Sample
from fastboot.output import plots
from fastboot.output.notation import general
from fastboot.output.record import derived, saved
from fastboot.output.schema import require, require_groups
from fastboot.output.tables import Report, Table, numbers
from fastboot.resampling.jobs.units import residual_unit
from fastboot.resampling.sums import Sums

_SHOWN_MOST = 10
_LABELLED_MOST = 5


def _shares(sizes: Array) -> Array:
    """Return each size as a share of the total along the first axis, which leaves NaN out."""
    total = np.nansum(sizes, axis=0)
    return sizes / np.where(total > 0, total, 1.0)


class Influence(Result, saved_as="influence"):
    """How far each row moves a fit. Arrays have an entry for each row, which is NaN if it was never out of bag."""

    names: tuple[str, ...] = saved("text p")  #: The names of the parameters.
    #: The fit's row labels. If it has none and rows were dropped, these are their numbers in the user's table.
    labels: tuple[str, ...] | None = saved("text n")
    #: The mean of the replicates that leave the row out, with shape (rows, parameters).
    params: Array = saved("real n p")
    #: The row's share of all the moves of each parameter, with shape (rows, parameters).
    param_shift: Array = saved("spread n p")
    score: Array = saved("spread n")  #: The row's share of all the moves of the curve.
    _rmpv: Array | None = saved("spread n")
    groups: tuple[str, ...] | None = None  #: The names of the groups, if the bootstrap drew groups.
    _cluster: Array | None = saved("count n", default=None)
    # The RMPV without each of the leading groups, in the order of `group_order`.
    _group_rmpv: Array | None = saved("spread m", default=None)
    _ALSO_IN_DICT = "rmpv order group_score group_order"

    def _check_loaded(self) -> None:
        require(len(self.score) and (self.groups is None) == (self._cluster is None), "its rows or groups are missing")
        if self._cluster is not None:
            require_groups(self._cluster, len(self.score), self.groups)
        n_leading = 0 if self._rmpv is None else min(len(self.groups or ()), _SHOWN_MOST)
        require(np.size(() if self._group_rmpv is None else self._group_rmpv) == n_leading, "a group lacks its RMPV")

    @property
    def rmpv(self) -> Array:
        """The RMPV with each row removed."""
        if self._rmpv is None:
            raise UnavailableError("this needs a linear model without collinear columns or fixed parameters")
        return self._rmpv

    @derived
    def order(self) -> Array:
        """Positions of the rows, the most influential first. Rows that the fit cannot do without lead."""
        is_needed = np.zeros(len(self.score), bool) if self._rmpv is None else np.isnan(self._rmpv)
        return np.argsort(-np.where(is_needed & np.isnan(self.score), np.inf, self.score), kind="stable")

    def _clusters(self) -> Array:
        if self._cluster is None:
            raise UnavailableError("this bootstrap drew rows, not groups")
        return self._cluster

    @derived
    def group_score(self) -> Array:
        """For each of `groups`, its share of all the moves of the curve."""
        return _shares(self.score[np.unique(self._clusters(), return_index=True)[1]])

    @derived
    def group_order(self) -> Array:
        """Positions in `groups`, the most influential first. Groups that the fit cannot do without lead."""
        return np.argsort(-np.nan_to_num(self.group_score, nan=np.inf), kind="stable")

    def rows(self, group: Any) -> Array:
        """Return the positions of a group's rows, for `Fit.without`."""
        cluster, names = self._clusters(), self.groups or ()
        if str(group) not in names:
            raise ValueError(f"no group is named {str(group)!r}: the groups are {listing(names)}")
        return np.flatnonzero(cluster == names.index(str(group)))

    def _units(self) -> tuple[str, Sequence[Any], Array, Array]:
        """Return the word for what was resampled, "row" or "group", with their names, scores and order."""
        if self.groups:
            return "group", self.groups, self.group_score, self.group_order
        return "row", self.labels or range(len(self.score)), self.score, self.order

    def _report(self, most: int | None = _SHOWN_MOST) -> Report:
        unit, names, scores, order = self._units()
        leading = order[:most]
        columns: dict[str, Iterable[str]] = {unit: [str(names[at]) for at in leading]}
        if self.groups:
            columns["rows"] = numbers(np.bincount(self._clusters())[leading], "{:,}".format)
        columns["score"] = numbers(scores[leading], lambda score: "unknown" if np.isnan(score) else f"{score:.1%}")
        if self._rmpv is not None:
            rmpv = self._rmpv[leading] if self._group_rmpv is None else self._group_rmpv[:most]
            blanks = [""] * (len(leading) - len(rmpv))  # Only the leading groups were refitted.
            columns["RMPV without it"] = [*numbers(rmpv, lambda value: general(value, 4)), *blanks]
        title = f"Most influential {unit}s (an even share of the score is {general(100 / len(scores), 2)}%)"
        return [title, Table.of(columns)]

    def plot(self, ax: Any = None, *, top: int | None = None, kind: str = "influence", parameters: Any = None) -> Any:
        """Draw the influence of the rows or groups on `ax`. Return that Axes, or for "shifts" an array of them.

        Parameters
        ----------
        top : how many to label; by default those with over twice an even share of the score, and five at most.
        kind : "influence" is the RMPV without each row against its score, or each group's score. "shifts" has a panel
            for its share of each parameter's moves too.
        parameters : for "shifts", the names, positions or slice of those to draw.
        """
        unit, names, scores, order = self._units()
        if top is None:
            top = min(int(np.count_nonzero(~(scores <= 2 / len(scores)))), _LABELLED_MOST)
        labelled = {int(at): str(names[at]) for at in order[: _checks.whole_number(top, "top", 0)]}
        rmpv = None if self.groups else self._rmpv
        if _checks.choice(kind, "kind", ("influence", "shifts")) == "influence":
            if parameters is not None:
                raise ValueError("parameters goes with kind='shifts'")
            return plots.influence(ax, scores, rmpv, labelled, unit)
        shares = self.param_shift
        if self.groups:
            shares = _shares(shares[np.unique(self._clusters(), return_index=True)[1]])
        moving = np.flatnonzero(np.nansum(shares, axis=0))
        chosen = chosen_parameters(parameters, self.names, moving if moving.size else range(len(self.names)))
        return plots.shifts(ax, [self.names[j] for j in chosen], shares.T[chosen], scores, rmpv, labelled)


def _rmpv_with(sample: Sample, is_kept: Array, recipe: LinearRecipe) -> float:
    """Return the RMPV of the rows that are kept, or NaN if they do not determine the model."""
    try:
        return rmpv_of(sample.take(np.flatnonzero(is_kept)), recipe)
    except UnavailableError:
        return np.nan


def influence_of(
    rows: FittedRows, sums: Sums, groups: Groups | None, recipe: LinearRecipe | None, cautions: list[Caution]
) -> Influence:
    """Work out the influence from a bootstrap's sums. A linear fit has a `recipe`, which its RMPV needs."""
    # The order in memory is fixed, so that a result that was saved or pickled rounds the same way.
    shifts = np.divide(sums.shift_sum, np.where(sums.times_out > 0, sums.times_out, np.nan)[:, None], order="C")
    root, moves = residual_unit(rows) * rows.parameters.root, shifts - sums.mean
    slopes = rows.basis() * rows.sigma
    squares = np.einsum("na,na->n", moves @ (slopes @ slopes.T), moves)
    try:
        rmpv = None if recipe is None else rmpv_without_each(rows.sample, recipe)
    except UnavailableError:
        rmpv = None
    found = Influence(
        names=rows.parameters.names,
        labels=rows.sample.row_names,
        params=rows.parameters.values + shifts @ root.T,
        param_shift=_shares(np.abs(moves @ root.T)),
        score=_shares(np.sqrt(np.maximum(squares, 0.0))),
        groups=None if groups is None else groups.names,
        _rmpv=rmpv,
        _cluster=None if groups is None else groups.cluster,
        _cautions=tuple(cautions),
    )
    if groups is None or recipe is None or rmpv is None:
        return found
    leading = [_rmpv_with(rows.sample, groups.cluster != group, recipe) for group in found.group_order[:_SHOWN_MOST]]
    return replace(found, _group_rmpv=np.array(leading))
