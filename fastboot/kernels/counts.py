"""Multinomial counts for a tile of replicates, laid out as `counts[group, row, lane]`.

A byte holds a count: the chance that one exceeds 127 is below 1e-200.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from fastboot._types import Array
from fastboot.kernels.few_rows import MANY_ROWS, Comparison, draw_few, new_comparison
from fastboot.kernels.jit import inline, kernel, pasted, stage
from fastboot.kernels.lanes import wide_product
from fastboot.kernels.poisson import BLOCK, Poisson, draw_poisson, new_poisson
from fastboot.kernels.stream import ROW_BLOCK_STEP, ROWS, SIGNS, Packing, fill_shared_words, fill_unbiased, packing
from fastboot.kernels.tiles import GROUP, GROUPS, TILE, aligned
from fastboot.kernels.variates import new_words

_WORDS = 256  # of one replicate at a time; part of the stream's definition
_SPARE_ROWS = 32  # vector code runs past the last row


class Tray(NamedTuple):
    """The counts of one tile, and the scratch space for drawing them."""

    counts: Array  # (GROUPS, rows, GROUP)
    by_row: Array  # `counts` flat, with a group's eight bytes as one word
    cells: Array  # flat counts per cluster; `counts` itself without clusters
    by_cluster: Array  # `cells` as words
    cluster: Array  # each row's cluster; empty without clusters
    pack: Packing  # its bound is the number of rows or clusters
    words: Array
    left: Array  # draws that each lane has still to make
    poisson: Poisson
    comparison: Comparison


def new_tray(n_rows: int, cluster: Array | None = None) -> Tray:
    n = n_rows if cluster is None else int(cluster.max()) + 1
    by_row = aligned(GROUPS * n_rows + _SPARE_ROWS, dtype=np.uint64)
    by_cluster = by_row if cluster is None else aligned(GROUPS * n + _SPARE_ROWS, dtype=np.uint64)
    counts = by_row[:-_SPARE_ROWS].view(np.uint8).reshape(GROUPS, n_rows, GROUP)
    clusters = np.empty(0, np.int64) if cluster is None else cluster.astype(np.int64)
    scratch = new_words(1, _WORDS), np.empty(GROUP, np.int64), new_poisson(n * (n >= MANY_ROWS))
    return Tray(
        counts,
        by_row,
        by_cluster.view(np.uint8),
        by_cluster,
        clusters,
        packing(n),
        *scratch,
        new_comparison(n * (n < MANY_ROWS)),
    )


@inline
def _count_one(cells: Array, lane: np.uint64, bound: np.uint64, word: np.uint64, is_wanted: bool) -> np.uint64:
    row, rest = wide_product(word, bound)
    cells[lane + row * uint64(GROUP)] += np.uint8(is_wanted)
    return rest


@stage
def _scatter(words: Array, pack: Packing, n_draws: int, left: Array, cells: Array) -> None:
    """Count `left[lane]` draws, and `n_draws` at most, in each lane of one group's `cells`."""
    bound = pack.bound
    for index, first in enumerate(range(0, n_draws, pack.per_word)):
        # Eight chains of multiplications run side by side, in registers.
        a, b, c, d = words[index, 0], words[index, 1], words[index, 2], words[index, 3]
        e, f, g, h = words[index, 4], words[index, 5], words[index, 6], words[index, 7]
        for draw in range(first, min(first + pack.per_word, n_draws)):
            a = _count_one(cells, uint64(0), bound, a, draw < left[0])
            b = _count_one(cells, uint64(1), bound, b, draw < left[1])
            c = _count_one(cells, uint64(2), bound, c, draw < left[2])
            d = _count_one(cells, uint64(3), bound, d, draw < left[3])
            e = _count_one(cells, uint64(4), bound, e, draw < left[4])
            f = _count_one(cells, uint64(5), bound, f, draw < left[5])
            g = _count_one(cells, uint64(6), bound, g, draw < left[6])
            h = _count_one(cells, uint64(7), bound, h, draw < left[7])


@pasted
def _draw_many(key: np.uint64, first: int, tray: Tray) -> None:
    pack, left, n = tray.pack, tray.left, int64(tray.pack.bound)
    for group in range(GROUPS):
        replicate, cells = first + group * GROUP, tray.cells[group * n * GROUP :]
        for lane in range(GROUP):
            left[lane] = n
        draw_poisson(key, replicate // GROUP, n, (cells, tray.by_cluster[group * n :]), tray.poisson, left)
        most = 0
        for lane in range(GROUP):
            if left[lane] < 0:  # one time in 700: too many, so start from none
                left[lane] = n
                for row in range(n):
                    cells[row * GROUP + lane] = 0
            most = max(most, left[lane])
        for block, done in enumerate(range(0, most, _WORDS * pack.per_word)):
            n_draws = min(most - done, _WORDS * pack.per_word)
            n_words = (n_draws + pack.per_word - 1) // pack.per_word
            fill_unbiased(key, replicate, ROWS + block * ROW_BLOCK_STEP, n_words, pack, tray.words)
            _scatter(tray.words[0], pack, n_draws, left, cells)
            for lane in range(GROUP):
                left[lane] -= n_draws


@pasted
def _copy_to_rows(tray: Tray) -> None:
    """Give each row the count of its cluster."""
    n_rows, n_clusters = len(tray.cluster), int64(tray.pack.bound)
    for group in range(GROUPS):
        for row in range(n_rows):
            cell = uint64(group * n_clusters + tray.cluster[row])
            tray.by_row[uint64(group * n_rows + row)] = tray.by_cluster[cell]


@pasted
def draw_counts(key: np.uint64, first: int, tray: Tray) -> None:
    """Fill the tray for the tile that starts at replicate `first`, a multiple of `GROUP`."""
    if len(tray.poisson.steps):
        _draw_many(key, first, tray)
    else:
        draw_few(key, first, tray.pack, tray.comparison, tray.by_cluster)
    _copy_to_rows(tray)


@stage
def draw_coins(key: np.uint64, first: int, tray: Tray) -> None:
    """Likewise, with 0 or 1 for each row or cluster."""
    n, words = int64(tray.pack.bound), tray.poisson.words
    for group in range(GROUPS):
        for block, start in enumerate(range(0, n, BLOCK)):
            length = min(BLOCK, n - start)
            # A word serves eight rows: a byte for each lane, a bit for each row.
            fill_shared_words(key, first // GROUP + group, SIGNS + block * ROW_BLOCK_STEP, (length + 7) >> 3, words)
            for row in range(length):
                bits = words[uint64(row >> 3)] >> uint64(row & 7)
                tray.by_cluster[uint64(group * n + start + row)] = bits & uint64(0x0101010101010101)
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
