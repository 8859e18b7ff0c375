"""Methods against each other row by row: the systematic improvement probability of Pernot and Savin (2020)."""

from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.inputs.benchmark import Benchmark
from fastboot.ranking.comparing.job import ScoreCells


class Improvements(NamedTuple):
    """Each is (a, b), of the rows that both have."""

    sip: Array
    stderr: Array
    mean_gain: Array


def _of_errors(benchmark: Benchmark, errors: Array, rounding: float) -> Array:
    """The standard error is the bootstrap's own limit, which a share has in closed form."""
    sizes, found = np.abs(errors), np.empty((3, len(errors), len(errors)))
    for a, own in enumerate(sizes):
        changes = own - sizes
        is_shared, is_better = ~np.isnan(changes), changes < -rounding
        with np.errstate(all="ignore"):
            sip = is_better.sum(axis=1) / is_shared.sum(axis=1)
            squares = [np.sum(benchmark.by_unit(terms) ** 2) for terms in is_shared * (is_better - sip[:, None])]
            gain = np.where(is_better, changes, 0.0).sum(axis=1) / is_better.sum(axis=1)
            found[:, a] = sip, np.sqrt(squares) / is_shared.sum(axis=1), gain
    return found


def improvements(layout: ScoreCells, errors: Array) -> Improvements:
    """`errors` is (methods, rows). A pair with gaps is calibrated anew on its shared rows, as for its difference."""
    benchmark, rounding = layout.benchmark, layout.error_rounding
    if benchmark.degree is None:
        return Improvements(*_of_errors(benchmark, errors, rounding))
    found = np.full((3, len(errors), len(errors)), np.nan)
    for methods, rows in layout.members:
        shared = np.full((len(methods), benchmark.n), np.nan)
        shared[:, rows] = layout.panel(methods, rows).errors
        # Two methods of a panel may share more rows than it has, and then belong to another.
        beyond = benchmark.present[methods][:, ~rows]
        a, b = np.nonzero(~(beyond @ beyond.T))
        found[:, methods[a], methods[b]] = _of_errors(benchmark, shared, rounding)[:, a, b]
    return Improvements(*found)
