"""A derived quantity with its uncertainty."""

from typing import Any

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._result import Result
from fastboot._types import Array
from fastboot.engine.memory import require_memory
from fastboot.fitting.predictions.result import ROWS_SHOWN, Correlated, shaped, value_table
from fastboot.output.notation import general
from fastboot.output.record import derived, saved
from fastboot.output.tables import Report, Table


class Estimate(Correlated, Result, saved_as="estimate"):
    """A derived quantity, from `propagate` or `average_models`: numbers, or arrays of one shape."""

    value: Any = saved("real *")
    u: Any = saved("spread *")  #: the standard uncertainty
    low: Any = saved("real *")
    high: Any = saved("real *")
    level: float | None = saved("level")  #: None for an average, whose interval is a multiple of `u`
    method: str
    seed: int | None  #: of Monte Carlo sampling, or of the bootstrap
    weights: Array | None = saved("share m ...")  #: of the models in an average
    n_samples: int | None = saved("count", default=None)  #: the samples or replicates behind it
    _factor: Array = saved("real # k")
    _dof: float | None = saved("positive", default=None)  # the fewest, where the interval is Student's
    _origins: tuple[str, ...] = ()  # marks of the calibrations behind it
    _ALSO_IN_DICT = "cov"

    @classmethod
    def _of(cls, shape: tuple[int, ...], value: Array, factor: Array, ends: Any, **given: Any) -> "Estimate":
        """`ends` is the interval, or its half-width in units of u."""
        u = row_lengths(factor)
        low, high = ends if np.ndim(ends) else (value - ends * u, value + ends * u)
        parts = {"value": value, "u": u, "low": low, "high": high}
        fields: dict[str, Any] = {"seed": None, "weights": None, **given} | {
            name: shaped(part, shape) for name, part in parts.items()
        }
        return cls(_factor=factor, **fields)

    @derived
    def cov(self) -> Array:
        """The covariance matrix of the flattened values."""
        require_memory(8 * len(self._factor) ** 2, "this covariance matrix", "propagate fewer values at once")
        return self._factor @ self._factor.T

    def _covariance(self) -> tuple[Any, Array, None]:
        return self.value, self._factor, None

    def _report(self, most: int | None = ROWS_SHOWN) -> Report:
        n, shape = np.size(self.value), np.shape(self.value)
        places = [", ".join(map(str, np.unravel_index(i, shape))) for i in range(n)[:most]]
        table = value_table(Table([""], [places]), self.value, self.u, self.low, self.high, self.level)
        count = f"{self.n_samples:,} " if self.n_samples else ""
        source = f"{count}{self.method}{' samples' * (self.method == 'monte-carlo')}"
        title = f"Estimate ({source}{f', seed {self.seed}' * (self.seed is not None)})"
        if self.weights is not None and self.weights.ndim == 1:
            title += ", with weights " + ", ".join(general(weight, 2) for weight in self.weights)
        return [title, table, *[f"… and {n - len(places):,} more"] * (n > len(places))]
