"""Ranking experiments: draw sets, score the methods, and count their places."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import kernel, stage
from fastboot.kernels.lanes import bits_where_zero, if_less, load, mul_add, n_bits, rint, same_bits, spread, sqrt, store
from fastboot.kernels.scores import RMSE, Desk, Field, score_lines, score_set
from fastboot.kernels.sets import Group, Sets, draw_sets, group_of
from fastboot.kernels.tiles import GROUP, TILE, WIDE, aligned

_BIT = 5e-324  # the double whose bits are the word 1
_RELATIVE_ERROR = 1e-10  # of a score


class Board(NamedTuple):
    """The scores of a tile of sets."""

    squares: Array  # (methods, TILE)
    valid: Array
    places: Array
    moments: Array
    rounding: float  # the absolute error of a score


def new_board(n_methods: int, rounding: float) -> Board:
    return Board(
        aligned(n_methods, TILE), aligned(TILE), aligned(n_methods, TILE, dtype=np.uint32), aligned(3, GROUP), rounding
    )


@stage
def add_places(board: Board, resolution: float, counts: Array) -> None:
    """`counts[0, a, place]` and `counts[1, a, b]`, the sets in which a beats b. Ties share the better place."""
    scores, k = board.squares, len(board.squares)
    for a in range(k):
        for lane in range(0, TILE, WIDE):
            score = sqrt(load(scores, (a, lane), WIDE))
            if resolution:  # halves round up, whichever side rounding error has put them
                score = rint(mul_add(score, 1.0 + _RELATIVE_ERROR, board.rounding) * (1.0 / resolution))
            store(scores, (a, lane), if_less(load(board.valid, (lane,), WIDE), 0.5, 0.0, score))
    margin = 0.5 if resolution else board.rounding
    for a in range(k):
        for lane in range(0, TILE, WIDE):
            bar = load(scores, (a, lane), WIDE) * (1.0 if resolution else 1.0 - _RELATIVE_ERROR) - margin
            place = spread(uint64(0), WIDE)
            for b in range(k):
                is_better = same_bits(if_less(load(scores, (b, lane), WIDE), bar, _BIT, 0.0))
                place += is_better
                counts[1, b, a] += WIDE - np.int64(n_bits(bits_where_zero(is_better)))
            store(board.places, (a, lane), place)
    for lane in range(TILE):
        for a in range(k):  # innermost, so that one addition need not wait for the last
            counts[0, a, board.places[a, lane]] += board.valid[lane]


@stage
def _target_moments(sets: Group, moments: Array) -> None:
    summed = squares = spread(0.0, GROUP)
    for i in range(len(sets.rows)):
        target = load(sets.targets, (i, 0), GROUP)
        summed, squares = summed + target, mul_add(target, target, squares)
    mean = summed / float(len(sets.rows))
    store(moments, (0, 0), mean)
    store(moments, (1, 0), squares - summed * mean)
    store(moments, (2, 0), squares)


@kernel
def rank_block(key: np.uint64, start: int, stop: int, work: tuple[Field, Sets, Desk, Board], counts: Array) -> None:
    field, sets, desk, board = work
    k = len(board.squares)
    is_line = field.measure == RMSE and field.n_params == 2 and field.has_intercept
    for first in range(start, stop, TILE):
        store(board.valid, (0,), spread(0.0, TILE))
        for start_slot in range(0, min(TILE, stop - first), GROUP):
            index = (start_slot // GROUP) & (len(sets.rows) - 1)
            if index == 0:
                draw_sets(key, first + start_slot, sets)
            group = group_of(sets, index)
            _target_moments(group, board.moments)
            for lane in range(min(GROUP, stop - first - start_slot)):
                is_scored = is_line and score_lines(field.x, group, lane, board.moments, desk.scores)
                board.valid[start_slot + lane] = is_scored or score_set(field, group, lane, k, desk)
                for method in range(k):
                    board.squares[uint64(method), uint64(start_slot + lane)] = desk.scores[uint64(method)]
        add_places(board, sets.resolution, counts)
