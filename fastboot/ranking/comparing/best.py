"""Tests between methods: of one pair, and the model confidence set of Hansen, Lunde and Nason (2011).

With few rows a bootstrap's variance is too small, and is itself uncertain. So each pair's t goes through Student's law,
with the degrees of freedom that the jackknife shows. Sizes of errors are compared as ratios, whose scatter does not
grow with the difference. docs/comparing.md has the coverage that this gives.
"""

import numpy as np

from fastboot._types import Array
from fastboot.inference.jackknife import variance_dof
from fastboot.ranking.comparing.job import ScoreCells
from fastboot.ranking.comparing.measures import CORRELATIONS, TAILS, loss

_LEAST_UNITS = 3  # that two methods must share to be tested
_LEAST_DOF = 4
_BEYOND_NOISE = 1.25  # a jackknife of pooled rows is off by about a tenth
_LEAST_RATIO = 0.01  # of a replicate to its score, so that a zero has a logarithm


def _two_sided(z: Array | float) -> Array:
    from scipy.special import ndtr

    return np.asarray(2 * ndtr(-np.abs(z)))


def _eliminations(z: Array) -> tuple[list[int], list[float]]:
    """The methods from worst to best, each with the statistic at which it left. `z[a, b]` > 0 if a is worse."""
    z, left, order, statistics = np.nan_to_num(z), list(range(len(z))), [], []
    while left:
        worst = z[np.ix_(left, left)].max(axis=1)
        statistics.append(float(worst.max()))
        order.append(left.pop(int(worst.argmax())))
    return order, statistics


class PairTests:
    """By one measure. Arrays of (a, b) are of the rows that those two share."""

    def __init__(self, layout: ScoreCells, row: int, values: Array, left_out: Array) -> None:
        self.measure, self.rounding, self.n_units = layout.measures[row], layout.rounding[row], layout.n_units
        self.most_dof = np.maximum(self.n_units - max(layout.benchmark.n_params, 1), 1)
        self.used, self.is_ratio = np.unique(cell := layout.cell[row]), self.measure not in ("me", *CORRELATIONS)
        self.cell, self.is_scored, self.values = np.searchsorted(self.used, cell), cell >= 0, values[self.used]
        self.scale = 1 / np.maximum(self.values, self.rounding or 1.0) if self.is_ratio else np.ones(len(self.used))
        pulls = np.nan_to_num((self.values[:, None] - left_out[self.used]) * self.scale[:, None])
        self.jackknife_stderr = np.zeros(cell.shape)
        if self.is_ratio and self.measure not in TAILS:
            self.jackknife_stderr = self._stderr_of(np.log(np.maximum(1 - pulls, _LEAST_RATIO)))
        self.dof = np.array(
            [variance_dof(self._of_pairs(pulls, a, slice(None)), n) for a, n in enumerate(self.n_units)]
        )

    def _of_pairs(self, by_cell: Array, a: int, others: Array | slice) -> Array:
        return by_cell[self.cell[a, others]] - by_cell[self.cell[others, a]]

    def _stderr_of(self, moves: Array) -> Array:
        """From the jackknife's moves, on the scale of the bootstrap's."""
        lengths = [np.linalg.norm(self._of_pairs(moves, a, slice(None)), axis=1) for a in range(len(self.cell))]
        return np.array(lengths) * (1 - 1 / np.clip(self.n_units, 1, moves.shape[1]))

    def _normal_scores(self, values: Array, stderr: Array, dof: Array) -> tuple[Array, Array]:
        """NaN where there can be no test; and whether each pair has any scatter."""
        from scipy.special import ndtri, stdtr

        difference, scale = (
            np.where(self.is_scored, values[self.cell] - values[self.cell.T], np.nan),
            self.scale[self.cell],
        )
        size = np.abs(np.log(scale / scale.T) if self.is_ratio else difference)
        varies = stderr > self.rounding * np.minimum(scale, scale.T) + 1e-7 * size
        # A plain quantile takes only two values in the jackknife, which then shows too few degrees.
        # No row can pull τ far.
        least = {"q95": np.clip(self.n_units / 6, _LEAST_DOF, 10), "tau": self.most_dof}.get(self.measure, _LEAST_DOF)
        dof = np.minimum(np.maximum(dof, least), self.most_dof)
        with np.errstate(all="ignore"):
            t = size / stderr * np.sqrt(self.most_dof / self.n_units)
            tail = np.where(varies, stdtr(dof, -t), 0.5**self.n_units)  # with no scatter, the sign test
            z = np.where(np.abs(difference) > self.rounding, np.sign(difference) * -ndtri(np.fmax(tail, 1e-300)), 0.0)
        is_tested = (self.n_units >= _LEAST_UNITS) & ~np.isnan(difference + stderr)
        return np.where(is_tested, z, np.nan), varies & is_tested

    def p_values(self, stderr: Array, difference_stderr: Array) -> Array:
        """From the standard errors of all cells, and of the plain differences."""
        scale, variance = self.scale[self.cell], stderr[self.used][self.cell] ** 2
        squares = difference_stderr**2 * scale * scale.T + (scale - scale.T) * (variance * scale - variance.T * scale.T)
        # That misses a row that dominates both methods, and without which their ratio is another.
        linear = np.sqrt(np.maximum(squares, 0.0))
        stderr = np.where(self.jackknife_stderr > _BEYOND_NOISE * linear, self.jackknife_stderr, linear)
        z, _ = self._normal_scores(self.values, stderr, self.dof)
        return np.where(np.eye(len(z)), 1.0, _two_sided(z))

    def set_p_values(self, kept: Array) -> Array:
        """For each method, 1 − the level from which it is in the set. The statistic is the range, T_R."""
        k, losses = len(self.cell), loss(self.measure, self.values)
        deviations = (loss(self.measure, kept.T[self.used]) - losses[:, None]) * self.scale[:, None]
        if self.is_ratio:
            deviations = np.log1p(np.maximum(deviations, _LEAST_RATIO - 1))
        stderr = np.zeros((k, k))
        for a in range(k):
            is_valid = ~np.isnan(squares := self._of_pairs(deviations, a, slice(a)) ** 2)
            variances = np.sum(squares, axis=1, where=is_valid) / np.maximum(is_valid.sum(axis=1), 1)
            stderr[a, :a] = stderr[:a, a] = np.sqrt(variances)
        # The largest t among many tends to be one whose variance came out too small. For tails and
        # correlations, simulations show that the full degrees allow for that.
        z, varies = self._normal_scores(
            losses, stderr, self.dof / (1 if k == 2 or self.measure in (*TAILS, *CORRELATIONS) else 2)
        )
        order, statistics = _eliminations(z)
        # That order does not depend on the resamples, so the sets are built up from the last, each pair once.
        largest, steps, n_pairs = np.zeros(len(kept)), np.ones(k), 0
        for step in range(k - 2, -1, -1):
            a, others = order[step], np.array(order[step + 1 :])
            sizes = np.abs(self._of_pairs(deviations, a, others := others[varies[a, others]])) / stderr[a, others, None]
            largest = np.fmax(largest, np.fmax.reduce(sizes, initial=0.0))
            share = (np.count_nonzero(largest >= statistics[step]) + 1) / (len(largest) + 1)
            # A few pairs with wild replicates could push it past Bonferroni's bound. The tests of tails are too rough
            # for that bound.
            alone, n_pairs = float(_two_sided(statistics[step])), n_pairs + len(others)
            steps[step] = np.clip(share, alone, 1.0 if self.measure in TAILS else alone * max(n_pairs, 1))
        p_values = np.empty(k)
        p_values[order] = np.maximum.accumulate(steps)
        return p_values
