"""The out-of-bag and jackknife sums of a solved tile, with the rows in the vector lanes."""

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import (
    TWO_TO_52,
    add_where_zero,
    if_less,
    load,
    mul_add,
    same_bits,
    spread,
    store,
    total,
    where_zero,
)
from fastboot.kernels.tally import SHIFT_SUM, SQUARED_ERROR, TIMES_OUT, Tile
from fastboot.kernels.tiles import GROUP, GROUPS, IN_EACH_BYTE, STRIP, TILE

_PANEL = 4  # parameters per pass


@inline
def _add_panel(
    by_row: Array, row: int, columns: Array, a: int, width: int, is_last: bool, tile: Tile, rows: Array
) -> None:
    """Parameters `a` on, for one strip of rows. `width` and `is_last` are constants once inlined."""
    shifts, _, _, errors, _, dropped_words, masks = tile
    residuals = load(columns, (len(shifts), row), STRIP)
    q0 = 0.0 - load(columns, (a, row), STRIP)
    q1 = 0.0 - load(columns, (a + 1, row), STRIP) if width > 1 else q0
    q2 = 0.0 - load(columns, (a + 2, row), STRIP) if width > 2 else q0
    q3 = 0.0 - load(columns, (a + 3, row), STRIP) if width > 3 else q0
    s0 = s1 = s2 = s3 = squared = spread(0.0, STRIP)
    present = spread(uint64(0), STRIP)  # a byte for each lane of a group
    for group in range(GROUPS):
        words = load(by_row, (group, row), STRIP) | dropped_words[uint64(group)]
        if is_last:  # adding 127 sets the top bit of a byte that is not zero
            present += ((words + uint64(0x7F) * IN_EACH_BYTE) >> uint64(7)) & IN_EACH_BYTE
        for member in range(GROUP):
            lane, count = uint64(group * GROUP + member), words & masks[uint64(member)]
            error = load(errors, (lane, 0), STRIP) if a else residuals
            shift = shifts[uint64(a), lane]
            error, s0 = mul_add(q0, shift, error), add_where_zero(count, s0, shift)
            if width > 1:
                shift = shifts[uint64(a + 1), lane]
                error, s1 = mul_add(q1, shift, error), add_where_zero(count, s1, shift)
            if width > 2:
                shift = shifts[uint64(a + 2), lane]
                error, s2 = mul_add(q2, shift, error), add_where_zero(count, s2, shift)
            if width > 3:
                shift = shifts[uint64(a + 3), lane]
                error, s3 = mul_add(q3, shift, error), add_where_zero(count, s3, shift)
            if is_last:
                error = where_zero(count, error)
                squared = mul_add(error, error, squared)
            else:
                store(errors, (lane, 0), error)
    for b in range(width):
        summed = s0 if b == 0 else s1 if b == 1 else s2 if b == 2 else s3
        store(rows, (SHIFT_SUM + a + b, row), load(rows, (SHIFT_SUM + a + b, row), STRIP) + summed)
    if is_last:
        n_present = (present * IN_EACH_BYTE) >> uint64(56)  # the top byte is the sum of all eight
        store(errors, (TIMES_OUT, 0), (2.0**52 + TILE) - same_bits(n_present | TWO_TO_52))
        store(errors, (SQUARED_ERROR, 0), squared)


@stage
def add_out_of_bag(counts: tuple[Array, int], columns: Array, variance: Array, tile: Tile, rows: Array) -> float:
    """Add a linear tile's sums to `rows`, and return the tile's own out-of-bag error.

    `counts` is a tray's `by_row` and its number of rows. The other arrays are `padded`, and `variance`
    takes squared errors back to the units of y.
    """
    (by_row, n), p, yes = counts, len(tile.shifts), np.bool_(True)
    last, tile_error = (p - 1) // _PANEL * _PANEL, spread(0.0, GROUP)
    for lane in range(0, TILE, GROUP):  # a dropped replicate counts as holding every row
        store(tile.dropped, (lane,), same_bits(2.0**52 + 1.0 - load(tile.valid, (lane,), GROUP)))
    for row in range(0, min(n, rows.shape[1]), STRIP):
        for a in range(0, last, _PANEL):
            _add_panel(by_row, row, columns, a, np.int64(4), np.bool_(False), tile, rows)
        if p - last == 1:
            _add_panel(by_row, row, columns, last, np.int64(1), yes, tile, rows)
        elif p - last == 2:
            _add_panel(by_row, row, columns, last, np.int64(2), yes, tile, rows)
        elif p - last == 3:
            _add_panel(by_row, row, columns, last, np.int64(3), yes, tile, rows)
        else:
            _add_panel(by_row, row, columns, last, np.int64(4), yes, tile, rows)
        for at in range(row, row + STRIP, GROUP):
            times = load(tile.errors, (TIMES_OUT, at - row), GROUP)
            squared = load(tile.errors, (SQUARED_ERROR, at - row), GROUP) * load(variance, (at,), GROUP)
            store(rows, (TIMES_OUT, at), load(rows, (TIMES_OUT, at), GROUP) + times)
            store(rows, (SQUARED_ERROR, at), load(rows, (SQUARED_ERROR, at), GROUP) + squared)
            tile_error += squared / if_less(times, 1.0, 1.0, times)
    return total(tile_error) / n
