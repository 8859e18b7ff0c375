"""The resampling schemes, and the bootstrap of a linear fit whose design stays fixed."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.counts import Tray, draw_coins, draw_counts, new_tray
from fastboot.kernels.jit import kernel, pasted, stage
from fastboot.kernels.lanes import load_weights, spread, store
from fastboot.kernels.stream import PICKS, counters_for, fill_picks
from fastboot.kernels.sums import CHUNK, ONES, add_sums, pairs_with
from fastboot.kernels.tally import Output, Tile, Totals, add_tile, drop_lane
from fastboot.kernels.tiles import GROUP, GROUPS, IN_EACH_BYTE, TILE, aligned

SCHEMES = "pairs", "residual", "wild"
PAIRS, RESIDUAL, WILD = range(3)


class Source(NamedTuple):
    """Where resamples come from. A resample gives each row a count and a target: its distance from the fit."""

    scheme: int
    residuals: Array
    tray: Tray
    noise: Array  # (GROUPS, rows, GROUP): the targets, unless they are just `residuals`


def new_source(scheme: int, residuals: Array, cluster: Array | None, noise_rows: int) -> Source:
    noise = aligned(GROUPS, 0 if scheme == PAIRS else noise_rows, GROUP)
    return Source(scheme, residuals, new_tray(len(residuals), cluster), noise)


@stage
def _draw_residuals(key: np.uint64, first: int, start: int, source: Source, offset: int) -> None:
    """Resample the residuals for one chunk of rows from `start` on, into `noise[:, offset:]`."""
    n, picks = len(source.residuals), source.tray.picks
    length = min(CHUNK, n - start)
    for group in range(GROUPS):
        fill_picks(key, counters_for(first + group * GROUP, PICKS, n, start), np.uint32(n), length * GROUP, picks)
        for i in range(length):
            for lane in range(GROUP):
                source.noise[group, uint64(offset + i), lane] = source.residuals[picks[uint64(i * GROUP + lane)]]


@pasted
def draw_tile(key: np.uint64, first: int, source: Source) -> None:
    """Counts and targets of a whole tile, under any scheme."""
    n, counts = len(source.residuals), source.tray.counts
    if source.scheme == PAIRS:
        draw_counts(key, first, source.tray)
        return
    if source.scheme == RESIDUAL:
        for start in range(0, n, CHUNK):
            _draw_residuals(key, first, start, source, start)
    else:
        draw_coins(key, first, source.tray)
        for group in range(GROUPS):
            for row in range(n):
                sign = load_weights(counts, (group, row, 0), GROUP) * 2.0 - 1.0
                store(source.noise, (group, row, 0), sign * source.residuals[row])
    for group in range(GROUPS):
        for row in range(n):
            source.tray.by_row[group, row] = IN_EACH_BYTE


@stage
def target_at(source: Source, row: int, lane: int) -> float:
    return source.residuals[row] if source.scheme == PAIRS else source.noise[lane // GROUP, row, lane % GROUP]


class Projection(NamedTuple):
    """With the design fixed the shift is linear in the noise: `base` plus the sums over `pairs`."""

    columns: Array
    pairs: Array
    base: Array


def new_projection(scheme: int, basis: Array, residuals: Array) -> Projection:
    """A penalty pulls towards the fit here, so that the replicates are not shrunk a second time."""
    p = len(basis)
    if scheme == RESIDUAL:
        return Projection(basis, pairs_with(p, ONES), np.zeros(p))
    # A sign is 2·coin − 1.
    base = -np.einsum("an,n->a", basis, residuals)
    return Projection(np.vstack([basis, 2 * residuals]), pairs_with(p, p), base)


@kernel
def fixed_design_block(
    key: np.uint64,
    start: int,
    stop: int,
    work: tuple[Projection, Source, Array, Tile],
    output: Output,
    totals: Totals,
) -> None:
    (columns, pairs, base), source, products, tile = work
    n = len(source.residuals)
    for first in range(start, stop, TILE):
        for a in range(len(base)):
            store(tile.shifts, (a, 0), spread(base[a], TILE))
        if source.scheme == WILD:
            draw_coins(key, first, source.tray)
            add_sums(source.tray.counts, columns, (np.int64(0), n), pairs, products, tile.shifts)
        else:
            for row in range(0, n, CHUNK):
                _draw_residuals(key, first, row, source, np.int64(0))
                add_sums(source.noise, columns, (row, min(CHUNK, n - row)), pairs, products, tile.shifts)
        store(tile.valid, (0,), spread(1.0, TILE))
        for lane in range(stop - first, TILE):
            drop_lane(lane, tile)
        add_tile(tile, first - start, stop - first, 0.0, output, totals)
