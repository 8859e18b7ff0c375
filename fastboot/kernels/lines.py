"""The commonest score, the RMSE of a straight line, from plain sums."""

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import stage
from fastboot.kernels.lanes import bits_less, load, load_square, mul_add, spread, store, store_square, transposed
from fastboot.kernels.scores import PACK
from fastboot.kernels.sets import Group
from fastboot.kernels.tiles import GROUP

_LIMIT = 1e-5  # sums that cancel further than this leave a score fewer than ten digits
_ALL_METHODS = (1 << PACK) - 1


@stage
def score_lines(x: Array, sets: Group, squares: Array, slot: int, scratch: Array) -> np.uint64:
    """Squared scores, into `squares[method, slot + lane]`.

    Returns a bit for each set in which the sums do not cancel too far to be trusted.
    """
    size, is_trusted = len(sets.rows), uint64(0xFF)
    sum_y = sum_yy = spread(0.0, GROUP)
    for i in range(size):
        target = load(sets.targets, (i, 0), GROUP)
        sum_y, sum_yy = sum_y + target, mul_add(target, target, sum_yy)
    store(scratch, (GROUP, 0), sum_y)
    store(scratch, (GROUP, GROUP), sum_yy)
    share = 1.0 / size
    for first in range(0, len(squares), PACK):
        for lane in range(GROUP):
            sx = sxx = sxy = spread(0.0, PACK)
            for i in range(size):
                value = load(x, (sets.rows[uint64(i), lane], first), PACK)
                sx, sxx = sx + value, mul_add(value, value, sxx)
                sxy = mul_add(value, sets.targets[uint64(i), lane], sxy)
            sy, syy, minus_mean = scratch[GROUP, lane], scratch[GROUP, GROUP + lane], sx * -share
            spread_x, covariance = mul_add(minus_mean, sx, sxx), mul_add(minus_mean, sy, sxy)
            determinant = spread_x * (syy - sy * sy * share) - covariance * covariance
            store(scratch, (lane, 0), determinant * share / spread_x)
            is_trusted &= ~(uint64(bits_less(sxx * (syy * _LIMIT), determinant) != _ALL_METHODS) << uint64(lane))
        for method in range(first, min(first + PACK, len(squares)), GROUP):
            store_square(squares, (method, slot), transposed(load_square(scratch, (0, method - first))))
    return is_trusted
