"""Small pieces of linear algebra that fits, intervals and checks share."""

import math

import numpy as np

from fastboot._types import Array

EPS = float(np.finfo(float).eps)


_SLAB_CELLS = 8000  # factored at a time; this stays in cache, and below the size at which BLAS starts threads


def r_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def triangle(columns: Array, sigma: Array) -> Array:
    """R of the QR factorisation of `(columns / sigma).T`."""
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
    # Not a dot product: BLAS would leave threads spinning on the cores that a bootstrap needs next.
    return float(np.einsum("n,n->", values, values))


def row_lengths(matrix: Array) -> Array:
    """Without squaring, which could overflow."""
    return np.hypot.reduce(matrix, axis=-1, initial=0.0)


def square_root(cov: Array) -> Array:
    """F with F·Fᵀ = cov, also where cov is singular."""
    spread = np.sqrt(np.diag(cov))
    safe = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(cov / safe / safe[:, None])
    return spread[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def correlation(factor: Array) -> Array:
    """Of the covariance factor·factorᵀ. What does not vary is correlated with nothing else."""
    lengths = row_lengths(factor)
    directions = factor / np.where(lengths > 0, lengths, 1.0)[:, None]
    corr = np.clip(directions @ directions.T, -1.0, 1.0)
    np.fill_diagonal(corr, 1.0)
    return corr


def deviance(system: Array, variance: Array, is_scaled: bool) -> tuple[float, float]:
    """With the best factor on `variance` if it `is_scaled`, and that factor."""
    squares, dof = np.diag(triangle(system, np.sqrt(variance))) ** 2, system.shape[1] - len(system) + 1
    spread = float(np.log(variance).sum() + np.log(squares[:-1]).sum())
    factor = max(float(squares[-1]) / dof, 1e-300) if is_scaled else 1.0
    return spread + dof * math.log(factor) + float(squares[-1]) / factor, factor


def decorrelated(factor: Array, values: Array) -> Array:
    """Return L⁻¹ times the values along their last axis, where L is a lower triangular `factor` of their correlations."""
    from scipy.linalg import solve_triangular

    return np.ascontiguousarray(solve_triangular(factor, values.T, lower=True, check_finite=False).T)
