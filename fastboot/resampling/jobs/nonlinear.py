"""The engine's job for the bootstrap of a nonlinear fit."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fastboot._algebra import EPS, row_lengths
from fastboot._types import Array
from fastboot.fitting.rows import FittedRows
from fastboot.kernels.moments import Output, Totals
from fastboot.kernels.nonlinear.bootstrap import new_tally, nonlinear_block
from fastboot.kernels.nonlinear.gauss_newton import new_lane_workspace
from fastboot.kernels.nonlinear.levenberg_marquardt import Curve, new_search_workspace
from fastboot.kernels.nonlinear.machine_code import MachineCode, Trace, has_lanes
from fastboot.kernels.random.schemes import Y_ALONE
from fastboot.kernels.tiles import TILE
from fastboot.resampling.jobs.base import BootstrapJob
from fastboot.resampling.jobs.models import KernelModel, function_at, kernel_model
from fastboot.resampling.jobs.units import output_of, residual_unit, scheme_residuals

EXACT_SLOPES = 1e-10  # A column of exact slopes that is shorter than this is only rounding error.
INDEPENDENT = np.empty((0, 0))  # The `Curve.correlation` of independent rows.


class CalledModel(Protocol):
    """A model that the kernel can call: a `KernelModel` or a `DistanceModel`."""

    @property
    def trace(self) -> Trace | None:
        """The model's trace, if it has one."""

    @property
    def is_interpreted(self) -> bool:
        """Whether the kernel must call back into Python."""

    def bound_to(self, curve: Curve) -> tuple[Curve, MachineCode]:
        """Return the curve and the code for one runner."""


@dataclass(frozen=True)
class NonlinearJob(BootstrapJob):
    """A bootstrap that refits each resample by an iterative search from the full fit."""

    model: CalledModel
    curve: Curve
    own_residuals: Array  # The fit's weighted residuals, scaled to size one.
    root: Array  # The matrix from a shift in the fit's basis to the move of the free parameters.
    bounds: Array  # The bounds of the free parameters.
    mixing: Array  # For y and any uncertain x, the matrix that correlates the draws, as in `Source.mixing`.

    @property
    def needs_interpreter(self) -> bool:
        return self.model.is_interpreted

    def _cost(self, n: int, p: int) -> tuple[float, int]:
        scratch = n * (TILE * (2 if self.scheme == "pairs" else 10) + 8 * (3 * p + 7))
        effort, trace = 1, self.model.trace
        if len(self.mixing) > 1:  # With uncertain x, each point's foot has to be found.
            effort, scratch = 3 if trace else 100, scratch + n * (250 + 8 * TILE * (self.scheme != "pairs"))
        if trace and has_lanes(trace) and not self.curve.correlation.size:
            seconds = 1e-9 * (60 + n * (5 + 0.2 * len(trace.operations) + 0.3 * p**2))
            return effort * seconds + 1e-10 * self.mixing.size, scratch
        evaluation = 1e-5 + 1e-8 * n if self.model.is_interpreted else 1e-7 + 1e-8 * n
        return effort * 5 * (p + 1) * (evaluation + 1e-9 * n * p + 2e-10 * self.curve.correlation.size), scratch

    def _work(self) -> tuple[Any, Any]:
        curve, code = self.model.bound_to(self.curve)

        def block(key: np.uint64, start: int, stop: int, work: Any, output: Output, totals: Totals) -> None:
            # Referring to `code` here keeps the machine code's owner alive for as long as the runner.
            nonlinear_block(key, start, stop, (code.addresses, *work), output, totals)

        targets = np.tile(self.residuals, len(self.mixing) * bool(code.addresses.sums))
        lanes = new_lane_workspace(curve, self.root, self.bounds, targets)
        tally = new_tally(self.own_residuals, len(self.root))
        return block, (curve, self._source(len(self.residuals), self.mixing), lanes, new_search_workspace(curve), tally)


def axes_of(params: Array, free: Array, root: Array, bounds: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """Return the `basis`, `to_shift` and `limits` of a `Curve`: the coordinates in which the kernel searches.

    `root`, `bounds` and the weighted `slopes` are those of the `free` parameters. The last row of the limits, which has
    the steps for numerical slopes, is left at zero.
    """
    basis, to_shift, limits = np.zeros((len(params), len(free))), np.eye(len(free)), np.zeros((3, len(free)))
    basis[free], limits[0], limits[1] = root, -np.inf, np.inf
    if np.isfinite(bounds).any():  # Bounds form a box only along the parameters' own axes.
        steps = 1 / np.linalg.norm(slopes, axis=1)
        to_shift = np.ascontiguousarray(root.T @ slopes @ (slopes * steps[:, None]).T)
        basis[free], limits[:2] = np.diag(steps), (bounds - params[free]) / steps
    return basis, to_shift, limits


def _curve_of(rows: FittedRows, called: KernelModel, weight: Array, root: Array, bounds: Array) -> Curve:
    """Return a fit as the kernel's `Curve`, with steps and tolerances that suit the model's rounding error."""
    free, params = rows.parameters.free, rows.parameters.values.copy()
    model = function_at(rows, rows.sample.x)
    factor = rows.correlation_factor
    basis, to_shift, limits = axes_of(params, free, root, bounds, rows.decorrelated(rows.model.slopes()[free] * weight))
    rounding = EPS * float(
        np.linalg.norm((np.abs(rows.sample.y) + np.abs(params) @ np.abs(rows.model.slopes())) * weight)
    )
    rounding /= 1.0 if factor is None else float(np.diag(factor).min())
    # A forward difference is best at the geometric mean of the rounding error and the range of linearity.
    fitted = model.values(params)
    bends = row_lengths(
        np.array([model.values(params + step) + model.values(params - step) - 2 * fitted for step in basis.T]) * weight
    )
    relative = np.abs(basis) / np.maximum(np.abs(params), np.abs(basis).max(axis=1) + 1e-300)[:, None]
    linear_range = 1 / np.fmax(relative.max(axis=0), np.minimum(bends - 4 * rounding, 1.0))
    limits[2] = np.minimum(np.sqrt(max(rounding, EPS) * linear_range), (limits[1] - limits[0]) / 2)
    noise = 10 * rounding / (1.0 if called.trace else float(limits[2].min()))
    lost = EXACT_SLOPES if called.trace else noise
    slopes = np.ascontiguousarray(rows.decorrelated(basis.T @ rows.model.slopes() * weight))
    precision, correlation = (rounding, max(1e-5, noise), lost), INDEPENDENT if factor is None else factor.T.copy()
    return Curve(called.x, params, free, basis, to_shift, limits, fitted, weight, slopes, *precision, correlation)


def nonlinear_job(rows: FittedRows, scheme: str, cluster: Array | None) -> NonlinearJob:
    """Return the job that bootstraps a nonlinear fit with exact x."""
    unit = residual_unit(rows)
    weight = 1 / (rows.sigma * unit)
    model, own = kernel_model(rows, weight), rows.residuals * weight
    residuals = scheme_residuals(scheme, rows, rows.basis(), own, cluster is not None)
    root = np.ascontiguousarray(unit * rows.parameters.root[rows.parameters.free])
    bounds = np.ascontiguousarray(rows.parameters.bounds[:, rows.parameters.free])
    curve = _curve_of(rows, model, weight, root, bounds)
    return NonlinearJob(scheme, cluster, residuals, output_of(rows), model, curve, own, root, bounds, Y_ALONE)
