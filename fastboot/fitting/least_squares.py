"""Weighted least squares by QR, refined with residuals in extended precision."""

from typing import NamedTuple

import numpy as np

from fastboot._algebra import EPS, sum_of_squares, triangle
from fastboot._types import Array
from fastboot.kernels.algebra.compensated import exact_product

_MAX_REFINEMENTS = 5


class CollinearError(ValueError):
    """The columns at `involved` depend on one another."""

    def __init__(self, involved: Array) -> None:
        super().__init__("collinear columns")
        self.involved = involved


class Solution(NamedTuple):
    """The solution of a weighted least-squares problem."""

    params: Array
    root: Array  # R⁻¹, which takes the weighted design to orthonormal columns.
    residuals: Array
    coordinates: Array  # The components of the weighted y along those columns.
    condition: float  # The condition number of the design, with its columns scaled to unit length.


def inverse_of(factor: Array, noise: Array | float) -> tuple[Array, float]:
    """Return the inverse of the triangular `factor` R of a design, and the design's condition number.

    `noise` is each column's relative error. If the columns are dependent to within it, CollinearError is raised.
    """
    lengths = np.sqrt(np.sum(factor**2, axis=0))
    if not lengths.all():
        raise CollinearError(np.flatnonzero(lengths == 0))
    singular = np.linalg.svd(factor / lengths, compute_uv=False)
    if singular[-1] <= np.sum(np.broadcast_to(noise, len(factor))):
        weakest = np.abs(np.linalg.svd(factor / lengths)[2][-1])
        if singular[-1] <= np.sum(weakest * noise):
            raise CollinearError(np.flatnonzero(weakest > 1e-4 * weakest.max()))
    return np.linalg.inv(factor), float(singular[0] / singular[-1])


def orthonormal(columns: Array, root: Array, sigma: Array) -> Array:
    """Return the orthonormal basis Q of the weighted columns, one column to a row of the array.

    It is formed in extended precision, so it spans the design to within rounding error, however ill-conditioned that
    is.
    """
    basis = exact_product(root.T, columns)
    return basis if (sigma == 1).all() else np.divide(basis, sigma, out=basis)


def is_rounding_error(residuals: Array, y: Array, sigma: Array) -> bool:
    """Return whether the residuals are no larger than the rounding error of y.

    That must hold both with the weights and without, since one heavy row could hide the scatter of the rest.
    """
    return all(sum_of_squares(residuals / by) <= (4 * EPS) ** 2 * sum_of_squares(y / by) for by in (sigma, 1.0))


def solve(system: Array, sigma: Array, noise: Array | float = 8 * EPS) -> Solution:
    """Solve a least-squares problem with weights 1/σ². The rows of `system` are the design's columns and then y."""
    p, y = len(system) - 1, system[-1]
    factor = triangle(system, sigma)
    root, condition = inverse_of(factor[:p, :p], noise)
    basis, params = orthonormal(system[:p], root, sigma), root @ factor[:p, p]
    for steps_left in range(_MAX_REFINEMENTS, -1, -1):
        residuals = exact_product(np.append(-params, 1.0)[None], system)[0]
        weighted = residuals / sigma
        shift = np.einsum("an,n->a", basis, weighted)
        step = root @ shift
        is_settled = (np.abs(step) <= 2 * EPS * np.abs(params) + 1e-300).all()
        if is_settled or not steps_left or shift @ shift <= (8 * EPS) ** 2 * sum_of_squares(weighted):
            break
        params = params + step
    # Rounding the parameters leaves a part of the residuals along the basis, which is not scatter.
    residuals -= np.einsum("a,an->n", shift, basis) * sigma
    if is_rounding_error(residuals, y, sigma):
        sizes = np.abs(params) * np.abs(system[:p]).max(axis=1)
        params, residuals = np.where(sizes <= 4 * EPS * np.abs(y).max(), 0.0, params), np.zeros(len(y))
    return Solution(params, root, residuals, factor[:p, p], condition)
