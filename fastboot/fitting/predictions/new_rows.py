"""The variance of a new reading about a fitted curve, and how well that variance is known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastboot._algebra import deviance, sum_of_squares
from fastboot._types import Array
from fastboot.cautions import predictions
from fastboot.cautions.caution import Caution
from fastboot.cautions.growth import growing_scatter
from fastboot.fitting.calibration import CurvePoints, Scatter
from fastboot.fitting.rows import FittedRows
from fastboot.fitting.scatter import reml
from fastboot.fitting.scatter.weights import LAWS_OF_X, shape_of

# One time in twenty, chance gives this fall in deviance to a term that cannot be negative.
_SIGNIFICANT = 2.706


class VarianceModel(NamedTuple):
    """A variance that was fitted to the rows, as the sum of two terms: a constant, and a multiple of a shape."""

    factors: Array  # The size of each term.
    cov: Array  # The covariance of those sizes.
    in_basis: Array  # For each term, what a unit of it adds to the covariance of the fit in its basis.

    def in_curve(self, points: CurvePoints) -> Array:
        """Return what a unit of each term adds to the variance of the curve, with shape (terms, points)."""
        return np.einsum("tnb,nb->tn", points.slopes @ self.in_basis, points.slopes)


class ReadingsLikeRows:
    """The `NewReadings` of a fit to data: new readings are taken to scatter as its rows do."""

    def __init__(self, rows: FittedRows) -> None:
        self.rows = rows

    def scatter_at(
        self, points: CurvePoints, u: Array | None, repeats: Array | float = 1.0, sse: float | None = None
    ) -> Scatter:
        """Return the scatter of the mean of `repeats` readings, as `NewReadings.scatter_at` describes it."""
        rows, share = self.rows, 1 / repeats
        if rows.scatter != "constant" or rows.estimator.fits_variance:
            return self._by_law(points, u, share)
        if u is not None and not rows.estimator.reweights and self.has_telling_u:
            return self._by_u(points, u, share)
        if rows.stated is not None:  # Its residuals hold the noise of x too, or lack the error that the rows share.
            sse = rows.dse**2 * rows.dof * rows.sample.mean_u_squared
        return self._by_residuals(points, u, share, sum_of_squares(rows.residuals) if sse is None else sse)

    def curve_dof(self, points: CurvePoints) -> Array | float:
        """Return the degrees of freedom of the curve's own variance."""
        if self.rows.weights.terms is None:
            return self.rows.parameters.dof or np.inf
        return self._dof(self._fitted_law, (0.0, 0.0), points, points.variance)

    def cautions(self, has_u: bool, uncertainties: Array) -> list[Caution]:
        """Return the reasons why readings, with or without a u, may not have the `uncertainties` found for them."""
        rows, u = self.rows, self.rows.sample.u
        found = predictions.hidden_constant(self._hidden_constant, uncertainties)
        if not has_u and u is not None and rows.is_weighted_by_u:
            beside_u = 0.0 if rows.stated is not None else max(float(np.median(rows.sigma**2 - u**2)), 0.0)
            found += predictions.missing_u(u, beside_u)
        return found + self.growth

    @cached_property
    def growth(self) -> list[Caution]:
        """A caution if the residuals grow along the curve, where the fit takes their scatter as constant."""
        rows = self.rows
        if rows.stated is not None or rows.scatter != "constant" or not rows.dse:
            return []
        return growing_scatter(rows.fitted, rows.basis(), rows.accurate_residuals / rows.sigma, rows.one_minus_leverage)

    @cached_property
    def has_telling_u(self) -> bool:
        """Whether the weights come from u that differ enough to show how the scatter depends on them."""
        if (u := self.rows.sample.u) is None or not self.rows.is_weighted_by_u:
            return False
        if self.rows.absolute_u:
            return bool(np.ptp(u) > 1e-9 * u.max())
        # This is the fall in deviance to be expected from telling a multiple of u² from a constant.
        return not (u.all() and len(u) * (np.log(np.mean(u**2)) - np.mean(np.log(u**2))) < _SIGNIFICANT)

    # The three ways of finding the scatter. In each, `share` is 1 over the number of readings that are averaged.

    def _by_law(self, points: CurvePoints, u: Array | None, share: Array | float) -> Scatter:
        """Find the scatter from the fit's law for it."""
        rows, typical = self.rows, self.rows.sample.mean_u_squared
        a, b = rows.weights.terms or (0.0, rows.parameters.noise)
        shape = shape_of(rows.scatter, points.x, points.value)
        variance = a**2 + b**2 * shape
        if rows.estimator.fits_variance:  # A model error is the same in every reading, so repeats do not reduce it.
            variance, share = variance + (typical if u is None else u**2) * share, 1.0
        elif u is not None:
            variance = np.maximum(variance - typical, 0) + u**2
        variance = variance * share
        if rows.weights.terms is None:
            return Scatter(variance, rows.dof)
        return Scatter(
            variance, self._dof(self._fitted_law, (share, shape * share), points, variance + points.variance)
        )

    def _by_u(self, points: CurvePoints, u: Array, share: Array | float) -> Scatter:
        """Find the scatter from the reading's u, and from any constant that the rows show beside theirs."""
        parameters = self.rows.parameters
        if (model := self._constant_beside_u) is None:
            return Scatter((parameters.noise * u) ** 2 * share, parameters.dof or np.inf)
        # The fit's weights lack the constant, so its curve is less certain than it says.
        shortfall = np.maximum(model.factors @ model.in_curve(points) - points.variance, 0.0)
        variance = model.factors[0] + model.factors[1] * u**2 * share + shortfall
        return Scatter(variance, self._dof(model, (1.0, u**2 * share), points, variance + points.variance))

    def _by_residuals(self, points: CurvePoints, u: Array | None, share: Array | float, sse: float) -> Scatter:
        """Find the scatter from the sum of squared residuals, by Eq. 17 of Proppe and Reiher."""
        rows, typical = self.rows, self.rows.sample.mean_u_squared
        overall = sse / rows.residual_dof
        excess = max(overall - typical, 0.0)
        variance = np.asarray(max(overall, typical) if rows.absolute_u else overall) if u is None else excess + u**2
        if np.any(share != 1):
            model_error = excess if rows.estimator.reweights else 0.0
            variance = model_error + (variance - model_error) * share
        if rows.parameters.dof:
            return Scatter(variance, rows.parameters.dof)
        with np.errstate(all="ignore"):  # Only the excess over a known u is an estimate.
            dof = rows.dof * ((variance + points.variance) / (excess * share)) ** 2
        return Scatter(variance, np.nan_to_num(dof, nan=np.inf))

    def _dof(
        self, model: VarianceModel, own: tuple[Array | float, Array | float], points: CurvePoints, total: Array
    ) -> Array:
        """Return Satterthwaite's degrees of freedom of a `total` variance, in which `own` multiplies each term."""
        first, second = (shape + shared for shape, shared in zip(own, model.in_curve(points), strict=True))
        with np.errstate(all="ignore"):
            first, second = first / total, second / total
            dof = 2 / (model.cov[0, 0] * first**2 + 2 * model.cov[0, 1] * first * second + model.cov[1, 1] * second**2)
        most = self.rows.dof
        return np.clip(np.nan_to_num(dof, nan=most), min(2, most), most)

    # The variance models, which are fitted when they are first needed.

    def _system(self) -> Array:
        """Return the model's unweighted columns with its residuals below them, as `reml` takes them."""
        basis = self.rows.basis()
        if self.rows.penalty:  # A penalised fit's columns may be collinear.
            _, sizes, directions = np.linalg.svd(basis, full_matrices=False)
            basis = directions[sizes > 1e-6 * sizes[0]]
        return np.vstack([basis * self.rows.sigma, self.rows.accurate_residuals])

    def _variance_model(self, factors: Array, shapes: Array, variance: Array) -> VarianceModel:
        basis = self.rows.basis()
        in_basis = np.array([basis * (shape / self.rows.sigma**2) @ basis.T for shape in shapes])
        # A term at zero can only err one way, and counting it would widen the interval twice.
        cov = reml.covariance_of_terms(self._system(), variance, shapes * (factors > 0)[:, None])
        return VarianceModel(factors, cov, in_basis)

    @cached_property
    def _fitted_law(self) -> VarianceModel:
        """The variance model of a fit whose weights were fitted."""
        rows = self.rows
        assert rows.weights.terms is not None
        shapes = np.array([np.ones(rows.n), shape_of(rows.scatter, rows.sample.x, rows.fitted)])
        return self._variance_model(np.square(rows.weights.terms), shapes, rows.sigma**2)

    @cached_property
    def _hidden_constant(self) -> float:
        """The largest constant variance that the rows would allow, where the fitted one came out as zero."""
        rows, terms = self.rows, self.rows.weights.terms
        if terms is None or terms[0] or rows.scatter in LAWS_OF_X or not rows.dse:
            return 0.0
        system, variance, is_scaled = self._system(), rows.sigma**2, not rows.estimator.fits_variance
        limit, constant = deviance(system, variance, is_scaled)[0] + _SIGNIFICANT, float(variance.min())
        while constant < variance.max() and deviance(system, variance + 2 * constant, is_scaled)[0] < limit:
            constant *= 2
        return constant

    @cached_property
    def _constant_beside_u(self) -> VarianceModel | None:
        """For a fit weighted by u, the variance as a constant plus a multiple of u², if the rows show a constant."""
        rows = self.rows
        if not rows.dse or rows.stated is not None:
            return None
        system, squares = self._system(), rows.sigma**2
        if rows.absolute_u:
            constant, with_constant = reml.added_term(system, np.ones(rows.n), squares)
            scale = 1.0
        else:
            constant, scale, with_constant = reml.constant_and_shape(system, squares)
        if deviance(system, squares, not rows.absolute_u)[0] - with_constant < _SIGNIFICANT:
            return None
        shapes = np.array([np.ones(rows.n), squares])
        model = self._variance_model(np.array([constant, scale]), shapes, constant + scale * squares)
        if rows.absolute_u:  # The factor on u² is then known, and only the constant is uncertain.
            return model._replace(cov=reml.covariance_of_terms(system, constant + squares, shapes * [[1], [0]]))
        return model
