"""What linear and nonlinear fits share once x is uncertain or the rows are correlated.

Such a fit is weighted least squares at the adjusted x, with the covariance that the distances from the tangents have.
"""

from typing import Any

import numpy as np

from fastboot._errors import UnavailableError
from fastboot._types import Array
from fastboot.fitting.fit import Fit
from fastboot.fitting.models.distances import IndependentPoints, Nearest, covariance_of
from fastboot.fitting.rows import FittedRows, StatedErrors
from fastboot.inputs.covariances import correlations
from fastboot.inputs.sample import Sample
from fastboot.output.record import derived, saved
from fastboot.output.schema import require


def correlation_factor(cov: Array) -> Array:
    """Return the lower triangle L for which L·Lᵀ is the correlation matrix of a covariance."""
    return np.linalg.cholesky(correlations(cov)[1])


def covariance_about_line(sample: Sample, slope: float) -> Array:
    """Return the covariance of y less a straight line with this slope at the observed x."""
    assert sample.u is not None
    of_x = 0.0 if sample.u_x is None else slope**2 * covariance_of(sample.u_x, sample.cov_x)
    return covariance_of(sample.u, sample.cov_y) + of_x


def fields_at_exact_x(weighted_residuals: Array, n_free: int) -> dict[str, Any]:
    """Return the fields that a `GeneralisedFit` adds, if its x is exact."""
    blur, bias = np.zeros((n_free, n_free)), np.zeros(n_free)
    return {"_adjusted": None, "_distances": weighted_residuals, "_blur": blur, "_bias": bias}


def fields_at_feet(found: Nearest, points: IndependentPoints) -> dict[str, Any]:
    """Return the fields that a `GeneralisedFit` adds, if its x is uncertain."""
    distances = np.zeros(len(points.x)) if found.is_perfect else found.feet.distances.copy()
    blur, bias = found.blur(points), found.bias(points)
    return {"_adjusted": found.feet.x.copy(), "_distances": distances, "_blur": blur, "_bias": bias}


class GeneralisedFit(Fit):
    """A fit with uncertain x or correlated rows. It goes before `LinearFit` or `NonlinearFit` among the bases."""

    _adjusted: Array | None = saved("finite n")  # It is None if x is exact.
    _distances: Array = saved("finite n")  # These are the weighted residuals.
    # The last two fields are those of `StatedErrors`.
    _blur: Array = saved("finite k k")
    _bias: Array = saved("finite k")

    def _check_loaded(self) -> None:
        sample = self._sample
        require(self.method == "weighted" and self.scatter == "constant", "its weights are not its uncertainties")
        require((sample.u_x is None) == (self._adjusted is None), "its adjusted x does not go with u_x")
        require(sample.u_x is not None or sample.is_correlated, "it has neither u_x nor a covariance")
        super()._check_loaded()

    @property
    def adjusted_x(self) -> Array:
        """The most likely true x of each row."""
        if self._adjusted is None:
            raise UnavailableError("this fit takes x as exact: give u_x or cov_x")
        return self._adjusted

    def _weighted_residuals(self) -> Array:
        return self._distances

    @derived
    def _rows(self) -> FittedRows:
        factor = None
        if self._sample.is_correlated:
            # With uncertain x as well, the model must be a straight line, whose slope is its last parameter.
            slope = 0.0 if self._adjusted is None else float(self.params[-1])
            factor = correlation_factor(covariance_about_line(self._sample, slope))
        return self._new_rows(stated=StatedErrors(factor, self._blur, self._bias), distances=self._distances)

    def _title(self) -> list[str]:
        sample = self._sample
        kinds = ("x", sample.u_x, sample.cov_x), ("y", sample.u, sample.cov_y)
        stated = " and ".join(
            f"{'uncertain' if cov is None else 'correlated'} {name}" for name, u, cov in kinds if u is not None
        )
        size = "taken as they are" if self.absolute_u else "scaled by the dse"
        return [*super()._title(), f"Errors: {stated}, {size}"]
