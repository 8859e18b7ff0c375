"""Small pieces of linear algebra that fits, intervals and checks share."""

import math

import numpy as np

from fastboot._types import Array

EPS = float(np.finfo(float).eps)

# So many numbers are factored at a time. They stay in the cache, and are too few for BLAS to start threads.
_SLAB_CELLS = 8000


def r_factor(matrix: Array) -> Array:
    """Return R of the QR factorisation of a matrix, or of each matrix in a stack."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def triangle(columns: Array, sigma: Array) -> Array:
    """Return R of the QR factorisation of `(columns / sigma).T`.

    A tall matrix is cut into slabs of rows. Their triangles, stacked, have the same R as the whole.
    """
    width, n = columns.shape
    slab = max(_SLAB_CELLS // width, 4 * width)
    while n > slab:
        parts, whole = [], n - n % slab
        for start in range(0, whole, 32 * slab):
            rows = slice(start, min(start + 32 * slab, whole))
            stack = (columns[:, rows] / sigma[rows]).reshape(width, -1, slab).transpose(1, 2, 0)
            parts.append(r_factor(stack).reshape(-1, width))
        columns = np.vstack([*parts, (columns[:, whole:] / sigma[whole:]).T]).T
        n = columns.shape[1]
        sigma = np.ones(n)
    return r_factor((columns / sigma).T)


def sum_of_squares(values: Array) -> float:
    """Return the sum of the squares of a vector."""
    # A dot product would call BLAS, which would leave threads spinning on the cores that a bootstrap needs next.
    return float(np.einsum("n,n->", values, values))


def row_lengths(matrix: Array) -> Array:
    """Return the Euclidean length of each row. Nothing is squared, since that could overflow."""
    return np.hypot.reduce(matrix, axis=-1, initial=0.0)


def square_root(cov: Array) -> Array:
    """Return a matrix F with F·Fᵀ = cov, even if cov is singular."""
    spread = np.sqrt(np.diag(cov))
    safe = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(cov / safe / safe[:, None])
    return spread[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def correlation(factor: Array) -> Array:
    """Return the correlations of the covariance factor·factorᵀ. A value that does not vary is uncorrelated."""
    lengths = row_lengths(factor)
    directions = factor / np.where(lengths > 0, lengths, 1.0)[:, None]
    corr = np.clip(directions @ directions.T, -1.0, 1.0)
    np.fill_diagonal(corr, 1.0)
    return corr


def deviance(system: Array, variance: Array, is_scaled: bool) -> tuple[float, float]:
    """Return −2 times the restricted log likelihood of the rows' variances, less a constant, and a factor on them.

    `system` has the model's columns, one to a row of the array, and last y. If `is_scaled`, the variances are known
    only up to a factor, and the most likely one is used. Otherwise the factor is 1.
    """
    squares, dof = np.diag(triangle(system, np.sqrt(variance))) ** 2, system.shape[1] - len(system) + 1
    log_determinants = float(np.log(variance).sum() + np.log(squares[:-1]).sum())
    factor = max(float(squares[-1]) / dof, 1e-300) if is_scaled else 1.0
    return log_determinants + dof * math.log(factor) + float(squares[-1]) / factor, factor


def decorrelated(factor: Array, values: Array) -> Array:
    """Return L⁻¹ times the values along their last axis, where L is the lower `factor` of their correlations."""
    from scipy.linalg import solve_triangular

    return np.ascontiguousarray(solve_triangular(factor, values.T, lower=True, check_finite=False).T)
