"""What leaving out each row or group does to a fit, in closed form.

The rows of a group can be turned into modes that have no leverage on one another. Each mode then acts as a row of its
own, so one set of formulas serves both.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastboot._algebra import triangle
from fastboot._types import Array
from fastboot.fitting.least_squares import LEAST_ROOM

if TYPE_CHECKING:
    from fastboot.fitting.view import FitView

_STACK_SIZE = 1 << 22
CANCELLED = 1e-6  # 1 − leverage below this has lost too many digits
_HEAVY = 1e-2  # a σ this far below the largest can take a leverage to 1 by its weight alone


class LeaveOut(NamedTuple):
    """One entry for each mode, with those of one unit (a row or a group) side by side."""

    basis: Array  # (free parameters, modes)
    residuals: Array  # weighted
    room: Array  # 1 − leverage; zero for a mode that alone fixes some parameter
    starts: Array | None  # of each group's modes; None for rows
    refitted: Array  # the units that took a refit

    @property
    def inverse_room(self) -> Array:
        """Zero where a mode is alone, since its residual then says nothing."""
        return np.divide(1.0, self.room, out=np.zeros(len(self.room)), where=self.room > 0)

    def by_unit(self, values: Array) -> Array:
        """Sums along the last axis."""
        return values if self.starts is None else np.add.reduceat(values, self.starts, axis=-1)

    def shifts(self) -> Array:
        """(free parameters, units): the fit less its refit, for each unit that it can do without."""
        pulls = self.residuals / np.where(self.room > 0, self.room, np.inf)
        return self.by_unit(self.basis * pulls)[:, self.by_unit((self.room == 0).astype(int)) == 0]


def _equal_groups(cluster: Array, p: int) -> Iterator[tuple[Array, Array]]:
    """Stacks of groups of one size: their numbers, and their rows."""
    order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for first in range(0, len(alike), step := max(1, _STACK_SIZE // (p * size))):
            groups = alike[first : first + step]
            yield groups, order[starts[groups, None] + np.arange(size)]


def _modes(basis: Array, residuals: Array, cluster: Array) -> tuple[Array, Array, Array]:
    """The basis and residuals of the modes, with the most leverage first in each group, and where each group starts."""
    counts = np.minimum(np.bincount(cluster), len(basis))
    starts, modes = np.cumsum(counts) - counts, np.empty((len(basis) + 1, counts.sum()))
    for groups, rows in _equal_groups(cluster, len(basis)):
        left, singular, right = np.linalg.svd(basis.T[rows], full_matrices=False)
        at = starts[groups, None] + np.arange(singular.shape[1])
        modes[:-1, at] = (right * singular[:, :, None]).transpose(2, 0, 1)
        modes[-1, at] = np.einsum("gnk,gn->gk", left, residuals[rows])
    return modes[:-1], modes[-1], starts


def _refit_modes(view: "FitView", rest: Array, old: Array) -> tuple[Array, Array, Array]:
    """A unit's modes, with the signs of `old`, from a factorisation of the other rows, in which nothing cancels."""
    p, count = old.shape
    system = np.hstack([rest, view.penalty_rows(), np.zeros((p + 1, p))])
    factor = triangle(system, np.ones(system.shape[1]))
    left, singular, right = np.linalg.svd(factor[:p, :p])
    left, singular, right = left.T[::-1][:count], singular[::-1][:count], right[::-1][:count]
    sizes = np.sqrt(np.maximum(1 - singular**2, 0.0)) * np.where(np.einsum("ka,ak->k", right, old) < 0, -1, 1)
    residuals = -singular * (left @ factor[:p, p]) / np.where(np.abs(sizes) > 1e-7, sizes, np.inf)
    return right.T * sizes, residuals, np.where(singular > view.rank_tolerance, singular**2, 0.0)


def leave_out(view: "FitView", cluster: Array | None = None) -> LeaveOut:
    view.require_independent_rows("a figure that judges each row by its own residual")
    rows = view.basis(spare=1)
    rows[-1] = view.weighted_residuals
    basis, residuals, starts = (rows[:-1], rows[-1], None) if cluster is None else _modes(rows[:-1], rows[-1], cluster)
    room = 1 - np.sum(basis**2, axis=0)
    units = np.arange(view.fit.n) if cluster is None else cluster
    edges = np.append(units if starts is None else starts, len(room))
    refits = {}
    for unit in np.flatnonzero(room[edges[:-1]] < CANCELLED):
        modes, is_out = slice(*edges[unit : unit + 2]), units == unit
        if abs(room[modes.start]) > 1e-12 or view.sigma[is_out].min() < _HEAVY * view.sigma.max():
            refits[int(unit)] = modes, _refit_modes(view, rows[:, ~is_out], basis[:, modes])
    room[room < LEAST_ROOM] = 0.0
    for modes, found in refits.values():
        basis[:, modes], residuals[modes], room[modes] = found
    return LeaveOut(basis, residuals, room, starts, np.array(list(refits), int))
