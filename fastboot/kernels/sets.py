"""Synthetic data sets for ranking: rows drawn with replacement, and their targets perturbed."""

from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.kernels.jit import inline, pasted, stage
from fastboot.kernels.lanes import Lanes, load, rint, store
from fastboot.kernels.stream import NORMALS, PICKS, ROW_BLOCK_STEP, U_DIGITS, Y_DIGITS, Packing, fill_words, packing
from fastboot.kernels.tiles import GROUP, aligned
from fastboot.kernels.variates import BATCH, FOUR_GROUPS, draw_picks, new_picks, new_words, normal_pair


class Sets(NamedTuple):
    """The reference data, and some groups of sets drawn from it, as `[group, point, lane]`."""

    y: Array
    u: Array  # zeros for no perturbation
    is_perturbed: bool
    resolution: float  # the one in force; 0 for none
    row_pack: Packing
    digit_pack: Packing  # its bound is 10 ** extra digits
    size: int
    rows: Array  # these two have spare points
    targets: Array
    spreads: Array  # the u of one batch
    digits: Array
    words: Array


class Group(NamedTuple):
    """One group of sets, as `[point, lane]`."""

    rows: Array
    targets: Array


def new_sets(y: Array, u: Array | None, resolution: float, extra_digits: int, size: int, n_groups: int) -> Sets:
    room, u_or_zeros = -(-size // 8) * 8, np.zeros(len(y)) if u is None else u.copy()
    drawn, batch = (new_picks(n_groups, room), aligned(n_groups, room, GROUP)), min(room, BATCH)
    scratch = aligned(n_groups, batch, GROUP), new_picks(n_groups, batch), new_words(n_groups, batch)
    packs = packing(len(y)), packing(10**extra_digits)
    return Sets(y.copy(), u_or_zeros, u is not None, resolution, *packs, size, *drawn, *scratch)


@inline
def group_of(sets: Sets, group: int) -> Group:
    return Group(sets.rows[group][: sets.size], sets.targets[group][: sets.size])


@stage
def _add_digits(key: np.uint64, first: int, purpose: int, sets: Sets, values: Array, span: tuple[int, int]) -> None:
    (start, length), middle = span, np.int64(sets.digit_pack.bound) // 2
    draw_picks(key, first, purpose, sets.digit_pack, sets.words, sets.digits, (np.int64(0), length))
    for group in range(len(values)):
        for i in range(length):
            for lane in range(GROUP):
                values[group, start + i, lane] += (np.int64(sets.digits[group, i, lane]) - middle) * sets.resolution


@stage
def _look_up(rows: Array, y: Array, u: Array, targets: Array, spreads: Array) -> None:
    for i in range(len(rows)):
        for lane in range(GROUP):
            targets[i, lane], spreads[i, lane] = y[rows[i, lane]], u[rows[i, lane]]


@inline
def _perturb(sets: Sets, group: int, start: int, i: int, normal: Lanes) -> None:
    noise = normal * load(sets.spreads, (group, i, 0), FOUR_GROUPS)
    if sets.resolution:
        noise = rint(noise * (1.0 / sets.resolution)) * sets.resolution
    store(sets.targets, (group, start + i, 0), load(sets.targets, (group, start + i, 0), FOUR_GROUPS) + noise)


@pasted
def draw_sets(key: np.uint64, first: int, sets: Sets) -> None:
    """Draw the sets from number `first` on."""
    for batch, start in enumerate(range(0, sets.size, BATCH)):
        length, field = min(BATCH, sets.size - start), batch * ROW_BLOCK_STEP
        draw_picks(key, first, PICKS + field, sets.row_pack, sets.words, sets.rows, (start, length))
        for group in range(len(sets.rows)):
            rows, targets = sets.rows[group][start : start + length], sets.targets[group][start:]
            _look_up(rows, sets.y, sets.u, targets, sets.spreads[group])
        if sets.digit_pack.bound > 1:
            _add_digits(key, first, Y_DIGITS + field, sets, sets.targets, (start, length))
            _add_digits(key, first, U_DIGITS + field, sets, sets.spreads, (np.int64(0), length))
        if sets.is_perturbed:
            fill_words(key, first, NORMALS + field, (length + 1) >> 1, sets.words)
            for group in range(len(sets.rows)):
                for i in range(0, length, 8):
                    cosines, sines = normal_pair(load(sets.words, (group, i >> 1, 0), FOUR_GROUPS))
                    _perturb(sets, group, start, i, cosines)
                    _perturb(sets, group, start, i + 4, sines)
