"""Variances of the form known + constant + scale · shape, by restricted maximum likelihood.

A `system` has the model's unweighted columns in its rows, and last y or any residuals of it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastboot._algebra import deviance
from fastboot._types import Array

_BEYOND = 1e4  # a term this many times smaller than the rest, in every row, is zero
_WIDEST = 1e12  # ratio of two rows' variances
_STEP = 2.0  # of the scan, in the logarithm of a variance


class Terms(NamedTuple):
    constant: float
    scale: float
    deviance: float  # −2 log likelihood, less a constant


def _least(cost: Callable[[float], float], low: float, high: float) -> float:
    """A scan first, since a likelihood may have two peaks. Returns `low` or `high` itself at an end."""
    from scipy.optimize import minimize_scalar

    scan = np.geomspace(low, high, max(3, math.ceil(math.log(high / low) / _STEP)))
    at = int(np.argmin(costs := [cost(point) for point in scan]))
    if at in (0, len(scan) - 1):
        return float(scan[at])
    bounds = np.log(scan[[at - 1, at + 1]] / scan[at])
    found = minimize_scalar(lambda log: cost(scan[at] * math.exp(log)), bounds=bounds, options={"xatol": 1e-7})
    return float(scan[at] * math.exp(found.x) if found.fun <= costs[at] else scan[at])


def added_term(system: Array, shape: Array, known: Array) -> tuple[float, float]:
    """The scale in known + scale · shape, and its deviance. `known` is positive."""
    used = shape > 0
    low = float(np.min(known[used] / shape[used])) / _BEYOND
    high = max(float(np.max(system[-1, used] ** 2 / shape[used])), low) * _BEYOND
    scale = _least(lambda scale: deviance(system, known + scale * shape, False)[0], low, high)
    scale = 0.0 if scale <= low * (1 + 1e-9) else scale
    return scale, deviance(system, known + scale * shape, False)[0]


def constant_and_shape(system: Array, shape: Array, known: Array | None = None) -> Terms:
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
    """The inverse of the expected information on the factors of `shapes`, which add up to part of `variance`."""
    basis, shares = np.linalg.qr((system[:-1] / np.sqrt(variance)).T)[0], shapes / variance
    lengths = np.linalg.norm(shares, axis=1, keepdims=True)
    shares = shares / np.where(lengths > 0, lengths, 1.0)
    inner = np.array([(basis.T * share @ basis).ravel() for share in shares])
    information = (shares * (1 - 2 * np.sum(basis**2, axis=1)) @ shares.T + inner @ inner.T) / 2
    return np.linalg.pinv(information, 1e-12, hermitian=True) / np.where(
        lengths * lengths.T > 0, lengths * lengths.T, 1
    )
