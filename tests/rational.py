"""This module solves least squares in rational arithmetic, which takes every double at its exact value."""

from fractions import Fraction

import numpy as np

exact = np.vectorize(Fraction, otypes=[object])


def _solve(matrix, right):
    """Gauss–Jordan elimination of a positive definite matrix."""
    table = np.column_stack([matrix, right])
    for j in range(len(table)):
        pivot = table[j] / table[j, j]
        table -= np.outer(table[:, j], pivot)
        table[j] = pivot
    return table[:, len(table) :]


class Regression:
    """Minimises Σ(r/u)² + penalty · Σp² by the normal equations, which lose nothing here."""

    def __init__(self, x, y, u=None, degree=1, intercept=True, penalty=0.0):
        x = exact(np.reshape(x, (len(y), -1)))
        self.columns = np.hstack([x[:, : int(intercept)] ** 0, *(x**power for power in range(1, degree + 1))])
        self.y, self.weights = exact(y), exact(np.ones(len(y)) if u is None else u) ** -2
        self.identity = exact(np.eye(self.columns.shape[1]))
        self.penalty = Fraction(penalty) * self.identity

    def _equations(self, counts, y):
        weighted = self.columns.T * (self.weights * np.asarray(counts, object))
        return weighted @ self.columns + self.penalty, weighted @ y

    def params(self, counts=1, y=None):
        """With each row taken `counts` times."""
        return _solve(*self._equations(counts, self.y if y is None else y))[:, 0]

    def residuals(self, counts=1):
        return self.y - self.columns @ self.params(counts)

    def cov(self):
        """Scaled by the scatter. The trace of the hat matrix counts the parameters."""
        inverse = _solve(self._equations(1, self.y)[0], self.identity)
        n_effective = np.trace(self.identity - inverse @ self.penalty)
        return inverse * (self.weights @ self.residuals() ** 2 / (len(self.y) - n_effective))

    def left_out_errors(self):
        """From one refit for each row."""
        return np.array([self.residuals(counts)[row] for row, counts in enumerate(1 - np.eye(len(self.y), dtype=int))])
