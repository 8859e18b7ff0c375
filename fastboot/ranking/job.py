"""The engine's job for a ranking experiment at one sample size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastboot._algebra import EPS
from fastboot._types import Array
from fastboot.engine.job import Needs, Runner, pieces
from fastboot.inputs.sample import Sample
from fastboot.kernels.comparing.batches import take_rows
from fastboot.kernels.random.stream import key_from_seed
from fastboot.kernels.ranking.calibration import Scoring
from fastboot.kernels.ranking.counted_sets import MOST_COPIES, count_sets, new_picks, place_batch
from fastboot.kernels.ranking.double_bootstrap import double_bootstrap_block, new_inner_bootstrap
from fastboot.kernels.ranking.experiment import rank_block
from fastboot.kernels.ranking.grouped_sets import grouped_block, new_clusters, room_for
from fastboot.kernels.ranking.lines import SHORTCUTS
from fastboot.kernels.ranking.places import new_score_table
from fastboot.kernels.ranking.predictive_variance import PACK
from fastboot.kernels.ranking.scores import MEASURES, R632, RMPV, RMSE, new_score_workspace
from fastboot.kernels.ranking.synthetic_sets import Sets, new_sets, whole_set
from fastboot.kernels.tiles import GROUP, GROUPS, TILE, aligned
from fastboot.ranking.comparing.panel import Batch, Panel, tiles_in_batch
from fastboot.resampling.jobs.linear import refit_cost

_SMALL_SET = 40  # up to this size a whole tile of sets fits in the fastest cache
_SPARSE = 8  # a set with fewer picks than one for this many units is quicker to score than its counts


@dataclass(frozen=True)
class Experiment:
    """What the jobs of all sizes share."""

    scoring: Scoring
    n_methods: int
    y: Array
    u: Array | None
    rounding: float  # the error that double precision leaves in a score
    resolution: float  # the one in force; 0 for none
    extra_digits: int
    inner_resamples: int
    cluster: Array | None = None

    @property
    def n_units(self) -> int:
        return len(self.y) if self.cluster is None else int(self.cluster.max()) + 1

    def work(self, sets: Sets) -> tuple[Any, tuple]:
        """The kernel for sets of a fixed length, and its data and scratch space."""
        scoring, k = self.scoring, self.n_methods
        work = scoring, sets, new_score_workspace(scoring, sets.size), new_score_table(k, self.rounding)
        if scoring.measure != R632:
            is_line = scoring.has_shortcut and scoring.measure == RMSE and scoring.n_params == 2
            return lambda *arguments: rank_block(*arguments, None if is_line else True), work
        return double_bootstrap_block, (
            *work,
            new_inner_bootstrap(self.inner_resamples, k, sets.size, scoring.n_params),
        )

    def scores(self, seed: int) -> Array:
        """Of the data itself, unperturbed and unrounded. NaN if it is a degenerate set."""
        (block, work), k = self.work(whole_set(self.y)), self.n_methods
        block(key_from_seed(seed, 0), 0, 1, work, np.zeros((2, k, k)))
        table = work[3]  # counting places without a resolution has left the roots in it
        return table.squares[:, 0].copy() if table.valid[0] else np.full(k, np.nan)


def scoring_of(
    sample: Sample, n_params: int, intercept: bool, measure: str, relative: bool = False
) -> tuple[Scoring, Array, float]:
    """The methods and the targets, well scaled, and the rounding error of a score."""
    x, y = sample.x, sample.y
    n, k = x.shape
    y_offset, sizes = float(y.mean()) if intercept and not relative else 0.0, np.abs(x)
    scale, weights = np.ones(k), 1 / np.abs(y) if relative else np.ones(n)
    has_slope = n_params > intercept
    if has_slope:
        if intercept:
            x = x - np.average(np.ascontiguousarray(x.T), axis=1, weights=weights**2 if relative else None)
        reach = np.abs(x).max(axis=0)
        scale = np.ldexp(1.0, np.frexp(reach)[1])
        sizes = sizes / np.where(reach > 0, reach, np.inf) * np.abs(y - y_offset).max()
    else:
        x = x - y_offset  # which leaves the errors as they are
    padding = np.minimum(np.arange(-(-k // PACK) * PACK), k - 1)
    padded = aligned(n, len(padding))
    padded[:] = (x / scale)[:, padding]
    number = MEASURES.index(measure)
    is_quick = number in SHORTCUTS.get(n_params, ()) and intercept and not relative
    scoring = Scoring(padded, scale[padding], weights, y_offset * has_slope, n_params, intercept, number, is_quick)
    return scoring, y - y_offset, 8 * EPS * float((np.abs(y) * weights).max() + (sizes.max(axis=1) * weights).max())


@dataclass(frozen=True)
class RankJob:
    experiment: Experiment
    size: int  # in rows, or in groups

    @cached_property
    def _room(self) -> int:
        return self.size if self.experiment.cluster is None else room_for(self.experiment.cluster, self.size)

    @cached_property
    def _panel(self) -> Panel | None:
        """If the errors are the same in every set, and the sets are quicker to score from their counts."""
        shared, scoring = self.experiment, self.experiment.scoring
        is_fixed = not scoring.n_params and shared.u is None and not shared.extra_digits
        if not is_fixed or not shared.n_units / _SPARSE <= self.size <= MOST_COPIES * shared.n_units:
            return None
        errors = (scoring.x[:, : shared.n_methods].T - shared.y) * scoring.weights
        fixed_size = self.size if shared.cluster is None else None
        return Panel.of_errors(errors, MEASURES[scoring.measure], fixed_size, self._room)

    @cached_property
    def needs(self) -> Needs:
        shared, scoring, k = self.experiment, self.experiment.scoring, self.experiment.n_methods
        p, grain, size = scoring.n_params, TILE, self.size * len(shared.y) // shared.n_units
        seconds = 1e-9 * (20 + 0.1 * k * k)
        if self._panel:
            own_seconds, scratch = self._panel.cost()
            scratch += 2 * tiles_in_batch(len(shared.y), k) * TILE * (len(shared.y) + 4 * k)
            return Needs(2 * k * k, 0, seconds + 1e-9 * self.size + own_seconds, grain, scratch)
        seconds += 1e-9 * size * (2 + k * (0.15 if scoring.has_shortcut else 0.3 * (p + 1)))
        seconds += 3e-8 * k * (scoring.measure == RMPV)
        scratch = 8 * GROUP * self._room * (p + 5)
        if scoring.measure == R632:
            inner_seconds, inner_scratch = refit_cost(size, p)
            seconds, grain = seconds + k * shared.inner_resamples * inner_seconds / 2, GROUP
            scratch += inner_scratch + 8 * k * size * (p + 3)
        return Needs(2 * k * k, 0, seconds, grain, scratch)

    def key(self, seed: int) -> np.uint64:
        """Each size has its own stream, so that it does not depend on which other sizes are run."""
        return key_from_seed(seed, self.size)

    def new_sets(self) -> Sets:
        shared = self.experiment
        is_small = self.size <= _SMALL_SET and shared.scoring.measure != R632 and shared.cluster is None
        return new_sets(
            shared.y, shared.u, shared.resolution, shared.extra_digits, self._room, GROUPS if is_small else 1
        )

    def _counting_runner(self, key: np.uint64, panel: Panel) -> Runner:
        shared, k, n_units = self.experiment, self.experiment.n_methods, self.experiment.n_units
        n_tiles, picks, table = tiles_in_batch(len(shared.y), k), new_picks(), new_score_table(k, shared.rounding)
        units = Batch.new(n_tiles, n_units)
        rows = units if shared.cluster is None else Batch.new(n_tiles, len(shared.y))
        score, scores = panel.scorer(n_tiles), aligned(k, n_tiles * TILE + GROUP)

        def run(start: int, stop: int, totals: Array, kept: Array) -> None:
            for first, last in list(pieces(start, stop, n_tiles * TILE)) or [(start, stop)]:  # an empty run compiles
                used = -(-(last - first) // TILE)
                count_sets(key, first, n_units, self.size, picks, units.counts[:used])
                if shared.cluster is not None:
                    take_rows(units.words[:used], shared.cluster, rows.words)
                score(rows.counts[:used], scores)
                place_batch(scores, last - first, table, shared.resolution, totals.reshape(2, k, k))

        return run

    def runner(self, seed: int) -> Runner:
        shared, key, k = self.experiment, self.key(seed), self.experiment.n_methods
        if self._panel:
            return self._counting_runner(key, self._panel)
        block, work = shared.work(self.new_sets())
        if shared.cluster is not None:
            block, work = grouped_block, (*work, new_clusters(shared.cluster, self.size))
        return lambda start, stop, totals, kept: block(key, start, stop, work, totals.reshape(2, k, k))
