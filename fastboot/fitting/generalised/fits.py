"""What linear and nonlinear fits share once x is uncertain or the rows are correlated.

Such a fit is weighted least squares at the adjusted x, with the covariance that the distances from the tangents have.
"""

from typing import Any, TypeVar

import numpy as np

from fastboot._algebra import sum_of_squares
from fastboot._errors import UnavailableError, listing
from fastboot._types import Array
from fastboot.fitting.fit import Fit
from fastboot.fitting.generalised.distances import IndependentPoints, Nearest, covariance_of
from fastboot.fitting.view import FitView
from fastboot.inputs.covariances import correlations
from fastboot.inputs.sample import Sample
from fastboot.output.record import derived, saved
from fastboot.output.schema import require

_MOST_BLUR = 0.95  # beyond this, x is all noise
_TELLING_BLUR = 0.1  # this much takes 95% down to 92%
_TELLING_BIAS = 0.4  # in standard errors, as a first-order estimate that runs a little low
_CLEAR_SPREAD = 4.0  # of the true x, roughly in its standard errors
_IGNORES = "the RMPV is that of an unweighted fit, which has no place for u_x or a covariance"


def correlation_factor(cov: Array) -> Array:
    return np.linalg.cholesky(correlations(cov)[1])


def decorrelated(factor: Array, values: Array) -> Array:
    from scipy.linalg import solve_triangular

    return np.ascontiguousarray(solve_triangular(factor, values.T, lower=True, check_finite=False).T)


def covariance_about_line(sample: Sample, slope: float) -> Array:
    """Of y less the line at the observed x."""
    assert sample.u is not None
    of_x = 0.0 if sample.u_x is None else slope**2 * covariance_of(sample.u_x, sample.cov_x)
    return covariance_of(sample.u, sample.cov_y) + of_x


def fields_at_exact_x(weighted_residuals: Array, n_free: int) -> dict[str, Any]:
    blur, bias = np.zeros((n_free, n_free)), np.zeros(n_free)
    return {"_adjusted": None, "_distances": weighted_residuals, "_blur": blur, "_bias": bias}


def fields_at_feet(found: Nearest, points: IndependentPoints) -> dict[str, Any]:
    distances = np.zeros(len(points.x)) if found.is_perfect else found.feet.distances.copy()
    blur, bias = found.blur(points), found.bias(points)
    return {"_adjusted": found.feet.x.copy(), "_distances": distances, "_blur": blur, "_bias": bias}


class GeneralisedFit(Fit):
    _adjusted: Array | None = saved("finite n")  # None if x is exact
    _distances: Array = saved("finite n")  # the weighted residuals
    _blur: Array = saved("finite k k")  # see `Nearest.blur`
    _bias: Array = saved("finite k")  # see `Nearest.bias`

    def _check_loaded(self) -> None:
        super()._check_loaded()
        sample = self._sample
        require(self.method == "weighted" and self.scatter == "constant", "its weights are not its uncertainties")
        require((sample.u_x is None) == (self._adjusted is None), "its adjusted x does not go with u_x")
        require(sample.u_x is not None or sample.is_correlated, "it has neither u_x nor a covariance")

    @property
    def adjusted_x(self) -> Array:
        """The most likely true x of each row."""
        if self._adjusted is None:
            raise UnavailableError("this fit takes x as exact: give u_x or cov_x")
        return self._adjusted

    @property
    def _line_slope(self) -> float:
        """Needed only where x is uncertain and the rows are correlated, which a straight line alone allows."""
        return 0.0 if self._adjusted is None else float(self.params[-1])

    @derived
    def _correlation_factor(self) -> Array | None:
        if not self._sample.is_correlated:
            return None
        return correlation_factor(covariance_about_line(self._sample, self._line_slope))

    @derived
    def _points(self) -> tuple[IndependentPoints, Array | None]:
        return IndependentPoints.of(self._sample)

    @derived
    def _noise_in_x(self) -> float:
        """Its share of the weighted variance of x; without an intercept, of the mean square."""
        if self._adjusted is None:
            return 0.0
        x, _, u_x, u, ones = self._points[0]
        sigma = np.hypot(u, self._line_slope * u_x) if self._sample.is_correlated else self._sigma
        x, level = x / sigma, ones / sigma / sum_of_squares(ones / sigma) ** 0.5 * getattr(self, "intercept", True)
        noise = self._unit**2 * float(np.sum((u_x / sigma) ** 2 * (1 - level**2)))
        return noise / (sum_of_squares(x - level * np.sum(level * x)) or np.inf)


G = TypeVar("G", bound=GeneralisedFit)


class GeneralisedView(FitView[G]):
    """It goes before the view of the same model with exact, independent rows."""

    @property
    def is_generalised(self) -> bool:
        return True

    @property
    def correlation_factor(self) -> Array | None:
        return self.fit._correlation_factor

    def decorrelated(self, values: Array) -> Array:
        return values if (factor := self.correlation_factor) is None else decorrelated(factor, values)

    @property
    def weighted_residuals(self) -> Array:
        return self.fit._distances

    @property
    def why_rows_depend(self) -> str | None:
        names = [name for name in ("cov_x", "cov_y") if getattr(self.sample, name) is not None]
        return f"those of this fit share errors through {' and '.join(names)}" if names else None

    @property
    def adjusted_x(self) -> Array:
        return self.sample.x if self.fit._adjusted is None else self.fit._adjusted

    def points(self) -> tuple[IndependentPoints, Array | None]:
        return self.fit._points

    def basis(self, spare: int = 0) -> Array:
        return self.decorrelated(super().basis(spare))  # type: ignore[safe-super]

    def moves(self) -> Array:
        return self.curve(self.sample.x)[1].T

    @property
    def response(self) -> Array:
        shares, directions = np.linalg.eigh(self.fit._blur)
        return self.root @ (directions / (1 - np.clip(shares, 0.0, _MOST_BLUR))) @ directions.T

    def doubts(self) -> list[str]:
        if (share := min(float(np.linalg.eigvalsh(self.fit._blur)[-1]), _MOST_BLUR)) < _TELLING_BLUR:
            return []
        mend = "the standards need a wider range" if self.why_rows_depend else "the robust interval allows for it"
        return [
            "The uncertainty of x is large beside its range, so stderr and the intervals that rest on it may be too "
            f"small by {share:.0%}: {mend}."
        ]

    def biases(self) -> list[str]:
        fit, notes = self.fit, []
        sizes = np.abs(self.response @ fit._bias) / np.where(fit.stderr > 0, fit.stderr, np.inf)
        if names := listing(fit.names[j] for j in np.flatnonzero(sizes > _TELLING_BIAS)):
            notes.append(
                f"The curve bends within the uncertainty of x, which biases {names} by up to {sizes.max():.1f} "
                "standard errors. No interval allows for that, so theirs may hold the truth less often than claimed."
            )
        if (share := fit._noise_in_x) > 0.5 and (1 - share) * fit.n**0.5 < _CLEAR_SPREAD and not fit.fixed:
            notes.append(
                "Over half of the variance of x is noise, so the data barely fix the slope, and every interval may be "
                "too narrow on its steep side: widen the range of x, or add rows."
            )
        return notes

    def rmpv(self, sample: Sample) -> float:
        raise UnavailableError(_IGNORES)

    def rmpv_without_each(self) -> Array:
        raise UnavailableError(_IGNORES)

    def title(self) -> list[str]:
        sample, fit = self.sample, self.fit
        kinds = ("x", sample.u_x, sample.cov_x), ("y", sample.u, sample.cov_y)
        stated = " and ".join(
            f"{'uncertain' if cov is None else 'correlated'} {name}" for name, u, cov in kinds if u is not None
        )
        size = "taken as they are" if fit.absolute_u else "scaled by the dse"
        return [*super().title(), f"Errors: {stated}, {size}"]  # type: ignore[safe-super]
