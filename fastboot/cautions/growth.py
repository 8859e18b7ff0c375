"""The caution that residuals grow with the fitted value, where a fit assumed that they do not."""

import numpy as np

from fastboot._algebra import deviance
from fastboot._spelling import argument
from fastboot._types import Array
from fastboot.cautions.caution import Caution, caution
from fastboot.output.notation import general

_MOST_ROWS = 5000  # An evenly spread sample of this many rows is enough to show any growth that matters.
_LEAST_SPARE_ROWS = 10  # With fewer rows beyond the parameters, even tenfold growth would show in only 3% of lines.
# Chance lowers the deviance by 8 in about one line of 300 with 12 to 40 rows, and more seldom with more. The fall must
# stay above 4 without the worst row.
_CLEAR_DEVIANCE, _STILL_CLEAR = 8.0, 4.0
# Each pair is a trend in standard errors, and the ratio from which a growth that is so certain is worth a caution.
_CLEAR_TRENDS = (2.5, 2.0), (3.5, 1.3)


def _orthonormal_system(columns: Array, residuals: Array) -> Array:
    directions, lengths, _ = np.linalg.svd(columns.T, full_matrices=False)
    return np.vstack([directions.T[lengths > 1e-6 * lengths[0]], residuals])


def _likelier_variance(system: Array, shape: Array, least_fall: float) -> Array | None:
    """Return the growing variance that suits the residuals best, if it is clearly likelier than an even one."""
    variances = [np.ones(len(shape)), *(shape + shape[-1] * share for share in (1e-1, 1e-2, 1e-3, 1e-4, 1e-6))]
    deviances = [deviance(system, variance, True)[0] for variance in variances]
    return variances[int(np.argmin(deviances))] if deviances[0] - min(deviances) >= least_fall else None


def _clear_growth(columns: Array, residuals: Array, shape: Array) -> float | None:
    """Return the size of the residuals in the last third of the rows over that in the first, if they clearly grow."""
    system = _orthonormal_system(columns, residuals)
    if (variance := _likelier_variance(system, shape, _CLEAR_DEVIANCE)) is None:
        return None
    # A fit with the wrong weights spreads the large errors over all rows, so it is first refitted with better ones.
    weighted = system / np.sqrt(variance)
    sizes = np.abs(residuals - np.linalg.lstsq(weighted[:-1].T, weighted[-1])[0] @ system[:-1])
    # The likelihood takes a few outliers for growth, which ranks and medians do not.
    trend = np.corrcoef(np.argsort(np.argsort(sizes)), np.arange(len(shape)))[0, 1] * (len(shape) - 1) ** 0.5
    low, _, high = map(np.median, np.array_split(sizes, 3))
    ratio = float(high / max(low, 1e-6 * high)) if high else 1.0
    return ratio if any(trend > sure and ratio > large for sure, large in _CLEAR_TRENDS) else None


def growing_scatter(fitted: Array, basis: Array, residuals: Array, one_minus_leverage: Array) -> list[Caution]:
    """Return a caution if the weighted `residuals` of a fit with this orthonormal `basis` grow with its values."""
    rows = np.arange(0, len(fitted), -(-len(fitted) // _MOST_ROWS))
    rows = rows[one_minus_leverage[rows] > 0]
    rows = rows[np.argsort(np.abs(fitted[rows]), kind="stable")]
    columns, residuals, shape = basis[:, rows], residuals[rows], fitted[rows] ** 2
    if len(rows) < len(columns) + _LEAST_SPARE_ROWS or not np.ptp(shape):
        return []
    if (ratio := _clear_growth(columns, residuals, shape)) is None:
        return []
    # One outlier bends the fit, which gives its neighbours large residuals too.
    others = np.arange(len(rows)) != np.argmax(residuals**2 / one_minus_leverage[rows])
    system = _orthonormal_system(columns[:, others], residuals[others])
    if _likelier_variance(system, shape[others], _STILL_CLEAR) is None:
        return []
    return caution(
        "growing-scatter",
        f"the residuals grow with the fitted value, {general(ratio, 2)}-fold from its lowest third to its highest, so "
        "prediction intervals are too wide at one end and too narrow at the other, and detection limits are too high: "
        f"try {argument('scatter', 'growing')}",
    )
