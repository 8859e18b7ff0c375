"""The pairs bootstrap of a linear fit, solved in that fit's orthonormal basis."""

import math
from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.kernels.counts import Tray, draw_counts
from fastboot.kernels.jit import kernel, stage
from fastboot.kernels.lanes import GROUP, TILE, spread, store
from fastboot.kernels.solve import DOUBT_LIMIT, pivoted_qr_solve, solve_tile
from fastboot.kernels.sums import add_sums, gram_pairs, new_products
from fastboot.kernels.tally import Output, Tile, Totals, add_out_of_bag, add_tile


class Problem(NamedTuple):
    """A linear fit in its own basis."""

    columns: Array  # (parameters + 1, rows): the orthonormal basis, then the weighted residuals
    variance: Array  # the inverse of each row's weight
    penalty: Array  # like `columns`, for the pseudo-rows of a ridge penalty, which are in every resample
    pairs: Array
    base: Array  # the penalty's share of each sum
    tolerance: float  # a resample's basis column shorter than this is lost


def new_problem(columns: Array, variance: Array, penalty: Array, tolerance: float) -> Problem:
    pairs = gram_pairs(len(columns) - 1)
    return Problem(columns, variance, penalty, pairs, (penalty @ penalty.T)[tuple(pairs.T)], tolerance)


class Bench(NamedTuple):
    """Scratch space for solving a tile."""

    products: Array
    sums: Array
    doubt: Array


def new_bench(p: int) -> Bench:
    return Bench(new_products(), np.empty((p * (p + 3) // 2, TILE)), np.empty(TILE))


@stage
def refit_lane(problem: Problem, weights: Array, target: Array, lane: int, shifts: Array) -> bool:
    """Solve one replicate by pivoted QR; False if it is rank-deficient."""
    p, n, extra = len(shifts), len(weights), problem.penalty.shape[1]
    system, solution = np.empty((p + 1, n + extra)), np.empty(p)
    length = 0
    for row in range(n + extra):
        if row >= n:
            for a in range(p + 1):
                system[a, length] = problem.penalty[a, row - n]
            length += 1
        elif weights[row] > 0:
            root = math.sqrt(np.float64(weights[row]))
            for a in range(p + 1):
                system[a, length] = root * (problem.columns[a, row] if a < p else target[row])
            length += 1
    if length < p or not pivoted_qr_solve(system, length, problem.tolerance, solution):
        return False
    for a in range(p):
        shifts[a, lane] = solution[a]
    return True


@stage
def drop_lane(lane: int, counts: Array, tile: Tile) -> None:
    """Keep a lane out of every sum."""
    tile.valid[lane] = 0.0
    for a in range(len(tile.shifts)):
        tile.shifts[a, lane] = 0.0
    for row in range(counts.shape[1]):
        counts[lane // GROUP, row, lane % GROUP] = 1


@stage
def refit_tile(problem: Problem, counts: Array, remaining: int, bench: Bench, tile: Tile) -> None:
    """Solve the first `remaining` replicates of a tile, and drop the degenerate ones."""
    for k in range(len(bench.sums)):
        store(bench.sums, (k, 0), spread(problem.base[k], TILE))
    add_sums(counts, problem.columns, problem.pairs, bench.products, bench.sums, np.int64(0))
    solve_tile(bench.sums, tile.shifts, bench.doubt)
    store(tile.valid, (0,), spread(1.0, TILE))
    for lane in range(TILE):
        if lane >= remaining or not bench.doubt[lane] < DOUBT_LIMIT:
            weights, target = counts[lane // GROUP, :, lane % GROUP], problem.columns[len(tile.shifts)]
            if lane >= remaining or not refit_lane(problem, weights, target, lane, tile.shifts):
                drop_lane(lane, counts, tile)


@kernel
def pairs_block(
    key: np.uint64, start: int, stop: int, problem: Problem, scratch: tuple[Tray, Bench, Tile], output: Output, totals: Totals
) -> None:
    tray, bench, tile = scratch
    for first in range(start, stop, TILE):
        draw_counts(key, first, tray)
        refit_tile(problem, tray.counts, stop - first, bench, tile)
        error = add_out_of_bag(tray.counts, problem.columns, problem.variance, tile.shifts, totals.rows)
        add_tile(tile, first - start, stop - first, error, output, totals)
