"""The jackknife behind BCa: a statistic without each unit in turn, in linear time or n log n."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.inference.jackknife import acceleration, influence_values
from fastboot.kernels.random.strata import Design
from fastboot.kernels.statistics.ranks import add_concordance

_MOST_SINGLY, _POOLED_LOTS = 1000, 200  # where there is no closed form


class Lots(NamedTuple):
    """What is left out together."""

    lot: Array | None  # of each row, numbered stratum by stratum; None if each row is its own, −1 if in none
    bounds: Array  # the first lot of each stratum, and then their number

    def totals(self, terms: Array) -> Array:
        return terms if self.lot is None else np.bincount(self.lot, terms, self.bounds[-1])

    def rest(self, terms: Array) -> Array:
        """The sum without each lot. Taking it off the total would cancel where one lot outweighs the others."""
        totals, out = self.totals(terms), np.zeros(self.bounds[-1])
        np.cumsum(totals[:-1], out=out[1:])
        out[:-1] += np.cumsum(totals[:0:-1])[::-1]
        return out

    def n_left(self, n: int) -> Array:
        return np.array(n - 1) if self.lot is None else n - np.bincount(self.lot)


def _cut(design: Design, place: Array, lengths: Array, counts: Array, lot_at: Callable[..., Array]) -> Lots:
    sizes, bounds = np.diff(design.bounds), np.concatenate([[0], np.cumsum(counts)])
    within = lot_at(place - np.repeat(design.bounds[:-1], sizes), np.repeat(lengths, sizes))
    lot = np.where(within < np.repeat(counts, sizes), within + np.repeat(bounds[:-1], sizes), -1)
    return Lots(lot if design.unit is None else lot[design.unit], bounds)


def lots_of(design: Design) -> Lots:
    """The units, or for a series stretches of one mean block."""
    if not design.block:
        return Lots(design.unit, design.bounds)
    sizes = np.diff(design.bounds)
    counts = np.minimum(np.maximum(sizes // design.block, 2), sizes).astype(np.int64)
    return _cut(design, np.arange(design.n_rows), sizes / counts, counts, lambda at, by: (at / by).astype(np.int64))


def shuffled(bounds: Array) -> Array:
    """A fixed permutation that keeps everything in its stratum."""
    order = np.random.RandomState(0).permutation(bounds[-1])  # this generator's draws never change
    return order[np.argsort(np.searchsorted(bounds, order, "right"), kind="stable")]


def few_lots(design: Design) -> Lots:
    """Like `lots_of`, but many are pooled at random. The acceleration is a skewness of their sum, which that keeps."""
    lot, bounds = lots_of(design)
    if bounds[-1] <= _MOST_SINGLY:
        return Lots(np.arange(design.n_rows) if lot is None else lot, bounds)
    sizes = np.diff(bounds)
    lengths = np.clip(sizes // 8, 1, -(-bounds[-1] // _POOLED_LOTS))
    return _cut(Design(design.n_rows, bounds, lot), shuffled(bounds), lengths, sizes // lengths, np.floor_divide)


def one_by_one(statistic: Callable[[Array], Array], lots: Lots) -> Array:
    """`statistic` gets a mask of the rows that stay."""
    assert lots.lot is not None
    return np.array([statistic(lots.lot != lot) for lot in range(lots.bounds[-1])])


def covariation(x: Array, y: Array, lots: Lots) -> Array:
    """Σ (x − x̄)(y − ȳ) without each lot, of columns that are centred on their medians."""
    return lots.rest(x * y) - lots.rest(x) * lots.rest(y) / lots.n_left(len(x))


class _Remainder:
    """A sorted column without each lot."""

    def __init__(self, column: Array, lots: Lots) -> None:
        order = np.argsort(column)
        self.values, self.lot = column[order], order if lots.lot is None else lots.lot[order]
        sizes = np.bincount(self.lot)
        self.n_left = len(column) - sizes
        self.others_below = np.empty(len(column), np.int64)  # rows of other lots below each row
        places = np.argsort(self.lot, kind="stable")
        self.others_below[places] = places - np.arange(len(column)) + np.repeat(np.cumsum(sizes) - sizes, sizes)

    def place(self, rank: Array) -> Array:
        """Where in the whole column the row stands that has this rank among the remaining ones."""
        return rank + np.bincount(self.lot, self.others_below <= rank[self.lot]).astype(np.int64)


def quantile(column: Array, share: float, lots: Lots) -> Array:
    rest = _Remainder(column, lots)
    position = share * (rest.n_left - 1)
    rank = position.astype(np.int64)
    low, high = (rest.values[rest.place(at)] for at in (rank, np.minimum(rank + 1, rest.n_left - 1)))
    return low + (position - rank) * (high - low)


def trimmed_mean(column: Array, share: float, lots: Lots) -> Array:
    rest, middle, places = _Remainder(column, lots), len(column) // 2, np.arange(len(column))
    cut, centred = (share * rest.n_left).astype(np.int64), rest.values - rest.values[middle]
    first, last = rest.place(cut), rest.place(rest.n_left - cut - 1)
    # Sums from the middle outwards, so that the outliers that are trimmed cost no digits.
    running = np.concatenate([-np.cumsum(centred[:middle][::-1])[::-1], [0.0], np.cumsum(centred[middle:])])
    own = np.bincount(rest.lot, centred * ((first[rest.lot] <= places) & (places <= last[rest.lot])))
    return rest.values[middle] + (running[last + 1] - running[first] - own) / (rest.n_left - 2 * cut)


def levels(column: Array) -> Array:
    """Each row's number among the distinct values, from 0."""
    return np.unique(column, return_inverse=True)[1].astype(np.int64)


def _signed_sums(level: Array, terms: Array | None) -> Array:
    """For each row, the terms of the rows above it less those of the rows below."""
    totals = np.bincount(level, terms)
    return (totals.sum() + totals - 2 * np.cumsum(totals))[level]


def centred_ranks(level: Array) -> Array:
    return -0.5 * _signed_sums(level, None)


def spearman(x: Array, y: Array) -> Array:
    """Without each row, from the `levels`. Leaving a row out moves every other centred rank half a step towards it."""
    n, order, a, b = len(x), np.argsort(x).astype(np.int64), centred_ranks(x), centred_ranks(y)
    below, above = np.zeros((2, n), np.int64)
    for walk, out in (order, below), (order[::-1].copy(), above):
        add_concordance(walk, x, y + 1, np.zeros(y.max() + 2, np.int64), out)
    products = np.sum(a * b) - a * b - (_signed_sums(y, a) + _signed_sums(x, b)) / 2 + (below - above) / 4

    def squares(level: Array) -> Array:
        ties = np.bincount(level).astype(float)
        own = ties[level]
        whole = np.sum(ties * (n - ties) * (n + ties))  # n³ − Σ t³, without the cancellation
        return (whole - 3 * (n - own) * (n + own - 1)) / 12

    return products / np.sqrt(squares(x) * squares(y))


def acceleration_of(parts: Sequence[tuple[Array, Array]]) -> float:
    if not all(np.isfinite(values).any() for values, _ in parts):
        return np.nan
    return acceleration(*(influence_values(values, bounds) for values, bounds in parts))
