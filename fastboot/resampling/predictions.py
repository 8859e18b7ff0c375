"""Bands and predictions from a bootstrap."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastboot._algebra import sum_of_squares
from fastboot._types import Array, Values
from fastboot.fitting.predictions import forward
from fastboot.fitting.predictions.result import Prediction, shaped
from fastboot.fitting.scatter.new_rows import Curve, scatter_at
from fastboot.fitting.view import FitView, view_of
from fastboot.resampling.curves import curves_of, quantile_band

if TYPE_CHECKING:
    from fastboot.resampling.result import Bootstrap


def band(boot: "Bootstrap", x: Array, level: float) -> Array:
    origin, moves, count = curves_of(boot).replicates_at(x)
    return origin + quantile_band(moves, x, count, level)


def sse_of_mean(boot: "Bootstrap") -> float:
    """The mean curve's squared error on the data, as a measure of their scatter.

    Replicates that lack a row of high leverage can miss it by any amount, which says nothing of the other rows.
    So where the mean curve is off the fit by more than the scatter, the fit's residual counts.
    """
    fit, residuals = boot.fit, curves_of(boot).residuals_of_mean()
    is_missed = np.abs(residuals - fit.residuals) > np.minimum(fit.dse * view_of(boot.fit).sigma, 3 * fit.rmse)
    return sum_of_squares(np.where(is_missed, fit.residuals, residuals))


def by_t(
    boot: "Bootstrap", x: Array, shape: tuple[int, ...], level: float, u: Values = None, u_x: Values = None
) -> Prediction:
    view, (value, factor) = view_of(boot.fit), curves_of(boot).mean_and_factor(x)
    curve = Curve(x, value, view.curve(x)[1], np.sum(factor**2, axis=1))
    return forward.of_curve(view, curve, factor, shape, level, u, boot._sse_of_mean, u_x)


def _standard_errors(view: FitView, has_u: bool, count: int) -> Array:
    """`count` evenly spread draws from the law of the residuals, each over the scatter that its row should have.

    The k-th of n residuals has k/(n + 1) of new ones below it. Beyond the outermost, the tails are normal.
    """
    from scipy.special import ndtri

    sample, own = view.sample, view.sample.u if has_u and view.is_weighted_by_u else None
    if view.is_generalised:
        residuals, variance = view.weighted_residuals, view.room
    else:
        residuals = view.residuals
        variance = scatter_at(view, forward.curve_at(view, sample.x), own).variance * view.room
    errors = np.sort(residuals[variance > 0] / np.sqrt(variance[variance > 0]))
    if len(errors) < 2 or not np.ptp(errors):
        errors = np.array([-1.0, 1.0])
    errors = (errors - errors.mean()) / errors.std()
    known, wanted = ndtri(np.arange(1, len(errors) + 1) / (len(errors) + 1)), ndtri((np.arange(count) + 0.5) / count)
    return np.interp(wanted, known, errors) + wanted - np.clip(wanted, known[0], known[-1])


def by_resampling(
    boot: "Bootstrap", x: Array, shape: tuple[int, ...], level: float, u: Values, u_x: Values
) -> Prediction:
    """Each replicate's curve plus one error like the residuals, so that the interval takes their shape."""
    view_of(boot.fit).require_independent_rows("method='bootstrap'", "use method='t'")
    found, (origin, moves, count) = by_t(boot, x, shape, level, u, u_x), curves_of(boot).replicates_at(x)
    errors = _standard_errors(view_of(boot.fit), u is not None, count)

    def with_errors(part: slice) -> Iterator[Array]:
        return (move + own * errors for move, own in zip(moves(part), found._own[part], strict=True))

    low, high = origin + quantile_band(with_errors, x, count, level)
    return replace(found, low=shaped(low, shape), high=shaped(high, shape))
