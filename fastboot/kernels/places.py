"""The places that the methods take in a tile of scored sets."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import stage
from fastboot.kernels.lanes import (
    TWO_TO_52,
    bits_equal,
    bits_less,
    count_bits,
    if_less,
    load,
    mul_add,
    n_bits,
    rint,
    same_bits,
    spread,
    sqrt,
    store,
)
from fastboot.kernels.tiles import GROUP, TILE, aligned

_RELATIVE_ERROR = 1e-10  # of a score


class Board(NamedTuple):
    """The scores of a tile of sets."""

    squares: Array  # (methods, TILE), with spare rows behind
    valid: Array
    rounding: float  # the absolute error of a score
    bars: Array  # what another method's score must be below to beat this one
    steps: Array  # rounded scores as small integers, which compare several times faster


def new_board(n_methods: int, rounding: float) -> Board:
    scratch = aligned(n_methods, TILE), aligned(n_methods, TILE, dtype=np.uint16)
    return Board(aligned(n_methods + GROUP, TILE)[:n_methods], aligned(TILE), rounding, *scratch)


@stage
def _count(scores: Array, bars: Array, is_valid: np.uint64, counts: Array) -> None:
    k = uint64(len(scores))
    for a in range(k):
        bar, place = load(bars, (a, 0), TILE), spread(np.uint16(0), TILE)
        for b in range(k):
            is_better = bits_less(load(scores, (b, 0), TILE), bar)
            place = count_bits(place, is_better)
            counts[1, b, a] += np.int64(n_bits(is_better))
        for b in range(k):
            counts[0, a, b] += np.int64(n_bits(bits_equal(place, b) & is_valid))


@stage
def add_places(board: Board, resolution: float, counts: Array) -> None:
    """`counts[0, a, place]` and `counts[1, a, b]`, the sets in which a beats b. Ties share the better place."""
    scores, is_valid = board.squares, bits_less(0.5, load(board.valid, (0,), TILE))
    high_bits = spread(uint64(0), GROUP)
    for a in range(len(scores)):
        for lane in range(0, TILE, GROUP):
            score = if_less(load(board.valid, (lane,), GROUP), 0.5, 0.0, sqrt(load(scores, (a, lane), GROUP)))
            if resolution:  # halves round up, whichever side rounding error has put them
                score = rint(mul_add(score, 1.0 + _RELATIVE_ERROR, board.rounding) * (1.0 / resolution))
                step = same_bits(score + 2.0**52) ^ TWO_TO_52
                store(board.steps, (a, lane), step)
                high_bits = high_bits | step
            store(scores, (a, lane), score)
            store(board.bars, (a, lane), score if resolution else score * (1.0 - _RELATIVE_ERROR) - board.rounding)
    if resolution and not bits_less(0xFFFF, high_bits):
        _count(board.steps, board.steps, is_valid, counts)
    else:
        _count(scores, board.bars, is_valid, counts)
