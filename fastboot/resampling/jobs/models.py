"""The three ways in which a kernel can call a nonlinear model: traced, compiled by Numba, or in Python."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastboot._algebra import EPS
from fastboot._types import Array
from fastboot.cautions.caution import warn
from fastboot.engine.snapshot import Snapshot
from fastboot.fitting.models.differentiation import trace_at
from fastboot.fitting.models.function import ModelFunction, failing_by_row
from fastboot.fitting.models.tracing import agree, probes, program_of
from fastboot.fitting.nonlinear.model import NonlinearModel
from fastboot.fitting.rows import FittedRows
from fastboot.kernels.nonlinear import callbacks
from fastboot.kernels.nonlinear.levenberg_marquardt import Curve
from fastboot.kernels.nonlinear.machine_code import Addresses, MachineCode, Trace, machine_code


@dataclass(frozen=True)
class _ModelRequest:
    key: Any  # changes with anything that the function reads, since Numba freezes all of it
    x_ndim: int
    n_params: int
    function: Any = field(compare=False)


@functools.lru_cache(maxsize=32)
def _compiled(request: _ModelRequest) -> Any:
    return callbacks.compiled(request.function, request.x_ndim, request.n_params)


class KernelModel(NamedTuple):
    """It holds all that the model reads, so that a worker computes the same whatever its own globals are."""

    x: Array  # as the kernel passes it; for a trace, its columns
    trace: Trace | None = None
    function: Any = None
    x_shape: tuple[int, ...] = ()  # as the function takes it
    is_interpreted: bool = False

    def code(self, n_params: int) -> MachineCode:
        if self.trace is not None:
            return machine_code(self.trace)
        if self.is_interpreted:
            callback = callbacks.interpreted(self._values, n_params)
        else:
            frozen = Snapshot(self.function, for_numba=True)
            callback = _compiled(_ModelRequest(frozen.key, len(self.x_shape), n_params, frozen.function))
        return MachineCode(Addresses(callbacks.address_of(callback), 0), callback)

    def bound_to(self, curve: Curve) -> tuple[Curve, MachineCode]:
        """What one runner works with. The lanes take the rows as independent."""
        addresses, owner = self.code(len(curve.params))
        return curve, MachineCode(addresses._replace(sums=0) if len(curve.correlation) else addresses, owner)

    def _values(self, params: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.ravel(self.function(self.x.reshape(self.x_shape).copy(), *params))


def function_at(rows: FittedRows, x: Array) -> ModelFunction:
    """Return the model of a nonlinear fit at x, as a function of the parameters."""
    assert isinstance(rows.model, NonlinearModel)
    return rows.model.function_at(x)


def _checked(found: KernelModel, model: ModelFunction, rows: FittedRows, points: Array) -> KernelModel:
    code = found.code(points.shape[1])
    sizes = np.abs(rows.sample.y) + np.abs(rows.parameters.values) @ np.abs(rows.model.slopes())
    for point in points:
        values = callbacks.call_from_python(code.addresses.values, found.x, point, rows.n)
        if not agree(values, model.values(point), 1e-7 * rows.dse * rows.sigma + 1e3 * EPS * sizes):
            raise ValueError("compiled, it gives other values than in Python")
    return found


def _traced(function: Any, model: ModelFunction, rows: FittedRows, weight: Array) -> KernelModel:
    trace, columns = trace_at(function, model.x, rows.n, len(rows.parameters.values), rows.parameters.free.tolist())
    return KernelModel(np.column_stack([*columns, model.values(rows.parameters.values), weight]), trace)


def _reason(error: Exception) -> str:
    """The line of a compiler error that names the cause."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    telling = [line.strip() for line in lines if line.strip() and not line.startswith("Failed in")]
    return " ".join(telling[: 2 if telling and telling[0].endswith(":") else 1])[:300] or type(error).__name__


def kernel_model(rows: FittedRows, weight: Array) -> KernelModel:
    """The quickest that agrees with the model itself. It is made afresh, with the globals as they are now."""
    model, parameters = function_at(rows, rows.sample.x), rows.parameters
    points = probes(parameters.values, parameters.stderr, parameters.bounds)
    layout = "across" if model.x.ndim == 2 and len(model.x) != rows.n else "plain"
    try:
        whole = program_of(model.function, model.x, layout, points, model.values)
        return _checked(_traced(whole or model.function, model, rows, weight), model, rows, points)
    except Exception:  # the function may raise anything
        x, function = (
            np.array(model.x.reshape(len(model.x), -1), order="C"),
            Snapshot(model.function, for_numba=False).function,
        )
    try:
        return _checked(KernelModel(x, None, function, model.x.shape), model, rows, points)
    except Exception as error:  # Numba raises many kinds
        warn(
            "not-compiled",
            f"Numba cannot compile the model, so the bootstrap runs it in Python, far slower: {_reason(error)}",
        )
    function = failing_by_row(function, model.x, layout, parameters.values)
    return KernelModel(x, None, function, model.x.shape, is_interpreted=True)
