"""Variances of the form known + constant + scale · shape, by restricted maximum likelihood.

A `system` has the model's unweighted columns, one to a row of the array, and last y or its residuals from any fit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastboot._algebra import deviance
from fastboot._types import Array

_BEYOND = 1e4  # A term that is this many times smaller than the rest, in every row, counts as zero.
_WIDEST = 1e12  # The largest ratio of two rows' variances.
_STEP = 2.0  # The step of the scan, in the logarithm of a variance.


class Terms(NamedTuple):
    """The fitted terms of the variances constant + scale · shape."""

    constant: float
    scale: float
    deviance: float  # −2 times the log likelihood, less a constant.


def _least(cost: Callable[[float], float], low: float, high: float) -> float:
    """Return where the cost is least between `low` and `high`, or that end itself if the least is at an end.

    A scan comes first, since a likelihood may have two peaks.
    """
    from scipy.optimize import minimize_scalar

    scan = np.geomspace(low, high, max(3, math.ceil(math.log(high / low) / _STEP)))
    at = int(np.argmin(costs := [cost(point) for point in scan]))
    if at in (0, len(scan) - 1):
        return float(scan[at])
    bounds = np.log(scan[[at - 1, at + 1]] / scan[at])
    found = minimize_scalar(lambda log: cost(scan[at] * math.exp(log)), bounds=bounds, options={"xatol": 1e-7})
    return float(scan[at] * math.exp(found.x) if found.fun <= costs[at] else scan[at])


def added_term(system: Array, shape: Array, known: Array) -> tuple[float, float]:
    """Return the most likely scale in the variances known + scale · shape, and its deviance. `known` is positive."""
    used = shape > 0
    low = float(np.min(known[used] / shape[used])) / _BEYOND
    high = max(float(np.max(system[-1, used] ** 2 / shape[used])), low) * _BEYOND
    scale = _least(lambda scale: deviance(system, known + scale * shape, False)[0], low, high)
    scale = 0.0 if scale <= low * (1 + 1e-9) else scale
    return scale, deviance(system, known + scale * shape, False)[0]


def constant_and_shape(system: Array, shape: Array, known: Array | None = None) -> Terms:
    """Return the most likely terms of the variances constant + scale · shape, which add to any that are `known`.

    The search is over the ratio of the constant to the scale. Each ratio has its own best overall factor.
    """

    def terms(constant: float, scale: float) -> Terms:
        mixed = constant + scale * shape
        if known is None:
            found, factor = deviance(system, mixed, True)
        else:
            factor, found = added_term(system, mixed, known)
        return Terms(factor * constant, factor * scale, found)

    if not shape.any():
        return terms(1.0, 0.0)
    floor = float(shape.max()) / _WIDEST
    low, high = max(float(shape.min()) / _BEYOND, floor), float(shape.max()) * _BEYOND
    ratio = _least(lambda ratio: terms(ratio, 1.0).deviance, low, high)
    if ratio >= high * (1 - 1e-9):
        return terms(1.0, 0.0)
    return terms(0.0 if floor < low >= ratio * (1 - 1e-9) else ratio, 1.0)


def covariance_of_terms(system: Array, variance: Array, shapes: Array) -> Array:
    """Return the covariance of the factors on `shapes`, as the inverse of their expected information.

    Each shape times its factor is one part of `variance`.
    """
    basis, shares = np.linalg.qr((system[:-1] / np.sqrt(variance)).T)[0], shapes / variance
    lengths = np.linalg.norm(shares, axis=1, keepdims=True)
    shares = shares / np.where(lengths > 0, lengths, 1.0)
    inner = np.array([(basis.T * share @ basis).ravel() for share in shares])
    information = (shares * (1 - 2 * np.sum(basis**2, axis=1)) @ shares.T + inner @ inner.T) / 2
    return np.linalg.pinv(information, 1e-12, hermitian=True) / np.where(
        lengths * lengths.T > 0, lengths * lengths.T, 1
    )
