"""Multinomial counts for a tile of replicates, laid out as `counts[group, row, lane]`.

A byte holds a count: the chance that one exceeds 255 is below 1e-500.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, kernel, stage
from fastboot.kernels.lanes import GROUP, GROUPS, TILE, aligned, wide_product
from fastboot.kernels.stream import (
    ROW_BLOCK_STEP,
    ROWS,
    SIGNS,
    SPLIT,
    fill_unbiased,
    fill_words,
    packing,
    uniform,
    word_at,
)

ROW_BLOCK = 3072  # a group's counts for this many rows stay in the first-level cache


class Tray(NamedTuple):
    """The counts of one tile, and the scratch space for drawing them."""

    counts: Array  # (GROUPS, rows, GROUP)
    cells: Array  # flat counts per cluster; `counts` itself without clusters
    by_row: Array  # `counts`, a group's eight bytes as one word
    by_cluster: Array  # `cells` likewise
    cluster: Array  # each row's cluster; empty without clusters
    words: Array
    quota: Array  # per lane: draws in this block of rows, draws left


def new_tray(n_rows: int, cluster: Array | None = None) -> Tray:
    counts = np.empty((GROUPS, n_rows, GROUP), np.uint8)
    if cluster is None or not len(cluster):
        cluster, unit_counts = np.empty(0, np.int64), counts
    else:
        unit_counts = np.empty((GROUPS, cluster.max() + 1, GROUP), np.uint8)
    # At five draws or more to a word, this leaves room for five times a block's expected draws.
    words = aligned(min(n_rows, ROW_BLOCK) + 2, GROUP, dtype=np.uint64)
    cells = unit_counts.reshape(-1)
    by_row = counts.reshape(-1).view(np.uint64)
    return Tray(counts, cells, by_row, cells.view(np.uint64), cluster, words, np.empty((2, GROUP), np.int64))


@stage
def binomial(key: np.uint64, replicate: int, purpose: int, n: int, p: float) -> int:
    """An exact binomial variate by transformed rejection (Hörmann 1993), for n·p and n·(1 − p) above 10."""
    flipped = p > 0.5
    p = 1.0 - p if flipped else p
    deviation = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = math.floor((n + 1) * p)
    index = int64(0)
    while True:
        u = uniform(word_at(key, replicate, purpose, index)) - 0.5
        v = uniform(word_at(key, replicate, purpose, index + 1))
        index += 2
        margin = 0.5 - abs(u)
        k = math.floor((2.0 * a / margin + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            break
        log_ratio = math.lgamma(mode + 1.0) + math.lgamma(n - mode + 1.0) - math.lgamma(k + 1.0)
        log_ratio += (k - mode) * math.log(p / (1.0 - p)) - math.lgamma(n - k + 1.0)
        if math.log(v * (2.83 + 5.1 / b) * deviation / (a / (margin * margin) + b)) <= log_ratio:
            break
    return n - k if flipped else k


@inline
def _count_one(counts: Array, origin: np.uint64, bound: np.uint64, word: np.uint64) -> np.uint64:
    row, rest = wide_product(word, bound)
    counts[origin + row * uint64(GROUP)] += np.uint8(1)
    return rest


@stage
def _scatter(words: Array, per_word: int, quota: Array, bound: np.uint64, counts: Array) -> None:
    """Count `quota[0, lane]` draws per lane into one group's flat `counts`."""
    shared = quota[0, 0]
    for lane in range(GROUP):
        shared = min(shared, quota[0, lane])
    index, left = 0, shared
    while left > 0:
        # Eight chains of multiplications run side by side, in registers.
        a, b, c, d = words[index, 0], words[index, 1], words[index, 2], words[index, 3]
        e, f, g, h = words[index, 4], words[index, 5], words[index, 6], words[index, 7]
        for _ in range(min(per_word, left)):
            a, b = _count_one(counts, uint64(0), bound, a), _count_one(counts, uint64(1), bound, b)
            c, d = _count_one(counts, uint64(2), bound, c), _count_one(counts, uint64(3), bound, d)
            e, f = _count_one(counts, uint64(4), bound, e), _count_one(counts, uint64(5), bound, f)
            g, h = _count_one(counts, uint64(6), bound, g), _count_one(counts, uint64(7), bound, h)
        index, left = index + 1, left - per_word
    for lane in range(GROUP):
        if quota[0, lane] > shared:
            for index in range(shared // per_word, (quota[0, lane] + per_word - 1) // per_word):
                word = words[index, lane]
                for draw in range(index * per_word, min((index + 1) * per_word, quota[0, lane])):
                    word = _count_one(counts, uint64(lane), bound, word) if draw >= shared else word * bound


@stage
def _copy_to_rows(tray: Tray) -> None:
    """Give each row the count of its cluster."""
    n_rows, n_clusters = len(tray.cluster), len(tray.cells) // TILE
    for group in range(GROUPS):
        for row in range(n_rows):
            cell = uint64(group * n_clusters + tray.cluster[row])
            tray.by_row[uint64(group * n_rows + row)] = tray.by_cluster[cell]


@stage
def draw_counts(key: np.uint64, first: int, tray: Tray) -> None:
    """Fill the tray for the replicates from `first` on."""
    n, quota = len(tray.cells) // TILE, tray.quota
    n_blocks = (n + ROW_BLOCK - 1) // ROW_BLOCK
    bound, pack = 0, (1, uint64(1), uint64(0))
    for group in range(GROUPS):
        replicate, start = first + group * GROUP, 0
        for lane in range(GROUP):
            quota[1, lane] = n
        for block in range(n_blocks):
            last = block == n_blocks - 1
            stop = n if last else n * (block + 1) // n_blocks
            if stop - start != bound:
                bound = stop - start
                pack = packing(bound)
            most = 0
            for lane in range(GROUP):
                draws = quota[1, lane]
                if not last:
                    purpose = SPLIT + block * ROW_BLOCK_STEP
                    draws = binomial(key, replicate + lane, purpose, draws, bound / (n - start))
                quota[0, lane], quota[1, lane], most = draws, quota[1, lane] - draws, max(most, draws)
            n_words = (most + pack[0] - 1) // pack[0]
            fill_unbiased(key, replicate, ROWS + block * ROW_BLOCK_STEP, n_words, pack, tray.words)
            cells = tray.cells[(group * n + start) * GROUP : (group * n + stop) * GROUP]
            for cell in range(len(cells)):
                cells[cell] = 0
            _scatter(tray.words, pack[0], quota, uint64(bound), cells)
            start = stop
    _copy_to_rows(tray)


@stage
def draw_coins(key: np.uint64, first: int, tray: Tray) -> None:
    """Fill the tray with 0 or 1 per row or cluster, for the tile that starts at replicate `first`."""
    n = len(tray.cells) // TILE
    for block, start in enumerate(range(0, n, ROW_BLOCK)):
        length = min(ROW_BLOCK, n - start)
        # A word serves eight rows of one group: a byte for each lane, a bit for each row.
        fill_words(key, first // GROUP, SIGNS + block * ROW_BLOCK_STEP, (length + 7) >> 3, tray.words)
        for group in range(GROUPS):
            for row in range(length):
                bits = tray.words[uint64(row >> 3), group] >> uint64(row & 7)
                tray.by_cluster[uint64(group * n + start + row)] = bits & uint64(0x0101010101010101)
    _copy_to_rows(tray)


@kernel
def export_counts(key: np.uint64, start: int, tray: Tray, out: Array) -> None:
    """`out[b, row]` for the replicates from `start` on."""
    for b in range(len(out)):
        slot = b % TILE
        if slot == 0:
            draw_counts(key, start + b, tray)
        for row in range(out.shape[1]):
            out[b, row] = tray.counts[slot // GROUP, row, slot % GROUP]
