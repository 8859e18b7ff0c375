"""Bookkeeping for a solved tile: replicates, moments, and the out-of-bag and jackknife sums.

A shift is a replicate's distance from the full fit in that fit's orthonormal basis. Each whole tile is
also a batch, and the scatter between batches gives the Monte Carlo errors.
"""

import math
from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import (
    GROUP,
    TILE,
    WIDE,
    Lanes,
    aligned,
    dot,
    join,
    load,
    mul_add,
    spread,
    store,
    total,
    where_absent,
)

TIMES_OUT, SQUARED_ERROR, SHIFT_SUM = 0, 1, 2  # columns of `Totals.rows`
VALID, BATCHES, BATCH_ERROR, BATCH_ERROR_SQUARED, PLAIN_ERROR = range(5)  # entries of `Totals.scalars`
_HALF = TILE // 2


class Totals(NamedTuple):
    """Sums over replicates. Those of two blocks merge by addition."""

    scalars: Array
    first: Array  # Σ shift
    second: Array  # Σ shift·shiftᵀ, lower triangle
    batch_cov: Array  # Σ and Σ² over batches of the covariance of `Output.back`·shift, lower triangle
    rows: Array  # per row, over the replicates that leave it out


def _shapes(n_rows: int, p: int) -> list[tuple[int, ...]]:
    return [(5,), (p,), (p, p), (2, p, p), (n_rows, p + 2)]


def totals_size(n_rows: int, p: int) -> int:
    return sum(map(math.prod, _shapes(n_rows, p)))


def totals_in(flat: Array, p: int) -> Totals:
    """Views of one flat array, which is what the engine merges."""
    parts, offset = [], 0
    for shape in _shapes((len(flat) - totals_size(0, p)) // (p + 2), p):
        size = math.prod(shape)
        parts.append(flat[offset : offset + size].reshape(shape))
        offset += size
    return Totals(*parts)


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
    return Tile(aligned(p, TILE), aligned(TILE), aligned(p, TILE))


@stage
def drop_lane(lane: int, tile: Tile) -> None:
    """Keep a lane out of every sum."""
    tile.valid[lane] = 0.0
    for a in range(len(tile.shifts)):
        tile.shifts[a, lane] = 0.0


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
        for b in range(a + 1):
            totals.second[a, b] += dot(load(shifts, (a, 0), TILE), load(shifts, (b, 0), TILE))
        for lane in range(0, TILE, WIDE):
            value = spread(0.0, WIDE)
            for b in range(p):
                value = mul_add(output.back[a, b], load(shifts, (b, lane), WIDE), value)
            store(moved, (a, lane), value)
        origin, scale = output.params[a], output.scale[a]
        lane, n_kept = 0, min(TILE, len(output.replicates) - offset)
        while lane < n_kept:
            output.replicates[np.uint64(offset + lane), a] = origin + scale * moved[a, lane] if valid[lane] else np.nan
            lane += 1
        mean = total(load(moved, (a, 0), TILE)) / count
        for lane in range(0, TILE, GROUP):
            store(moved, (a, lane), (load(moved, (a, lane), GROUP) - mean) * load(valid, (lane,), GROUP))
        for b in range(a + 1 if is_batch else 0):
            cov = dot(load(moved, (a, 0), TILE), load(moved, (b, 0), TILE)) / (count - 1.0)
            totals.batch_cov[0, a, b] += cov
            totals.batch_cov[1, a, b] += cov * cov


@inline
def _errors(columns: Array, row: int, shifts: Array, lane: int) -> Lanes:
    error = spread(-columns[len(shifts), row], _HALF)
    for a in range(len(shifts)):
        error = mul_add(columns[a, row], load(shifts, (a, lane), _HALF), error)
    return error


@inline
def add_row(counts: Array, row: int, error: Lanes, variance: float, tile: Tile, rows: Array) -> float:
    """Add one row's out-of-bag sums, and return its mean squared error over this tile.

    `variance` takes squared errors back to the units of y.
    """
    absent = where_absent(counts, (0, row, 0), load(tile.valid, (0,), TILE))
    times, squared = total(absent), dot(error * absent, error) * variance
    rows[row, TIMES_OUT] += times
    rows[row, SQUARED_ERROR] += squared
    for a in range(rows.shape[1] - SHIFT_SUM):
        rows[row, np.uint64(SHIFT_SUM + a)] += dot(absent, load(tile.shifts, (a, 0), TILE))
    return squared / max(times, 1.0)


@stage
def add_out_of_bag(counts: Array, columns: Array, variance: Array, tile: Tile, rows: Array) -> float:
    """Add a linear tile's out-of-bag sums to `rows`, and return the tile's own out-of-bag error."""
    tile_error = 0.0
    for row in range(len(rows)):
        low = _errors(columns, row, tile.shifts, np.int64(0))
        error = join(low, _errors(columns, row, tile.shifts, np.int64(_HALF)))
        tile_error += add_row(counts, row, error, variance[row], tile, rows)
    return tile_error / counts.shape[1]
