"""Multinomial counts for a tile of replicates, laid out as `counts[group, row, lane]`.

A byte holds a count: the chance that one exceeds 127 is below 1e-200.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.few_rows import MANY_ROWS, Comparison, draw_few, new_comparison
from fastboot.kernels.jit import kernel, pasted, stage
from fastboot.kernels.lanes import load, store
from fastboot.kernels.poisson import Poisson, draw_poisson, new_poisson
from fastboot.kernels.stream import ROWS, SIGNS, counters_at, fill_picks, fill_words, group_origin
from fastboot.kernels.tiles import GROUP, GROUPS, IN_EACH_BYTE, TILE, aligned, padded_length

_BATCH = 1024  # picks or words at a time
_BITS = np.arange(8, dtype=np.uint64)


class Tray(NamedTuple):
    """The counts of one tile, and the scratch space for drawing them. Rows in the padding hold any counts."""

    counts: Array  # (GROUPS, padded rows, GROUP)
    by_row: Array  # `counts`, with a group's eight bytes as one word
    n_units: int  # clusters, or rows if there are none
    cells: Array  # (GROUPS, padded units · GROUP): the units' counts; `counts` itself without clusters
    by_unit: Array  # `cells` as words
    cluster: Array  # each row's cluster; empty without clusters
    picks: Array  # room for a chunk of rows in one group
    words: Array
    left: Array  # draws that each lane has still to make
    poisson: Poisson
    comparison: Comparison


def new_tray(n_rows: int, cluster: Array | None = None) -> Tray:
    n = n_rows if cluster is None else int(cluster.max()) + 1
    by_row = aligned(GROUPS, padded_length(n_rows), dtype=np.uint64)
    by_unit = by_row if cluster is None else aligned(GROUPS, padded_length(n), dtype=np.uint64)
    picks = aligned(2 * _BATCH, dtype=np.uint32)
    return Tray(
        by_row.view(np.uint8).reshape(GROUPS, -1, GROUP),
        by_row,
        n,
        by_unit.view(np.uint8),
        by_unit,
        np.empty(0, np.int64) if cluster is None else cluster.astype(np.int64),
        picks,
        picks.view(np.uint64),
        np.empty(GROUP, np.int64),
        new_poisson(n * (n >= MANY_ROWS)),
        new_comparison(n * (n < MANY_ROWS)),
    )


@stage
def _top_up(key: np.uint64, first: int, n: int, left: Array, picks: Array, cells: Array) -> None:
    """Make each lane's remaining draws. The lanes of a group take them from one sequence, in turn."""
    wanted = lane = 0
    for each in range(GROUP):
        if left[each] < 0:  # under one time in 700: too many, so start from none
            left[each] = n
            for row in range(n):
                cells[row * GROUP + each] = 0
        wanted += left[each]
    for start in range(0, wanted, _BATCH):
        at, length = 0, min(_BATCH, wanted - start)
        fill_picks(key, counters_at(first, ROWS, group_origin(first) + start // 2), np.uint32(n), length, picks)
        while at < length:
            taken = min(left[lane], length - at)
            for i in range(uint64(at), uint64(at + taken)):
                cells[uint64(picks[i]) * uint64(GROUP) + uint64(lane)] += 1
            left[lane] -= taken
            at, lane = at + taken, lane + (left[lane] == 0)


@pasted
def _copy_to_rows(tray: Tray) -> None:
    """Give each row the count of its cluster."""
    for group in range(GROUPS):
        for row in range(len(tray.cluster)):
            tray.by_row[group, uint64(row)] = tray.by_unit[group, uint64(tray.cluster[row])]


@pasted
def draw_counts(key: np.uint64, first: int, tray: Tray) -> None:
    """Fill the tray for the tile that starts at replicate `first`."""
    if tray.n_units < MANY_ROWS:
        draw_few(key, first, tray.comparison, tray.by_unit)
    else:
        for group in range(GROUPS):
            replicate, cells = first + group * GROUP, tray.cells[group]
            draw_poisson(key, replicate, tray.n_units, (cells, tray.by_unit[group]), tray.poisson, tray.left)
            _top_up(key, replicate, tray.n_units, tray.left, tray.picks, cells)
    _copy_to_rows(tray)


@stage
def draw_coins(key: np.uint64, first: int, tray: Tray) -> None:
    """Likewise, with 0 or 1 for each row or cluster."""
    # A word serves eight rows: a byte for each lane, a bit for each row.
    n_words = (tray.n_units + 7) // 8
    for start in range(0, GROUPS * n_words, _BATCH):
        length = min(_BATCH, GROUPS * n_words - start)
        fill_words(key, counters_at(first, SIGNS, start), length, tray.words)
        for i in range(length):
            row, group = divmod(start + i, GROUPS)
            store(tray.by_unit, (group, 8 * row), tray.words[i] >> load(_BITS, (0,), 8) & IN_EACH_BYTE)
    _copy_to_rows(tray)


@kernel
def export_counts(key: np.uint64, start: int, tray: Tray, out: Array) -> None:
    """`out[b, row]` for the replicates from `start` on."""
    for b in range(len(out)):
        slot = (start + b) % TILE
        if slot == 0 or b == 0:
            draw_counts(key, start + b - slot, tray)
        for row in range(out.shape[1]):
            out[b, row] = tray.counts[slot // GROUP, row, slot % GROUP]
