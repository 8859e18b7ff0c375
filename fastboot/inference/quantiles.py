"""Quantiles of millions of replicates, without sorting or copying them all."""

import math

import numpy as np

from fastboot._types import Array

_MANY = 20_000  # From this many values on, sorting a small pilot sample first saves time.
_TAIL = 0.1  # A quantile this far out needs a limit on one side only.


def _order_statistics(column: Array, n_valid: int, rank: int, pilot: Array) -> Array:
    """Return the order statistic at `rank` and the next. The sorted `pilot` shows which few values must be copied."""
    share = rank / n_valid
    margin = 5 * math.sqrt(share * (1 - share) * len(pilot)) + 5
    first, last = int(share * len(pilot) - margin), int(share * len(pilot) + margin)
    low, high = pilot[first] if first > 0 else -np.inf, pilot[last] if last < len(pilot) else np.inf
    if share < _TAIL:
        near, n_below = column.take(np.flatnonzero(column <= high)), 0
    elif share > 1 - _TAIL:
        near = column.take(np.flatnonzero(column >= low))
        n_below = n_valid - len(near)
    else:
        near, n_below = column[(low <= column) & (column <= high)], int(np.count_nonzero(column < low))
    if not 0 <= rank - n_below < len(near) - 1:
        near, n_below = column[~np.isnan(column)], 0
    near.partition(rank - n_below)
    return np.array([near[rank - n_below], near[rank - n_below + 1 :].min()])


def quantiles(column: Array, n_valid: int, shares: Array) -> Array:
    """Return what `numpy.nanquantile` does, for a column with `n_valid` values that are not NaN."""
    if n_valid < _MANY:
        return np.quantile(column[~np.isnan(column)], shares, overwrite_input=True)
    column, found = np.ascontiguousarray(column), np.empty(len(shares))
    pilot = np.sort(column[:: int(len(column) ** (1 / 3))])
    pilot = pilot[: np.searchsorted(pilot, np.inf, "right")]
    for at, position in enumerate(np.multiply(shares, n_valid - 1)):
        rank = min(int(position), n_valid - 2)
        (below, above), step = _order_statistics(column, n_valid, rank, pilot), position - rank
        found[at] = below + (above - below) * step if step < 0.5 else above - (above - below) * (1 - step)
    return found
