"""The Monte Carlo errors of a bootstrap's figures."""

from functools import partial

import numpy as np

from fastboot._errors import UnavailableError
from fastboot._result import Result
from fastboot._types import Array
from fastboot.cautions.caution import Caution
from fastboot.cautions.replicates import not_settled
from fastboot.output.notation import general
from fastboot.output.record import saved
from fastboot.output.schema import require
from fastboot.output.tables import Report, Table, numbers

_TITLES = {"stderr": "the replicates' scatter", "r632": "R632"}


class MonteCarloError(Result, saved_as="monte carlo error"):
    """The standard deviation of each of a bootstrap's figures, between runs with different seeds."""

    names: tuple[str, ...]  #: The names of the parameters or statistics.
    mean: Array = saved("spread *")  #: The Monte Carlo error of the replicates' mean.
    cov: Array = saved("spread ...")  #: The Monte Carlo error of each entry of their covariance.
    stderr: Array = saved("spread *")  #: The Monte Carlo error of their standard deviation.
    _r632: float | None = saved("spread", default=None)
    unsettled: tuple[str, ...] = ()  #: The names of those of these figures whose errors are only lower limits.
    _ALSO_IN_DICT = "r632"

    def _check_loaded(self) -> None:
        require(np.size(self.mean) == len(self.names), "it has not one error for each name")

    @property
    def r632(self) -> float:
        """The Monte Carlo error of R632."""
        if self._r632 is None:
            raise UnavailableError("this bootstrap has no R632")
        return self._r632

    def _deferred_checks(self) -> list[Caution]:
        return not_settled([title for name, title in _TITLES.items() if name in self.unsettled])

    def _report(self) -> Report:
        columns = [numbers(np.ravel(values), partial(general, digits=2)) for values in (self.mean, self.stderr)]
        r632 = [] if self._r632 is None else [f"R632: {general(self._r632, 2)}"]
        return ["Monte Carlo errors", Table(["parameter", "mean", "stderr"], [self.names, *columns]), *r632]
