"""What the engine runs for a comparison: every panel's scores on the same resamples, and their differences."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fastboot._algebra import EPS
from fastboot._types import Array
from fastboot.engine.job import Needs, Runner, pieces
from fastboot.engine.memory import require_memory
from fastboot.inference.leave_one_out import few_lots
from fastboot.inputs.benchmark import Benchmark
from fastboot.kernels.comparing.batches import draw_batch, take_rows
from fastboot.kernels.comparing.differences import N_SUMS, tally_differences
from fastboot.kernels.random.strata import draws_bytes, new_draws
from fastboot.kernels.random.stream import key_from_seed
from fastboot.kernels.statistics.tally import N_POWERS, tally
from fastboot.kernels.tiles import GROUP, GROUPS, IN_EACH_BYTE, TILE, aligned
from fastboot.ranking.comparing.measures import CORRELATIONS
from fastboot.ranking.comparing.panel import Batch, Panel, tiles_in_batch


class ScoreCells:
    """The panels that a table's gaps call for, and where each score stands among all of theirs.

    `cell[measure, a, b]` is the score of method a on the rows that it shares with b; −1 if those are too few.
    """

    def __init__(self, benchmark: Benchmark, measures: tuple[str, ...]) -> None:
        self.benchmark, self.measures, k = benchmark, measures, len(benchmark.names)
        # Methods with the same gaps are of one kind, and two kinds share one set of rows.
        kinds: dict[bytes, list[int]] = {}
        for a, has in enumerate(benchmark.present):
            kinds.setdefault(has.tobytes(), []).append(a)
        by_rows: dict[bytes, list[tuple[list[int], list[int]]]] = {}
        for own in kinds.values():
            for others in kinds.values():
                shared = benchmark.present[own[0]] & benchmark.present[others[0]]
                by_rows.setdefault(np.packbits(shared).tobytes(), []).append((own, others))
        self.cell, self.n_units = np.full((len(measures), k, k), -1), np.zeros((k, k), np.int64)
        self.members: list[tuple[Array, Array]] = []  # of each panel: its methods, and a mask of its rows
        self.width = 0
        for couples in by_rows.values():
            self._add_panel(couples)

    def _add_panel(self, couples: list[tuple[list[int], list[int]]]) -> None:
        benchmark, methods = self.benchmark, np.unique(np.concatenate([own for own, _ in couples]))
        rows = benchmark.present[couples[0][0][0]] & benchmark.present[couples[0][1][0]]
        if (n_units := benchmark.n_units_in(rows)) < 2 or rows.sum() <= benchmark.n_params:
            return
        slots = len(methods) * np.array([self._blank.measures.index(each) for each in self.measures])
        for own, others in couples:
            cells = self.width + slots[:, None] + np.searchsorted(methods, own)
            self.cell[np.ix_(range(len(slots)), own, others)] = cells[:, :, None]
            self.n_units[np.ix_(own, others)] = n_units
        self.members.append((methods, rows))
        self.width += len(slots) * len(methods)

    @cached_property
    def _blank(self) -> Panel:
        benchmark = self.benchmark
        return Panel(np.empty((0, 0)), None, benchmark.relative, benchmark.degree, self.measures, None, 0)

    def panel(self, methods: Array, rows: Array) -> Panel:
        benchmark, design = self.benchmark, self.benchmark.design
        size = benchmark.n if rows.all() and not design.is_grouped else None
        x, y = benchmark.x[methods][:, rows], None if benchmark.y is None else benchmark.y[rows]
        return replace(self._blank, x=np.ascontiguousarray(x), y=y, size=size, most_rows=design.most_rows)

    @cached_property
    def panels(self) -> list[Panel]:
        n_cells = sum(len(methods) * int(rows.sum()) for methods, rows in self.members)
        n_bytes = 8 * n_cells * (3 + 2 * len(self.measures) + 2 * self.benchmark.n_params)
        require_memory(n_bytes, "this comparison", "compare fewer methods, or drop the rows that have gaps")
        return [self.panel(*each) for each in self.members]

    @cached_property
    def own(self) -> Array:
        """(measures, methods): the scores on each method's own rows."""
        return self.cell.diagonal(axis1=1, axis2=2)

    @cached_property
    def couples(self) -> tuple[Array, Array, Array]:
        """The measure and the two methods of each difference."""
        measure, a, b = np.nonzero(np.triu(self.cell >= 0, 1))
        return measure, a, b

    @cached_property
    def error_rounding(self) -> float:
        """The difference that double precision alone can make."""
        benchmark = self.benchmark
        sizes = np.nanmax(np.abs(benchmark.x), axis=0) * (not benchmark.degree)
        if benchmark.y is not None:
            sizes = (sizes + np.abs(benchmark.y)) / (np.abs(benchmark.y) if benchmark.relative else 1.0)
        return 8 * EPS * float(sizes.max()) * (8 if benchmark.degree else 1)

    @cached_property
    def rounding(self) -> Array:
        """The same for each measure."""
        return np.array([1e-13 if each in CORRELATIONS else self.error_rounding for each in self.measures])

    def scorer(self, batch: Batch, sizes_vary: bool = False) -> Callable[[int, Array], None]:
        """Scores the first tiles of a batch, into all the cells."""
        n_tiles, steps, at = len(batch.counts), [], 0
        spare = Batch.new(n_tiles, 0 if self.benchmark.present.all() else self.benchmark.n)
        for panel, (_, rows) in zip(self.panels, self.members, strict=True):
            own = batch if rows.all() else Batch.new(n_tiles, int(rows.sum()), within=spare)
            score = (replace(panel, size=None) if sizes_vary else panel).scorer(n_tiles)
            steps.append((score, own, np.flatnonzero(rows), slice(at, at := at + panel.width)))

        def score_all(used: int, out: Array) -> None:
            for score, own, rows, cells in steps:
                if own is not batch:
                    take_rows(batch.words[:used], rows, own.words)
                score(own.counts[:used], out[cells])

        return score_all

    def values(self) -> Array:
        """The scores of the data itself."""
        batch, out = Batch.new(1, self.benchmark.n), aligned(self.width, TILE)
        batch.words[:] = IN_EACH_BYTE
        self.scorer(batch)(1, out)
        return out[:, 0].copy()

    def left_out(self) -> tuple[Array, Array]:
        """The jackknife: all cells without each lot of rows, and whether each method has rows in that lot."""
        (lot, (_, n_lots)), n = few_lots(self.benchmark.design), self.benchmark.n
        assert lot is not None
        batch, out, parts = Batch.new(1, n), aligned(self.width, TILE), []
        score = self.scorer(batch, sizes_vary=True)
        for first in range(0, n_lots, TILE):
            batch.counts[0, :, :n] = lot[:, None] != first + np.arange(TILE).reshape(GROUPS, 1, GROUP)
            score(1, out)
            parts.append(out[:, : n_lots - first].copy())
        has_rows = [np.bincount(lot + 1, has, n_lots + 1)[1:] > 0 for has in self.benchmark.present]
        return np.concatenate(parts, axis=1), np.array(has_rows)


class CompareJob:
    """Its totals are the sums of `tally` for every cell, and then those of `tally_differences`."""

    def __init__(self, layout: ScoreCells, values: Array) -> None:
        self.layout, self.values = layout, values
        measure, a, b = layout.couples
        pairs = np.column_stack([layout.cell[measure, a, b], layout.cell[measure, b, a]]).astype(np.int64)
        is_turned = values[pairs[:, 0]] < values[pairs[:, 1]]
        self.pairs = np.ascontiguousarray(np.where(is_turned[:, None], pairs[:, ::-1], pairs))
        self.limits = np.column_stack([values[self.pairs[:, 0]] - values[self.pairs[:, 1]], -layout.rounding[measure]])

    @cached_property
    def _n_tiles(self) -> int:
        return tiles_in_batch(self.layout.benchmark.n, self.layout.width)

    @cached_property
    def needs(self) -> Needs:
        n, width, costs = self.layout.benchmark.n, self.layout.width, [panel.cost() for panel in self.layout.panels]
        seconds = 1e-9 * (15 + 0.3 * n + 0.3 * len(self.pairs)) + sum(cost.seconds for cost in costs)
        scratch = draws_bytes(self.layout.benchmark.design) + self._n_tiles * TILE * (2 * n + 8 * width)
        scratch += sum(cost.scratch_bytes for cost in costs)
        # Many panels make many calls from Python, which a block of one tile would not repay.
        grain = TILE * min(self._n_tiles, len(costs), 4)
        return Needs(N_POWERS * width + N_SUMS * len(self.pairs), width, seconds, grain, scratch)

    def split(self, totals: Array) -> tuple[Array, Array]:
        edge = N_POWERS * self.layout.width
        return totals[:edge].reshape(N_POWERS, -1), totals[edge:].reshape(N_SUMS, len(self.pairs))

    def runner(self, seed: int) -> Runner:
        benchmark, length = self.layout.benchmark, self._n_tiles * TILE
        draws, batch = new_draws(key_from_seed(seed), benchmark.design), Batch.new(self._n_tiles, benchmark.n)
        score, centres = self.layout.scorer(batch), np.nan_to_num(self.values)
        out = aligned(self.layout.width, length + GROUP)  # rows a power of two apart would crowd a few cache sets

        def run(start: int, stop: int, totals: Array, kept: Array) -> None:
            sums, difference_sums = self.split(totals)
            for first, last in list(pieces(start, stop, length)) or [(start, stop)]:  # an empty run compiles
                used = -(-(last - first) // TILE)
                draw_batch(first, draws, batch.words[:used])
                score(used, out)
                tally(out, last - first, centres, sums, kept[first - start : last - start])
                tally_differences(out, last - first, self.pairs, self.limits, difference_sums)

        return run
