"""Predicted values with their uncertainties."""

from typing import Any

import numpy as np

from fastboot._errors import optional_module
from fastboot._result import Result
from fastboot._types import Array
from fastboot.engine.memory import require_memory
from fastboot.inference.student import coverage_factors, fewest_dof
from fastboot.output.notation import format_value, general, rounded_like
from fastboot.output.record import derived, saved
from fastboot.output.tables import Number, Report, Table, numbers

ROWS_SHOWN = 30


def shaped(values: Array, shape: tuple[int, ...]) -> Any:
    """A plain number for a scalar question, else an array."""
    return np.reshape(values, shape) if shape else values.item()


class Correlated:
    """For a result whose values can be handed to the `uncertainties` package."""

    def _covariance(self) -> tuple[Any, Array, Array | None]:
        """The values, and the `factor` and `own` of their covariance, factor·factorᵀ + diag(own²)."""
        raise NotImplementedError

    @derived
    def _numbers(self) -> Array:
        (values, factor, own), ufloat = self._covariance(), optional_module("uncertainties", "uncertainties").ufloat
        sources, out = [ufloat(0.0, 1.0) for _ in range(factor.shape[1])], np.empty(np.size(values), object)
        for i, value in enumerate(np.ravel(values).tolist()):
            out[i] = sum((weight * source for weight, source in zip(factor[i].tolist(), sources, strict=True)), value)
            if own is not None and own[i]:
                out[i] += ufloat(0.0, float(own[i]))
        return out.reshape(np.shape(values))

    def to_uncertainties(self) -> Any:
        """As correlated numbers of the `uncertainties` package. Every call gives the same ones."""
        return shaped(self._numbers.copy(), self._numbers.shape)


def value_table(first: Table, value: Any, u: Any, low: Any, high: Any, level: float | None) -> Table:
    """`first` with value(uncertainty) and the interval beside it, for as many rows as it has."""
    value, u, low, high = (np.ravel(part)[: len(first.columns[0])] for part in (value, u, low, high))
    ends = [[Number(rounded_like(*pair)) for pair in zip(end, u, strict=True)] for end in (low, high)]
    noted = [Number(format_value(*pair)) for pair in zip(value, u, strict=True)]
    share = f"{100 * level:g}% " if level else ""
    return Table([*first.header, "value(u)", f"{share}low", f"{share}high"], [*first.columns, noted, *ends])


class Prediction(Correlated, Result, saved_as="prediction"):
    """What a model predicts. Each attribute is a number for one input, and an array for several."""

    x: Any = saved("finite * ...")
    value: Any = saved("real *")
    u: Any = saved("spread *")  #: standard uncertainty of a new observation
    u_model: Any = saved("spread *")  #: of the curve alone
    low: Any = saved("real *")  #: the prediction interval
    high: Any = saved("real *")
    extrapolated: Any = saved("flag *")  #: whether x lies outside the range of the data
    level: float = saved("level")
    _factor: Array = saved("real # k")  # (values, sources): the part of the uncertainty that the values share
    _own: Array = saved("spread #")  # the part that they do not
    _dof: float | None = saved("positive")  # the fewest, where the law is Student's t
    _shrink: float = saved("positive")  # its scale over u
    _x_names: tuple[str, ...] | None = None
    _origins: tuple[str, ...] = ()  # marks of the calibration behind it

    @classmethod
    def _of(
        cls, x: Array, shape: tuple[int, ...], parts: tuple[Array, Array, Array], outside: Array, **given: Any
    ) -> "Prediction":
        """`parts`: the values, factor and own variance.

        `given`: `level`, `origin`, and any `ends`, `dof`, `shrink` and `names`.
        """
        value, factor, variance = parts
        shared = np.sum(factor**2, axis=1)
        u = np.sqrt(shared + variance)
        if not np.isfinite(value + u).all():
            where = x[~np.isfinite(value + u)][0]
            raise ValueError(f"the model has no finite value or uncertainty at x = {where}")
        dof = given.get("dof", np.inf)
        reach = coverage_factors(given["level"], dof) * given.get("shrink", 1.0) * u
        low, high = given.get("ends") or (value - reach, value + reach)
        fields = {"value": value, "u": u, "u_model": np.sqrt(shared), "low": low, "high": high}
        return cls(
            x=shaped(x, shape + x.shape[1:]),
            **{name: shaped(array, shape) for name, array in fields.items()},
            extrapolated=shaped(outside, shape),
            level=given["level"],
            _dof=fewest_dof(dof),
            _x_names=given.get("names"),
            _origins=(given["origin"],),
            _shrink=given.get("shrink", 1.0),
            _factor=factor,
            _own=np.sqrt(np.broadcast_to(variance, len(value))),
        )

    @derived
    def cov(self) -> Array:
        """The covariance of the new observations, which share the model's parameters."""
        require_memory(16 * len(self._own) ** 2, "this covariance matrix", "predict fewer values at once")
        return self._factor @ self._factor.T + np.diag(self._own**2)

    def _holds(self, y: Array) -> Array:
        """Whether each y is inside its interval, rounding error aside."""
        margin = 1e-14 * np.abs(y).max()
        return (self.low - margin <= y) & (y <= self.high + margin)

    def _covariance(self) -> tuple[Any, Array, Array]:
        return self.value, self._factor, self._own

    def _report(self, most: int | None = ROWS_SHOWN) -> Report:
        n = np.size(self.value)
        inputs = np.reshape(self.x, (n, -1) if n else (0, 1))[:most]
        names = self._x_names or (["x"] if inputs.shape[1] == 1 else [f"x{j + 1}" for j in range(inputs.shape[1])])
        first = Table(names, [numbers(column, lambda value: general(value, 12)) for column in inputs.T])
        table = value_table(first, self.value, self.u, self.low, self.high, self.level)
        model = numbers(np.ravel(self.u_model)[:most], lambda value: general(value, 2))
        flags = ["extrapolated" if flag else "" for flag in np.ravel(self.extrapolated)[:most]]
        more = [f"… and {n - len(inputs):,} more"] * (n > len(inputs))
        return [Table([*table.header, "u of the curve", ""], [*table.columns, model, flags]), *more]
