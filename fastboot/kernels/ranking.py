"""Ranking experiments: draw sets, score the methods, and count their places."""

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import kernel
from fastboot.kernels.lanes import spread, store
from fastboot.kernels.lines import score_lines
from fastboot.kernels.places import Board, add_places
from fastboot.kernels.scores import Desk, Field, score_set
from fastboot.kernels.sets import Sets, draw_sets, group_of
from fastboot.kernels.tiles import GROUP, TILE


@kernel
def rank_block(key: np.uint64, start: int, stop: int, work: tuple[Field, Sets, Desk, Board], counts: Array) -> None:
    field, sets, desk, board = work
    k = len(board.squares)
    for first in range(start, stop, TILE):
        store(board.valid, (0,), spread(0.0, TILE))
        for start_slot in range(0, min(TILE, stop - first), GROUP):
            index = (start_slot // GROUP) & (len(sets.rows) - 1)
            if index == 0:
                draw_sets(key, first + start_slot, sets)
            group = group_of(sets, index)
            is_scored = uint64(0)
            if field.is_line:
                is_scored = score_lines(field.x, group, board.squares, start_slot, desk.lines)
            for lane in range(min(GROUP, stop - first - start_slot)):
                board.valid[start_slot + lane] = 1.0
                if not is_scored >> uint64(lane) & uint64(1):
                    board.valid[start_slot + lane] = score_set(field, group, lane, k, desk)
                    for method in range(k):
                        board.squares[method, start_slot + lane] = desk.scores[method]
        add_places(board, sets.resolution, counts)
