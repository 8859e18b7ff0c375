"""The engine's job for the bootstrap-t statistics of a pairs bootstrap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastboot._types import Array
from fastboot.engine.job import Needs, Runner
from fastboot.engine.memory import require_memory
from fastboot.fitting.rows import FittedRows
from fastboot.kernels.linear.pairs import Problem, new_workspace
from fastboot.kernels.linear.studentized import new_jackknife, studentized_block
from fastboot.kernels.random.counts import new_tile_counts
from fastboot.kernels.random.stream import key_from_seed
from fastboot.kernels.tiles import TILE
from fastboot.resampling.jobs.linear import problem_of, refit_cost, weighted_columns
from fastboot.resampling.jobs.units import output_of


@dataclass(frozen=True)
class StudentizedJob:
    """It keeps |t| of each free parameter, and has no totals to speak of."""

    problem: Problem
    cluster: Array | None
    back: Array
    group_sums: Array

    @cached_property
    def needs(self) -> Needs:
        p = len(self.back)
        seconds, scratch = refit_cost(self.problem.n_rows, p)
        seconds = 2 * seconds + 1e-9 * len(self.group_sums) * (5 + 0.5 * p**2 + 0.02 * p**3)
        return Needs(1, p, seconds, TILE, scratch + 16 * TILE * p * (p + 2))

    def runner(self, seed: int) -> Runner:
        n, key = self.problem.n_rows, key_from_seed(seed)
        scratch = new_workspace(n, len(self.back)), new_jackknife(self.back, self.group_sums, n)
        work = self.problem, new_tile_counts(n, self.cluster), *scratch
        return lambda start, stop, totals, kept: studentized_block(key, start, stop, work, kept)


def studentized_job(rows: FittedRows, cluster: Array | None) -> StudentizedJob:
    """The weights are held, and a nonlinear model is linearised at the fit."""
    columns = weighted_columns(rows)
    problem = problem_of(rows, columns)
    n_groups = 0 if cluster is None else int(cluster.max()) + 1
    require_memory(8 * n_groups * len(problem.pairs), "the studentized interval", "use method='robust'")
    group_sums = np.empty((n_groups, len(problem.pairs)))
    if cluster is not None:
        for k, (a, b) in enumerate(problem.pairs):
            group_sums[:, k] = np.bincount(cluster, columns[a] * columns[b])
    return StudentizedJob(problem, cluster, output_of(rows).back, group_sums)
