"""The double bootstrap: ranking by R632, with an inner pairs bootstrap of every set."""

from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.kernels.counts import Tray, draw_counts, new_tray
from fastboot.kernels.jit import kernel, pasted, stage
from fastboot.kernels.lanes import spread, store
from fastboot.kernels.out_of_bag import add_out_of_bag
from fastboot.kernels.pairs import Bench, Problem, new_bench, new_problem, refit_tile
from fastboot.kernels.places import Board, add_places
from fastboot.kernels.scores import Desk, Field, calibrate
from fastboot.kernels.sets import Group, Sets, draw_sets, group_of
from fastboot.kernels.stream import INNER, STEP, counters_at, fill_words
from fastboot.kernels.tally import SQUARED_ERROR, TIMES_OUT
from fastboot.kernels.tiles import GROUP, TILE, aligned, padded_length


class Inner(NamedTuple):
    n_resamples: int
    keys: Array  # one for each set of a group
    columns: Array  # (methods, parameters + 1, padded size)
    rows: Array  # for each method, like `Totals.rows`
    template: Problem
    tray: Tray
    bench: Bench


def new_inner(n_resamples: int, n_methods: int, size: int, p: int) -> Inner:
    columns, rows = (aligned(n_methods, p + extra, padded_length(size)) for extra in (1, 2))
    template = new_problem(columns[0], np.ones(size), np.zeros((p + 1, 0)), 1e-11)
    return Inner(n_resamples, np.empty(STEP, np.uint64), columns, rows, template, new_tray(size), new_bench(size, p))


@pasted
def _calibrate_all(field: Field, sets: Group, lane: int, desk: Desk, inner: Inner) -> bool:
    (k, n_columns, _), size = inner.columns.shape, len(sets.rows)
    for method in range(k):
        if method % GROUP == 0 and not calibrate(field, sets, lane, method, desk):
            return False
        for i in range(size):
            inner.rows[method, TIMES_OUT, i] = inner.rows[method, SQUARED_ERROR, i] = 0.0
            for a in range(n_columns):
                inner.columns[method, a, i] = desk.basis[a, i, method % GROUP]
    return True


@stage
def _squared_r632(residuals: Array, rows: Array) -> float:
    """NaN if no row was ever out of bag."""
    sse = out_of_bag = n_seen = 0.0
    for i in range(len(residuals)):
        sse += residuals[i] ** 2
        if rows[TIMES_OUT, i]:
            out_of_bag, n_seen = out_of_bag + rows[SQUARED_ERROR, i] / rows[TIMES_OUT, i], n_seen + 1.0
    return 0.368 * sse / len(residuals) + 0.632 * out_of_bag / n_seen


@kernel
def double_block(
    key: np.uint64, start: int, stop: int, work: tuple[Field, Sets, Desk, Board, Inner], counts: Array
) -> None:
    field, sets, desk, board, inner = work
    size, _, variance, penalty, pairs, base, tolerance = inner.template
    k, counts_by_row = len(board.squares), (inner.tray.by_row, sets.size)
    for first in range(start, stop, GROUP):
        draw_sets(key, first, sets)
        fill_words(key, counters_at(first, INNER, first % TILE), np.int64(GROUP), inner.keys)
        store(board.valid, (0,), spread(0.0, TILE))
        for lane in range(min(GROUP, stop - first)):
            if not _calibrate_all(field, group_of(sets, 0), lane, desk, inner):
                continue
            for resample in range(0, inner.n_resamples, TILE):
                draw_counts(inner.keys[lane], resample, inner.tray)
                for method in range(k):
                    problem = Problem(size, inner.columns[method], variance, penalty, pairs, base, tolerance)
                    refit_tile(problem, inner.tray.counts, inner.n_resamples - resample, inner.bench)
                    add_out_of_bag(counts_by_row, problem.columns, variance, inner.bench.tile, inner.rows[method])
            board.valid[lane] = 1.0
            for method in range(k):
                square = _squared_r632(inner.columns[method, field.n_params][: sets.size], inner.rows[method])
                board.squares[method, lane] = square
                board.valid[lane] *= square >= 0.0
        add_places(board, sets.resolution, counts)
