"""Turns a model into plain data, by calling it once with stand-ins, and checks the result against the model itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastboot._types import Array
from fastboot.fitting.models.function import Function
from fastboot.fitting.models.program import Program
from fastboot.fitting.models.symbols import Columns, Graph, Symbol


def recorded(function: Function, x: Any, n_params: int, graph: Graph) -> Symbol:
    """Call a model with stand-ins for its parameters, and return its result. The model may raise anything at them."""
    with np.errstate(all="ignore"):
        params = [graph.leaf("parameter", j) for j in range(n_params)]
        return graph.symbol(getattr(function, "py_func", function)(x, *params))


def probes(params: Array, spreads: Array, bounds: Array) -> Array:
    """Return parameters at which to compare two forms of a model: the fit's, and some as far off as replicates go."""
    offsets = np.sin(np.outer(np.arange(1, 5), np.arange(1, len(params) + 1)) * 2.4) * np.array([[1], [-2], [4], [-8]])
    return np.clip(np.vstack([params, params + offsets * spreads]), *bounds)


def agree(found: Array, expected: Array, tolerance: Array | float) -> bool:
    """Return whether the values found match those expected, wherever the expected ones are finite.

    The rest are ignored, because a model that fails in one row may have given NaN in all.
    """
    is_compared = np.isfinite(expected)
    with np.errstate(all="ignore"):
        return bool((np.abs(found - expected) <= tolerance + 1e-11 * np.abs(expected))[is_compared].all())


def _holds_beyond(program: Program, function: Function, x: Array, params: Array) -> bool:
    """Return whether a program also matches its function away from the data, where it will be used to predict."""
    for scale in 0.0, 0.1, 10.0, -1.0:
        try:
            expected = np.ravel(function(scale * x, *params))
        except Exception:  # The function may refuse such an x.
            continue
        if not agree(np.ravel(program(scale * x, *params)), expected, 1e-11 * np.abs(program(x, *params)).max()):
            return False
    return True


def program_of(
    function: Function, x: Array, layout: str, points: Array, values: Callable[[Array], Array]
) -> Program | None:
    """Return the whole model as a program of x and the parameters, or None if it cannot be recorded.

    The model must treat each row alone, and the program must agree with `values` at each set of parameters in `points`.
    """
    if isinstance(function, Program):
        return function
    graph = Graph()
    width = 1 if x.ndim == 1 else len(x) if layout == "across" else x.shape[1]
    symbols = [graph.leaf("x", j) for j in range(width)]
    stand_ins: list[Symbol | Columns] = [symbols[0]] if width == 1 else []
    if x.ndim == 2:
        stand_ins.append(Columns(symbols, layout == "across"))
    for stand_in in stand_ins:
        try:
            program = Program(graph.needed_for(recorded(function, stand_in, points.shape[1], graph)), layout)
            with np.errstate(all="ignore"):
                is_right = all(agree(program(x, *point), values(point), 0.0) for point in points)
                if is_right and _holds_beyond(program, function, x, points[0]):
                    return program
        except Exception:  # The user's function may raise anything.
            continue
    return None
