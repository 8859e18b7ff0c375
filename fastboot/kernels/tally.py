"""Bookkeeping for a solved tile: replicates, moments, and the out-of-bag and jackknife sums.

A shift is a replicate's distance from the full fit in that fit's orthonormal basis. Each whole tile is
also a batch, and the scatter between batches gives the Monte Carlo errors.
"""

from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import GROUP, HALF, TILE, Lanes, dot, join, load, load_absent, mul_add, spread, store, total

TIMES_OUT, SQUARED_ERROR, SHIFT_SUM = 0, 1, 2  # columns of `Totals.rows`
VALID, BATCHES, BATCH_ERROR, BATCH_ERROR_SQUARED, PLAIN_ERROR = range(5)  # entries of `Totals.scalars`


class Totals(NamedTuple):
    """Sums over replicates. Those of two blocks merge by addition."""

    scalars: Array
    first: Array  # Σ shift
    second: Array  # Σ shift·shiftᵀ, lower triangle
    batch_cov: Array  # Σ and Σ² over batches of the covariance of `Output.back`·shift, lower triangle
    rows: Array  # per row, over the replicates that leave it out


def new_totals(n_rows: int, p: int) -> Totals:
    return Totals(np.zeros(5), np.zeros(p), np.zeros((p, p)), np.zeros((2, p, p)), np.zeros((n_rows, p + 2)))


class Output(NamedTuple):
    """Replicates are `params + scale · (back @ shift)`; the split keeps fourth powers within range."""

    params: Array
    scale: Array
    back: Array
    replicates: Array  # those to keep, from the block's first on


class Tile(NamedTuple):
    shifts: Array  # (parameters, TILE); zero where not valid
    valid: Array  # 1.0 or 0.0 per lane
    moved: Array  # scratch: back @ shifts


def new_tile(p: int) -> Tile:
    return Tile(np.zeros((p, TILE)), np.zeros(TILE), np.zeros((p, TILE)))


@stage
def _dot_rows(matrix: Array, a: int, b: int) -> float:
    value = spread(0.0, GROUP)
    for lane in range(0, TILE, GROUP):
        value = mul_add(load(matrix, (a, lane), GROUP), load(matrix, (b, lane), GROUP), value)
    return total(value)


@stage
def add_tile(tile: Tile, offset: int, remaining: int, out_of_bag: float, output: Output, totals: Totals) -> None:
    """Record a tile that starts `offset` replicates into a block with `remaining` to go."""
    shifts, valid, moved = tile
    p = len(shifts)
    count = total(load(valid, (0,), TILE))
    totals.scalars[VALID] += count
    is_batch = remaining >= TILE and count > 1
    if is_batch:
        totals.scalars[BATCHES] += 1.0
        totals.scalars[BATCH_ERROR] += out_of_bag
        totals.scalars[BATCH_ERROR_SQUARED] += out_of_bag * out_of_bag
    for a in range(p):
        totals.first[a] += total(load(shifts, (a, 0), TILE))
        for lane in range(0, TILE, HALF):
            value = spread(0.0, HALF)
            for b in range(p):
                value = mul_add(output.back[a, b], load(shifts, (b, lane), HALF), value)
            store(moved, (a, lane), value)
        origin, scale = output.params[a], output.scale[a]
        lane, n_kept = 0, min(TILE, len(output.replicates) - offset)
        while lane < n_kept:
            output.replicates[np.uint64(offset + lane), a] = origin + scale * moved[a, lane] if valid[lane] else np.nan
            lane += 1
        mean = total(load(moved, (a, 0), TILE)) / count
        for lane in range(0, TILE, GROUP):
            store(moved, (a, lane), (load(moved, (a, lane), GROUP) - mean) * load(valid, (lane,), GROUP))
        for b in range(a + 1):
            totals.second[a, b] += _dot_rows(shifts, a, b)
            if is_batch:
                cov = _dot_rows(moved, a, b) / (count - 1.0)
                totals.batch_cov[0, a, b] += cov
                totals.batch_cov[1, a, b] += cov * cov


@inline
def _absent(counts: Array, group: int, row: int) -> Lanes:
    low = join(load_absent(counts, (group, row, 0)), load_absent(counts, (group + 1, row, 0)))
    return join(low, join(load_absent(counts, (group + 2, row, 0)), load_absent(counts, (group + 3, row, 0))))


@stage
def add_out_of_bag(counts: Array, columns: Array, variance: Array, shifts: Array, rows: Array) -> float:
    """Add a linear tile's out-of-bag sums to `rows`, and return the tile's own out-of-bag error.

    Lanes to skip must have no zero count. `variance` takes squared errors back to the units of y.
    """
    p = len(shifts)
    tile_error = 0.0
    for row in range(counts.shape[1]):
        times = squared = 0.0
        for lane in range(0, TILE, HALF):
            error = spread(-columns[p, row], HALF)
            for a in range(p):
                error = mul_add(columns[a, row], load(shifts, (a, lane), HALF), error)
            absent = _absent(counts, lane // GROUP, row)
            times += total(absent)
            squared += dot(error * absent, error)
            for a in range(p):
                rows[row, np.uint64(SHIFT_SUM + a)] += dot(absent, load(shifts, (a, lane), HALF))
        squared *= variance[row]
        rows[row, TIMES_OUT] += times
        rows[row, SQUARED_ERROR] += squared
        tile_error += squared / max(times, 1.0)
    return tile_error / counts.shape[1]
