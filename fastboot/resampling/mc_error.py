"""The Monte Carlo errors of a bootstrap's figures."""

import numpy as np

from fastboot._errors import UnavailableError
from fastboot._result import Result
from fastboot._types import Array
from fastboot.output.notation import general
from fastboot.output.record import saved
from fastboot.output.schema import require
from fastboot.output.tables import Report, Table, numbers

_TITLES = {"stderr": "the replicates' scatter", "r632": "R632"}


def unsettled_note(what: str, is_plural: bool = False) -> str:
    return (
        f"A few near-singular resamples dominate, so {what} {'have' if is_plural else 'has'} not settled: another seed "
        "may differ by far more than the Monte Carlo error. RLOO and the robust interval need no resamples."
    )


class MonteCarloError(Result, saved_as="monte carlo error"):
    """The standard deviation of each figure between runs with different seeds."""

    names: tuple[str, ...]
    mean: Array = saved("spread *")
    cov: Array = saved("spread ...")
    stderr: Array = saved("spread *")
    _r632: float | None = saved("spread")
    unsettled: tuple[str, ...] = ()  #: those of these figures whose errors are only lower limits
    _ALSO_IN_DICT = "r632"

    def _check_loaded(self) -> None:
        require(np.size(self.mean) == len(self.names), "it has not one error for each name")

    @property
    def r632(self) -> float:
        if self._r632 is None:
            raise UnavailableError("this bootstrap has no R632")
        return self._r632

    def _notes(self) -> list[str]:
        names = [title for name, title in _TITLES.items() if name in self.unsettled]
        return [unsettled_note(" and ".join(names), len(names) > 1)] * bool(names)

    def _report(self) -> Report:
        columns = [numbers(np.ravel(values), lambda value: general(value, 2)) for values in (self.mean, self.stderr)]
        r632 = [] if self._r632 is None else [f"R632: {general(self._r632, 2)}"]
        return [
            "Monte Carlo errors",
            Table(["parameter", "mean", "stderr"], [self.names, *columns]),
            *r632,
            *self._notes(),
        ]
