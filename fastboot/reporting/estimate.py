"""`Estimate`: a derived quantity with its uncertainty."""

from typing import Any

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._result import Result
from fastboot._types import Array
from fastboot.engine.memory import require_memory
from fastboot.fitting.predictions.result import ROWS_SHOWN, more_rows, value_table
from fastboot.inference.joint import Correlated, JointValues, shaped
from fastboot.output.notation import general
from fastboot.output.record import derived, saved
from fastboot.output.tables import Report, Table


class Estimate(Correlated, Result, saved_as="estimate"):
    """A derived quantity, from `propagate` or `average_models`. Its figures are numbers, or arrays of one shape."""

    value: Any = saved("real *")  #: The value of the quantity.
    u: Any = saved("spread *")  #: Its standard uncertainty.
    low: Any = saved("real *")  #: The lower end of its interval.
    high: Any = saved("real *")  #: The upper end of its interval.
    level: float | None = saved(
        "level"
    )  #: The level of the interval, or None for an average, which has a multiple of u.
    method: str  #: How it was found: "linear", "monte-carlo", "replicates" or "model average".
    seed: int | None = None  #: The seed of Monte Carlo sampling, or that of the bootstrap.
    weights: Array | None = saved("share m ...", default=None)  #: The weight of each model in an average.
    n_samples: int | None = saved("count", default=None)  #: The number of samples or replicates behind it.
    # The other fields are those of `JointValues`.
    _factor: Array = saved("real # k")
    _dof: float | None = saved("positive", default=None)
    _origins: tuple[str, ...] = ()
    _ALSO_IN_DICT = "cov"

    @derived
    def cov(self) -> Array:
        """The covariance matrix of the flattened values."""
        require_memory(8 * len(self._factor) ** 2, "this covariance matrix", "propagate fewer values at once")
        return self._factor @ self._factor.T

    def _joint_values(self) -> JointValues:
        return JointValues(self.value, self._factor, dof=self._dof, origins=self._origins)

    def _title(self) -> str:
        source = "monte-carlo samples" if self.method == "monte-carlo" else self.method
        if self.n_samples:
            source = f"{self.n_samples:,} {source}"
        if self.seed is not None:
            source += f", seed {self.seed}"
        if self.weights is not None and self.weights.ndim == 1:
            return f"Estimate ({source}), with weights " + ", ".join(general(weight, 2) for weight in self.weights)
        return f"Estimate ({source})"

    def _report(self, most: int | None = ROWS_SHOWN) -> Report:
        n, shape = np.size(self.value), np.shape(self.value)
        places = [", ".join(map(str, np.unravel_index(i, shape))) for i in range(n)[:most]]
        table = value_table(Table([""], [places]), self.value, self.u, self.low, self.high, self.level)
        return [self._title(), table, *more_rows(n, len(places))]


def new_estimate(shape: tuple[int, ...], value: Array, factor: Array, ends: Any, **fields: Any) -> Estimate:
    """Return the estimate of flat values with the covariance factor·factorᵀ and these `ends`, arranged in `shape`."""
    figures = {"value": value, "u": row_lengths(factor), "low": ends[0], "high": ends[1]}
    return Estimate(_factor=factor, **{name: shaped(part, shape) for name, part in figures.items()}, **fields)
