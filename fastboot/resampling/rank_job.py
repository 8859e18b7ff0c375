"""The engine's job for a ranking experiment at one sample size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastboot._types import Array
from fastboot.engine.job import Needs, Runner
from fastboot.fitting.least_squares import EPS
from fastboot.fitting.sample import Sample
from fastboot.kernels.double import double_block, new_inner
from fastboot.kernels.places import new_board
from fastboot.kernels.ranking import rank_block
from fastboot.kernels.scores import MEASURES, PACK, R632, RMPV, Field, new_desk
from fastboot.kernels.sets import Sets, new_sets
from fastboot.kernels.stream import key_from_seed
from fastboot.kernels.tiles import GROUP, GROUPS, TILE, aligned
from fastboot.resampling.linear_jobs import refit_cost

_SMALL_SET = 40  # up to this size a whole tile of sets fits in the fastest cache


@dataclass(frozen=True)
class Experiment:
    """What the jobs of all sizes share."""

    field: Field
    n_methods: int
    y: Array
    u: Array | None
    rounding: float  # the error that double precision leaves in a score
    resolution: float  # the one in force; 0 for none
    extra_digits: int
    inner_resamples: int


def field_of(sample: Sample, n_params: int, intercept: bool, measure: str) -> tuple[Field, Array, float]:
    """The methods and the targets, well scaled, and the rounding error of a score."""
    x, y = sample.x, sample.y
    n, k = x.shape
    y_offset, sizes = float(y.mean()) if intercept else 0.0, np.abs(x).max(axis=0)
    scale = np.ones(k)
    if n_params:
        x = x - np.ascontiguousarray(x.T).mean(axis=1) if intercept else x
        reach = np.abs(x).max(axis=0)
        scale = np.ldexp(1.0, np.frexp(reach)[1])
        sizes = sizes / np.where(reach > 0, reach, np.inf) * np.abs(y - y_offset).max()
    padding = np.minimum(np.arange(-(-k // PACK) * PACK), k - 1)
    padded = aligned(n, len(padding))
    padded[:] = (x / scale)[:, padding]
    is_line = measure == "rmse" and n_params == 2 and intercept
    field = Field(padded, scale[padding], y_offset, n_params, intercept, MEASURES.index(measure), is_line)
    return field, y - y_offset, 8 * EPS * float(np.abs(y).max() + sizes.max())


@dataclass(frozen=True)
class RankJob:
    experiment: Experiment
    size: int

    @cached_property
    def needs(self) -> Needs:
        field, k, size = self.experiment.field, self.experiment.n_methods, self.size
        p, grain = field.n_params, TILE
        seconds = 1e-9 * (20 + 0.1 * k * k + size * (2 + k * (0.15 if field.is_line else 0.3 * (p + 1) ** 2)))
        seconds += 4e-7 * k * (field.measure == RMPV)
        scratch = 8 * GROUP * size * (p + 5)
        if field.measure == R632:
            inner_seconds, inner_scratch = refit_cost(size, p)
            seconds, grain = seconds + k * self.experiment.inner_resamples * inner_seconds / 2, GROUP
            scratch += inner_scratch + 8 * k * size * (p + 3)
        return Needs(2 * k * k, 0, seconds, grain, scratch)

    def key(self, seed: int) -> np.uint64:
        """Each size has its own stream, so that it does not depend on which other sizes are run."""
        return key_from_seed(seed, self.size)

    def new_sets(self) -> Sets:
        shared = self.experiment
        n_groups = GROUPS if self.size <= _SMALL_SET and shared.field.measure != R632 else 1
        return new_sets(shared.y, shared.u, shared.resolution, shared.extra_digits, self.size, n_groups)

    def runner(self, seed: int) -> Runner:
        shared, key, block = self.experiment, self.key(seed), rank_block
        field, k = shared.field, shared.n_methods
        work: tuple = field, self.new_sets(), new_desk(field, self.size), new_board(k, shared.rounding)
        if field.measure == R632:
            block, work = double_block, (*work, new_inner(shared.inner_resamples, k, self.size, field.n_params))
        return lambda start, stop, totals, kept: block(key, start, stop, work, totals.reshape(2, k, k))
