"""The one view of a fit that the layers above `fitting` work with.

They read no private field of a `Fit` and never ask its class, so a new kind of fit needs only its own view.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from fastboot._algebra import sum_of_squares
from fastboot._errors import UnavailableError, listing
from fastboot._types import Array, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.fitting.scatter.weights import described
from fastboot.inputs.sample import Sample

if TYPE_CHECKING:
    from fastboot.fitting.fit import Fit
    from fastboot.fitting.generalised.distances import IndependentPoints, Relation
    from fastboot.fitting.scatter.new_rows import Curve, Scatter

F = TypeVar("F", bound="Fit")


class Estimator(NamedTuple):
    """What a kernel needs beside the basis, to refit a model that is linear in its parameters."""

    discrepancy: float | None  # the d that a replicate's own search starts from; None if the weights are held


class ModelAt(NamedTuple):
    """The curve at some x, as a function of the parameters."""

    function: Callable[..., Array]  # function(x, *params), which a kernel may compile
    x: Array  # as that takes it
    values: Callable[[Array], Array]  # NaN where it fails


class FitView(ABC, Generic[F]):
    """A fit as weighted least squares in an orthonormal basis; for a nonlinear one, to first order."""

    def __init__(self, fit: F) -> None:
        self.fit = fit

    # The data and its weights

    @property
    def sample(self) -> Sample:
        return self.fit._sample

    @property
    def sigma(self) -> Array:
        """Each row's weight is 1/σ²."""
        return self.fit._sigma

    @property
    def correlation_factor(self) -> Array | None:
        """The lower triangle L, where the rows' errors have the correlations L·Lᵀ. None for independent rows."""
        return None

    def decorrelated(self, values: Array) -> Array:
        """With L taken out, along the last axis."""
        return values

    def weighted(self, values: Array) -> Array:
        """Differences in y, along the last axis, as independent ones of one size."""
        return self.decorrelated(values / self.sigma)

    @property
    def weighted_residuals(self) -> Array:
        """What the fit minimises the squares of."""
        return self.weighted(self.fit.residuals)

    @property
    def noise(self) -> float:
        """The standard deviation of a weighted error: as stated, or else as fitted."""
        return self.fit._unit

    @property
    def has_rows(self) -> bool:
        return True

    def require_range(self, purpose: str) -> None:
        """Raise unless the sample's x spans the range that the curve is meant for."""
        return

    @property
    def why_rows_depend(self) -> str | None:
        """Why no row can be resampled or left out on its own. None if each can."""
        return None

    def require_independent_rows(self, purpose: str, mend: str = "") -> None:
        if reason := self.why_rows_depend:
            raise UnavailableError(f"{purpose} needs independent rows, and {reason}{mend and ': '}{mend}")

    @property
    def is_generalised(self) -> bool:
        """Whether x is uncertain or the rows are correlated, so that the scatter is what their uncertainties say."""
        return False

    @property
    def adjusted_x(self) -> Array:
        """Where the fit takes each row to lie."""
        return self.sample.x

    def points(self) -> tuple["IndependentPoints", Array | None]:
        """For a fit with uncertain x: see `IndependentPoints.of`."""
        raise NotImplementedError

    def relation(self) -> "Relation":
        """For a fit with uncertain x."""
        raise NotImplementedError

    @property
    def is_weighted_by_u(self) -> bool:
        return self.sample.u is not None and self.fit.method != "ordinary"

    def inputs(self, x: Values) -> tuple[Array, tuple[int, ...]]:
        """A user's new x laid out like the sample's, and the shape of the answer."""
        return self.sample.inputs(x)

    # The basis

    @abstractmethod
    def basis(self, spare: int = 0) -> Array:
        """The weighted orthonormal columns, one to a row, and `spare` rows of zeros."""

    def moves(self) -> Array:
        """What a step along each of those columns does to the curve at the data."""
        return self.basis() * self.sigma

    @property
    def response(self) -> Array:
        """Like `root`, from a pull of the residuals along the basis to the move of the parameters that it causes."""
        return self.root

    @property
    def root(self) -> Array:
        """(parameters, free parameters): from a move in the basis to one of the user's parameters."""
        return self.fit._root

    @property
    def factor(self) -> Array:
        """F with F·Fᵀ the covariance of the parameters."""
        return self.fit._unit * self.root

    @property
    def dof(self) -> int | None:
        """The degrees of freedom behind that covariance. None if the size of the noise is known."""
        return None if self.fit.absolute_u and self.fit.method not in ("reweighted", "reml") else self.fit.dof

    @property
    def residual_dof(self) -> float:
        """The rows less the free parameters; under a penalty, less their effective number."""
        return self.fit.n - self.fit._n_effective

    @property
    def room(self) -> Array:
        """1 − leverage, for each row; zero for one that alone fixes some parameter."""
        return self.fit._left_out.room

    @property
    def residuals(self) -> Array:
        """The fit's, but accurate even in a row whose weight has pulled it down to rounding error."""
        return self.fit._left_out.residuals

    @property
    def rank_tolerance(self) -> float:
        """Some rows of the basis have lost a direction if they are shorter than this along it."""
        return 1e-10

    def penalty_rows(self, unit: float = 1.0) -> Array:
        """Pseudo-rows that stand for a penalty, laid out like the basis, with their residuals over `unit` below."""
        return np.zeros((self.root.shape[1] + 1, 0))

    # The parameters

    @property
    def free(self) -> Array:
        """The positions of those that were fitted."""
        return np.flatnonzero(self.root.any(axis=1))

    @property
    def bounds(self) -> Array:
        """(2, parameters)"""
        return np.outer([-np.inf, np.inf], np.ones(len(self.fit.params)))

    @abstractmethod
    def slopes(self) -> Array:
        """∂y/∂p at the data, one row for each parameter."""

    @property
    def slope_sizes(self) -> Array:
        """The rms weighted slope of each parameter; zero for a fixed one."""
        return self.fit._slope_sizes

    def sensitivity_at(self, dse: float) -> Array:
        return 0.1 / self.root.shape[1] * dse / np.where(self.slope_sizes > 0, self.slope_sizes, np.inf)

    def centres(self) -> list[tuple[str, float]]:
        """Each predictor and what is subtracted from it, if the fit is centred."""
        return []

    def depends_on_centres(self, parameter: int) -> bool | None:
        """Whether centring would change that parameter. None for a model that has no centring."""
        return None

    # The curve

    @abstractmethod
    def curve(self, x: Array, *, apart: bool = False) -> tuple[Array, Array]:
        """The values at x, and their slopes in the basis, one row for each value.

        With `apart`, an x at which the model is huge or fails spoils no other.
        """

    @abstractmethod
    def values_at(self, x: Array, params: Array | None) -> Array:
        """Under other parameters, or for None the fit's own."""

    def check_rows_stand_alone(self) -> None:
        """Raise unless the curve at one x is the same whatever other x it is given."""
        return

    @property
    def estimator(self) -> Estimator | None:
        """None unless the model is linear in its parameters, which makes the curve linear in the basis."""
        return None

    def model_at(self, x: Array) -> ModelAt:
        """For a fit without an `estimator`."""
        raise NotImplementedError

    @abstractmethod
    def residuals_at(self, params: Array) -> Array: ...

    def weighted_residuals_at(self, params: Array) -> Array:
        return self.weighted(self.residuals_at(params))

    def dse_at(self, params: Array) -> float:
        return (sum_of_squares(self.weighted_residuals_at(params)) / self.fit.dof) ** 0.5

    def scatter_at(self, curve: "Curve", u: Array | None, share: Array | float) -> "Scatter | None":
        """Of new readings, for a fit that knows that without its residuals."""
        return None

    def biases(self) -> list[str]:
        """Reasons to distrust every interval, apart from a penalty."""
        return []

    def doubts(self) -> list[str]:
        """Reasons to distrust the fit's own covariance."""
        return []

    # Refits

    @abstractmethod
    def refit(self, sample: Sample) -> F:
        """The same model and method on other rows."""

    def refit_some(self, start: Array, free: Array) -> tuple[Array, Array]:
        """For a fit without an `estimator`: the parameters and their `root`, with all but `free` held at `start`."""
        raise NotImplementedError

    def rmpv(self, sample: Sample) -> float:
        """Of this fit's rows, or of some of them."""
        raise UnavailableError("the RMPV is defined for linear fits only")

    def rmpv_without_each(self) -> Array:
        raise UnavailableError("the RMPV is defined for linear fits only")

    # In words

    @abstractmethod
    def title(self) -> list[str]:
        """What was fitted, in a line or two."""

    def description(self) -> list[str]:
        """The lines that head a report."""
        fit = self.fit
        scatter = described(fit.scatter, fit.scatter_terms, self.is_weighted_by_u) if fit.scatter != "constant" else []
        return [
            *self.title(),
            *scatter,
            *[f"Held fixed: {listing(fit.fixed, 20)}."] * bool(fit.fixed),
            *self.sample.notes(),
        ]

    @property
    def has_fitted_weights(self) -> bool:
        """Whether the weights were estimated from the residuals, and are then held in a bootstrap."""
        return self.fit._terms is not None

    @property
    def origin(self) -> str:
        """A mark for what is worked out from this fit, so that two such results are never taken as independent."""
        return fingerprint(self.fit.params, self.factor)[:16]

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of the model, which checkpoints hold: it must stay the same in every release."""


def view_of(fit: "Fit") -> FitView:
    return fit._view
