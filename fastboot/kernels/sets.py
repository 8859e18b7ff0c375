"""Synthetic data sets for ranking: rows drawn with replacement, and their targets perturbed."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import GROUP, Lanes, aligned, load, rint, store
from fastboot.kernels.stream import NORMALS, PICKS, ROW_BLOCK_STEP, U_DIGITS, Y_DIGITS, fill_words, packing
from fastboot.kernels.variates import BATCH, draw_picks, new_words, normal_pair


class Sets(NamedTuple):
    """The reference data, and one group of sets drawn from it."""

    y: Array
    u: Array  # zeros for no perturbation
    is_perturbed: bool
    resolution: float  # the one in force; 0 for none
    n_fine: int  # steps of `resolution` in one step of the data's own: 10 ** extra digits
    rows: Array  # (size, GROUP)
    targets: Array  # likewise, with a spare row
    spreads: Array  # the u of one batch
    digits: Array
    words: Array


def new_sets(y: Array, u: Array | None, resolution: float, extra_digits: int, size: int) -> Sets:
    rows, digits = aligned(size, GROUP, dtype=np.uint64), aligned(BATCH, GROUP, dtype=np.uint64)
    scratch = rows, aligned(size + 1, GROUP), aligned(BATCH, GROUP), digits, new_words()
    u_or_zeros = np.zeros(len(y)) if u is None else u.copy()
    return Sets(y.copy(), u_or_zeros, u is not None, resolution, 10**extra_digits, *scratch)


@stage
def _add_digits(key: np.uint64, first: int, purpose: int, sets: Sets, values: Array) -> None:
    digits = sets.digits[: len(values)]
    draw_picks(key, first, purpose, (sets.n_fine, packing(sets.n_fine)), sets.words, digits)
    for i in range(len(values)):
        for lane in range(GROUP):
            values[i, lane] += (np.int64(digits[i, lane]) - sets.n_fine // 2) * sets.resolution


@inline
def _perturb(sets: Sets, start: int, i: int, normal: Lanes) -> None:
    noise = normal * load(sets.spreads, (i, 0), GROUP)
    if sets.resolution:
        noise = rint(noise * (1.0 / sets.resolution)) * sets.resolution
    store(sets.targets, (start + i, 0), load(sets.targets, (start + i, 0), GROUP) + noise)


@stage
def draw_sets(key: np.uint64, first: int, bounded: tuple, sets: Sets) -> None:
    """Draw the group of sets from `first` on. `bounded` is the number of rows and its `packing`."""
    for batch, start in enumerate(range(0, len(sets.rows), BATCH)):
        rows, field = sets.rows[start : start + BATCH], batch * ROW_BLOCK_STEP
        targets = sets.targets[start : start + len(rows)]
        draw_picks(key, first, PICKS + field, bounded, sets.words, rows)
        for i in range(len(rows)):
            for lane in range(GROUP):
                row = rows[uint64(i), lane]
                targets[uint64(i), lane], sets.spreads[uint64(i), lane] = sets.y[row], sets.u[row]
        if sets.n_fine > 1:
            _add_digits(key, first, Y_DIGITS + field, sets, targets)
            _add_digits(key, first, U_DIGITS + field, sets, sets.spreads[: len(rows)])
        if sets.is_perturbed:
            n_words = (len(rows) + 1) >> 1
            fill_words(key, first, NORMALS + field, n_words, sets.words)
            for index in range(n_words):
                even, odd = normal_pair(load(sets.words, (index, 0), GROUP))
                _perturb(sets, start, 2 * index, even)
                _perturb(sets, start, 2 * index + 1, odd)
