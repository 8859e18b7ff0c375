"""The parameters of a fit with their covariance, as plain data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._types import Array
from fastboot.engine.checkpoint import fingerprint
from fastboot.inference.student import coverage_factor
from fastboot.output.record import read_only


def no_bounds(n_params: int) -> Array:
    """Return the bounds of parameters that may take any value."""
    return np.outer([-np.inf, np.inf], np.ones(n_params))


@dataclass(frozen=True)
class Parameters:
    """Parameters that are `values` + `root` · z, where the coordinates z are independent and of size `noise`.

    For a fit to data, z are the coordinates in its orthonormal basis.
    """

    names: tuple[str, ...]
    values: Array
    root: Array  # Its shape is (parameters, free parameters), and a fixed parameter has a row of zeros.
    noise: float  # The standard deviation of a weighted error: as stated, or else as fitted.
    dof: float | None  # The degrees of freedom behind `noise`, or None if it is known.
    bounds: Array  # The lowest values allowed, and then the highest.
    centres: tuple[tuple[str, float], ...] = ()  # For a centred fit, each predictor and what is subtracted from it.

    @cached_property
    def free(self) -> Array:
        """The positions of the parameters that were fitted."""
        return np.flatnonzero(self.root.any(axis=1))

    @property
    def factor(self) -> Array:
        """The matrix F for which F·Fᵀ is the covariance."""
        return self.noise * self.root

    @cached_property
    def cov(self) -> Array:
        """The covariance matrix."""
        factor = self.factor
        return read_only(factor @ factor.T)

    @cached_property
    def stderr(self) -> Array:
        """The standard errors."""
        return read_only(row_lengths(self.factor))

    @cached_property
    def u95(self) -> Array:
        """Half the width of each parameter's classical 95% interval."""
        return read_only(coverage_factor(0.95, self.dof) * self.stderr)

    @cached_property
    def origin(self) -> str:
        """A mark for whatever is worked out from these parameters, so that two such are never taken as independent."""
        return fingerprint(self.values, self.factor)[:16]
