"""The engine's jobs for the bootstrap of a linear fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastboot._types import Array
from fastboot.fitting.least_squares import EPS
from fastboot.fitting.linear import LinearFit
from fastboot.kernels.counts import new_tray
from fastboot.kernels.fixed_design import Projection, fixed_design_block, new_projection
from fastboot.kernels.pairs import Problem, new_bench, new_problem, pairs_block
from fastboot.kernels.reweighted import new_search, reweighted_block
from fastboot.kernels.schemes import SCHEMES
from fastboot.kernels.sums import CHUNK, new_staging
from fastboot.kernels.tally import new_tile
from fastboot.kernels.tiles import TILE
from fastboot.resampling.bootstrap_job import BootstrapJob
from fastboot.resampling.frame import output_of, residual_unit, scheme_residuals


def refit_cost(n: int, p: int) -> tuple[float, int]:
    """Of one pairs resample, from timings on one core."""
    n_sums = p * (p + 3) // 2
    return 1e-9 * (10 + n * (0.4 + 0.03 * (n_sums + 2 * p)) + 0.02 * p**3), TILE * (n + 8 * n_sums) + 8 * n * (p + 3)


@dataclass(frozen=True)
class PairsJob(BootstrapJob):
    problem: Problem

    def _cost(self, n: int, p: int) -> tuple[float, int]:
        return refit_cost(n, p)

    def _work(self) -> tuple[Any, Any]:
        n, p = len(self.residuals), len(self.output.params)
        return pairs_block, (self.problem, new_tray(n, self.cluster), new_bench(n, p))


@dataclass(frozen=True)
class ReweightedJob(BootstrapJob):
    problem: Problem
    u_squared: Array
    discrepancy: float

    def _cost(self, n: int, p: int) -> tuple[float, int]:
        seconds, scratch = refit_cost(n, p)
        return 8 * seconds, scratch + 8 * TILE * n * (self.scheme != "pairs")

    def _work(self) -> tuple[Any, Any]:
        n, p = len(self.residuals), len(self.output.params)
        search = new_search(self.u_squared, self.discrepancy**2, p)
        return reweighted_block, (self.problem, self._source(n), search, new_bench(n, p))


@dataclass(frozen=True)
class FixedDesignJob(BootstrapJob):
    projection: Projection

    def _cost(self, n: int, p: int) -> tuple[float, int]:
        return 1e-9 * (10 + n * ((1.0 if self.scheme == "residual" else 0.2) + 0.03 * p) + 0.1 * p**2), TILE * n

    def _work(self) -> tuple[Any, Any]:
        tile = new_tile(len(self.output.params))
        return fixed_design_block, (self.projection, self._source(CHUNK), new_staging(), tile)


def linear_job(fit: LinearFit, scheme: str, cluster: Array | None) -> BootstrapJob:
    unit, columns = residual_unit(fit), fit._basis(spare=1)
    np.divide(fit.residuals, fit._sigma * unit, out=columns[-1])
    basis, output = columns[:-1], output_of(fit)
    residuals = scheme_residuals(scheme, basis, columns[-1], cluster is not None)
    if scheme != "pairs" and fit.method != "reweighted":
        return FixedDesignJob(
            scheme, cluster, residuals, output, new_projection(SCHEMES.index(scheme), basis, residuals)
        )
    penalty = np.zeros((len(columns), 0))
    if fit.penalty:
        penalty = fit.penalty**0.5 * np.ascontiguousarray(np.vstack([fit._root.T, -fit.params / unit]))
    problem = new_problem(columns, (fit._sigma * unit) ** 2, penalty, max(1e-12, 10 * EPS * fit._condition))
    if fit.method == "reweighted":
        assert fit._sample.u is not None
        return ReweightedJob(scheme, cluster, residuals.copy(), output, problem, fit._sample.u**2, fit.discrepancy)
    # The problem has its own copy of the columns, and a view of these would keep them alive.
    return PairsJob(scheme, cluster, problem.columns[-1, : fit.n], output, problem)
