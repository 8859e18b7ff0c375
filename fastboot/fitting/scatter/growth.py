"""Whether the residuals grow where a fit assumed that they do not."""

from typing import TYPE_CHECKING

import numpy as np

from fastboot._algebra import deviance
from fastboot._types import Array
from fastboot.output.notation import general

if TYPE_CHECKING:
    from fastboot.fitting.view import FitView


_MOST_ROWS = 5000
_CLEAR_DEVIANCE, _STILL_CLEAR = 8.0, 4.0  # with all rows, and without the worst
_CLEAR = (2.5, 2.0), (3.5, 1.3)  # a trend of so many standard errors, with a ratio of so much


def _growth(view: "FitView") -> float:
    """The size of the residuals in the highest third of the fitted values over that in the lowest; 1 unless clear."""
    rows = np.arange(0, view.fit.n, -(-view.fit.n // _MOST_ROWS))
    rows, sizes = rows[view.room[rows] > 0], np.abs(view.sample.y - view.fit.residuals)
    rows = rows[np.argsort(sizes[rows], kind="stable")]
    columns, errors, shape = view.basis()[:, rows], (view.residuals / view.sigma)[rows], sizes[rows] ** 2
    if len(rows) < len(columns) + 10 or not np.ptp(shape):
        return 1.0
    if (ratio := _growth_of(columns, errors, shape)) == 1:
        return 1.0
    # One outlier bends the fit, which gives its neighbours large residuals too.
    others = np.arange(len(rows)) != np.argmax(errors**2 / view.room[rows])
    confirmed = _likelier_variance(_system(columns[:, others], errors[others]), shape[others], _STILL_CLEAR)
    return 1.0 if confirmed is None else ratio


def _system(columns: Array, errors: Array) -> Array:
    directions, lengths, _ = np.linalg.svd(columns.T, full_matrices=False)
    return np.vstack([directions.T[lengths > 1e-6 * lengths[0]], errors])


def _likelier_variance(system: Array, shape: Array, least: float = _CLEAR_DEVIANCE) -> Array | None:
    """The growing variance that suits the residuals best, if it is clearly likelier than an even one."""
    variances = [np.ones(len(shape)), *(shape + shape[-1] * share for share in (1e-1, 1e-2, 1e-3, 1e-4, 1e-6))]
    deviances = [deviance(system, variance, True)[0] for variance in variances]
    return variances[int(np.argmin(deviances))] if deviances[0] - min(deviances) >= least else None


def _growth_of(columns: Array, errors: Array, shape: Array) -> float:
    # A fit with the wrong weights spreads the large errors over all rows, so it is first refitted with better ones.
    if (variance := _likelier_variance(system := _system(columns, errors), shape)) is None:
        return 1.0
    weighted = system / np.sqrt(variance)
    errors = np.abs(errors - np.linalg.lstsq(weighted[:-1].T, weighted[-1])[0] @ system[:-1])
    # The likelihood takes a few outliers for growth; ranks and medians do not.
    trend = np.corrcoef(np.argsort(np.argsort(errors)), np.arange(len(shape)))[0, 1] * (len(shape) - 1) ** 0.5
    low, _, high = map(np.median, np.array_split(errors, 3))
    ratio = float(high / max(low, 1e-6 * high)) if high else 1.0
    return ratio if any(trend > sure and ratio > large for sure, large in _CLEAR) else 1.0


def growth_notes(view: "FitView") -> list[str]:
    if (
        view.is_generalised
        or not view.has_rows
        or view.fit.scatter != "constant"
        or not view.fit.dse
        or (ratio := _growth(view)) == 1
    ):
        return []
    return [
        f"The residuals grow with the fitted value, {general(ratio, 2)}-fold from its lowest third to its highest, so "
        "prediction intervals are too wide at one end and too narrow at the other: try scatter='growing'."
    ]
