"""The posterior of a scale factor s and a model error σ, where rows have measurement uncertainties.

Given σ, s is Gaussian. So the posterior is a mixture of Gaussians, one for each node of a quadrature over log σ.
"""

import math
from typing import NamedTuple

import numpy as np

from fastboot._algebra import EPS
from fastboot._types import Array
from fastboot.cautions.caution import warn_of
from fastboot.cautions.fits import posterior_at_zero

_NEGLIGIBLE = 40.0  # A density is negligible where its logarithm is this far below the peak's.
_PANEL = 0.5  # The width of one Gauss–Legendre rule, in asinh of the scaled distance from the mode.
_CELLS = 1 << 20  # So many pairs of an x and a node are worked on at a time.
_GROUPS_IN_CACHE = 1 << 13  # So many groups of rows with equal u are summed at a time.


class Mixture(NamedTuple):
    """The posterior, with one entry for each node of the quadrature."""

    weight: Array  # The node's posterior probability.
    sigma: Array
    s: Array  # The mean of s, given the node's σ.
    s_variance: Array  # The variance of s, given the node's σ.


class _Marginal:
    """The posterior density of log σ, up to a factor. Rows with equal u form a group, whose sums are taken once."""

    def __init__(self, x: Array, y: Array, u: Array, is_jeffreys: bool) -> None:
        self.u_squared, group = np.unique(u**2, return_inverse=True)
        self.count, self.xx = np.bincount(group).astype(float), np.bincount(group, x * x)
        # Each group's own least-squares line takes the cancellation out of χ².
        self.own_s = np.bincount(group, x * y) / np.where(self.xx > 0, self.xx, 1.0)
        self.own_sse = np.bincount(group, (y - self.own_s[group] * x) ** 2)
        self.is_jeffreys = is_jeffreys

    def _sums(self, rows: slice, sigma_squared: float) -> tuple[float, ...]:
        """Return the information on s, the best s, its sum of squares, Σ log variance and Σ weight² of some groups.

        The weights are relative to the largest, so that nothing overflows.
        """
        variance, count, own_s = sigma_squared + self.u_squared[rows], self.count[rows], self.own_s[rows]
        share = (sigma_squared + self.u_squared[0]) / variance
        information = self.xx[rows] * share
        s = np.sum(information * own_s) / (information.sum() or 1.0)
        sse = np.sum(share * self.own_sse[rows] + information * (own_s - s) ** 2)
        return information.sum(), s, sse, np.sum(count * np.log(variance)), np.sum(count * share**2)

    def given(self, log_sigma: float) -> tuple[float, float, float]:
        """Return the log density at this log σ, and the mean and variance of s given it."""
        sigma_squared, starts = math.exp(2 * log_sigma), range(0, len(self.count), _GROUPS_IN_CACHE)
        parts = np.array([self._sums(slice(start, start + _GROUPS_IN_CACHE), sigma_squared) for start in starts]).T
        information, _, sse, log_variances, squared_shares = parts.sum(axis=1)
        least = sigma_squared + self.u_squared[0]
        s = np.sum(parts[0] * parts[1]) / information
        chi_squared = (sse + np.sum(parts[0] * (parts[1] - s) ** 2)) / least
        density = -0.5 * (log_variances + math.log(information / least) + chi_squared)
        if self.is_jeffreys:
            density += 2 * log_sigma + 0.5 * math.log(squared_shares) - math.log(least)
        return float(density), float(s), float(least / information)

    def __call__(self, log_sigma: float) -> float:
        return self.given(log_sigma)[0]


def _nodes(density: _Marginal, lowest: float, highest: float, n: int) -> tuple[Array, Array]:
    """Return nodes in log σ and their weights. They are dense at the peak, and ever wider apart in the tails."""
    from scipy.optimize import minimize_scalar

    scan = np.linspace(lowest, highest, max(3, math.ceil(highest - lowest)))
    heights = np.array([density(point) for point in scan])
    top = int(heights.argmax())
    width = (2 * n) ** -0.5  # No peak inside the range is narrower than this.
    around = scan[max(top - 1, 0)], scan[min(top + 1, len(scan) - 1)]
    mode = minimize_scalar(lambda point: -density(point), bounds=around, options={"xatol": 0.1 * width}).x
    peak = density(mode)
    if heights[0] >= peak - 1:  # A peak at the lower limit can fall off faster.
        mode, peak = lowest, max(peak, heights[0])
        width /= 1 + abs(heights[0] - density(lowest + width))
    # The second moment of σ has the longest tail.
    matters = np.flatnonzero(heights + 2 * np.maximum(scan - mode, 0) > peak - _NEGLIGIBLE)
    first, last = min(top, *matters[:1], top), max(top, *matters[-1:], top)
    start, stop = np.arcsinh((scan[[max(first - 1, 0), min(last + 1, len(scan) - 1)]] - mode) / width)
    edges = np.linspace(start, stop, math.ceil((stop - start) / _PANEL) + 1)
    points, weights = np.polynomial.legendre.leggauss(8)
    half = (edges[1] - edges[0]) / 2
    mapped = ((edges[:-1] + half)[:, None] + half * points).reshape(-1)
    return mode + width * np.sinh(mapped), np.cosh(mapped) * np.tile(weights, len(edges) - 1)


def posterior(x: Array, y: Array, u: Array, is_jeffreys: bool, sigma_min: float | None) -> Mixture:
    """Return the posterior of s and σ, under the Jeffreys prior on σ or else the log-uniform one."""
    density = _Marginal(x, y, u, is_jeffreys)
    size = float(max(np.abs(y).max(), u.max(), sigma_min or 0.0))
    lowest = math.log(sigma_min or EPS * min(size, u[u > 0].min(initial=math.inf) * 1e7))
    nodes, weights = _nodes(density, lowest, math.log(size) + 1 + _NEGLIGIBLE / (len(y) - 3), len(y))
    heights, s, s_variance = np.array([density.given(node) for node in nodes]).T
    weights = weights * np.exp(heights - heights.max())
    weights /= weights.sum()
    if sigma_min is None:
        warn_of(posterior_at_zero(weights[nodes < lowest + 5].sum()))
    sigma = np.exp(nodes)
    is_kept = weights * np.maximum(1.0, sigma**2 / np.sum(weights * sigma**2)) > 1e-18
    return Mixture(weights[is_kept], sigma[is_kept], s[is_kept], s_variance[is_kept])


def predictive_quantile(mixture: Mixture, x: Array, u_squared: Array, share: float) -> Array:
    """Return the `share` quantile of a prediction at each x (Pernot's Eq. 51), by Newton's method inside a bracket."""
    from scipy.special import ndtr, ndtri

    weight, sigma, s, s_variance = (part[mixture.weight > 1e-10 * min(share, 1 - share)] for part in mixture)
    out, step = np.empty(len(x)), max(1, _CELLS // len(weight))
    for start in range(0, len(x), step):
        at, own = x[start : start + step, None], u_squared[start : start + step, None]
        mean, spread = at * s, np.sqrt(at**2 * s_variance + sigma**2 + own)
        each = mean + ndtri(share) * spread
        below, above, guess, scale = each.min(axis=1), each.max(axis=1), each @ weight, spread @ weight
        for _ in range(200):
            z = (guess[:, None] - mean) / spread
            excess = ndtr(z) @ weight - share * weight.sum()
            below, above = np.where(excess < 0, guess, below), np.where(excess < 0, above, guess)
            slope = (np.exp(-0.5 * z * z) / spread) @ weight / math.sqrt(2 * math.pi)
            newton = guess - excess / np.maximum(slope, 1e-300)
            last, guess = guess, np.where((below <= newton) & (newton <= above), newton, (below + above) / 2)
            if (np.abs(guess - last) <= 1e-7 * scale + 4 * EPS * np.abs(guess)).all():
                break
        out[start : start + step] = guess
    return out
