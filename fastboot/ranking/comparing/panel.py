"""A panel is some methods on rows that all of them have. This is where its scores meet the kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.inference.leave_one_out import levels
from fastboot.kernels.comparing import calibrated, tails
from fastboot.kernels.comparing.batches import count_batch, moments_of_batch
from fastboot.kernels.comparing.kendall import kendall_of_batch, new_tree
from fastboot.kernels.comparing.means import Means, means_of_batch, new_mean_space, new_means
from fastboot.kernels.statistics import sums
from fastboot.kernels.statistics.ordered import Sorted, new_sorted
from fastboot.kernels.tiles import GROUP, GROUPS, TILE, aligned, padded, padded_length
from fastboot.statistics.jobs import Cost

_BATCH_BYTES = 1 << 20
_TERMS: dict[str, Callable[[Array], Array]] = {"me": np.positive, "mae": np.abs, "rmse": np.square}
_KINDS = {"sd": sums.STD, "r2": sums.PEARSON}
_SHARES = {"q95": tails.SHARE, "max": 1.0}
_LOST = 1e-10  # a polynomial that shrinks to this share of its length was in the span of the others

# score(counts, out) fills `out[measure · methods + method]` for every tile of the counts.
Scorer = Callable[[Array, Array], None]


class Batch(NamedTuple):
    """The same counts, as bytes and as words."""

    counts: Array
    words: Array

    @classmethod
    def new(cls, n_tiles: int, n_rows: int, within: "Batch | None" = None) -> "Batch":
        shape = n_tiles, GROUPS, padded_length(n_rows)
        words = aligned(*shape, dtype=np.uint64) if within is None else within.words.ravel()[: np.prod(shape)]
        return cls(words.view(np.uint8).reshape(*shape, GROUP), words.reshape(shape))


def tiles_in_batch(n_rows: int, width: int) -> int:
    """Enough that calls from Python cost little. `width` is the number of scores."""
    return max(1, min(max(_BATCH_BYTES // (TILE * (n_rows + 8 * width)), 4 * (n_rows < 1000)), 64))


def _basis(x: Array, first: Array, n_params: int) -> Array:
    """`first` times powers of x, made orthonormal by Arnoldi's process. NaN from where they are dependent."""
    x, basis = x - np.average(x, weights=first**2), np.full((n_params, len(x)), np.nan)
    for a in range(n_params):
        vector = x * basis[a - 1] if a else first
        before = np.sum(vector**2)
        for other in (*basis[:a], *basis[:a]):
            vector = vector - np.sum(vector * other) * other
        if not (after := np.sum(vector**2)) > before * _LOST**2:
            break
        basis[a] = vector / np.sqrt(after)
    return basis


@dataclass(frozen=True)
class Panel:
    x: Array  # (methods, rows)
    y: Array | None  # None if x holds errors
    relative: bool
    degree: int | None
    asked: Sequence[str]
    size: int | None  # of every resample; None if they differ
    most_rows: int  # that a resample can have

    @classmethod
    def of_errors(cls, errors: Array, measure: str, size: int | None, most_rows: int) -> "Panel":
        return cls(np.ascontiguousarray(errors), None, False, None, [measure], size, most_rows)

    @cached_property
    def _refitted(self) -> list[str]:
        """A correlation is the same after a shift or a line."""
        scores = () if self.degree is None else calibrated.SCORES
        return [each for each in self.asked if each in scores and (each != "r2" or (self.degree or 0) > 1)]

    @cached_property
    def _averaged(self) -> list[str]:
        return [each for each in self.asked if each in _TERMS and each not in self._refitted]

    @cached_property
    def _summed(self) -> list[str]:
        return [each for each in self.asked if each in _KINDS and each not in self._refitted]

    @cached_property
    def measures(self) -> list[str]:
        """In the order of the scores."""
        return list(dict.fromkeys((*self._refitted, *self._averaged, *self._summed, *self.asked)))

    @property
    def _ordered(self) -> list[str]:
        return self.measures[len(self._refitted) + len(self._averaged) + len(self._summed) :]

    @property
    def width(self) -> int:
        return len(self.asked) * len(self.x)

    @cached_property
    def _unit(self) -> Array:
        return np.abs(self.y) if self.relative and self.y is not None else np.ones(self.x.shape[1])

    @cached_property
    def _fits(self) -> Array:
        """For each method, its basis and then its errors. Least squares is on the errors that are scored."""
        assert self.degree is not None
        p, y = self.degree + 1, 0.0 if self.y is None else self.y
        fits, first = np.empty((len(self.x), p + 1, self.x.shape[1])), self._unit ** -float(p > 1)
        for x, fit in zip(self.x, fits, strict=True):
            fit[:p], fit[p] = _basis(x, first, p), ((np.average(y, weights=first**2) if p > 1 else x) - y) / self._unit
            for vector in (*fit[:p], *fit[:p]):
                fit[p] -= np.sum(fit[p] * vector) * vector
        return fits

    @cached_property
    def errors(self) -> Array:
        """Method less reference."""
        if self.degree is not None:
            return self._fits[:, -1]
        return self.x if self.y is None else (self.x - self.y) / self._unit

    @cached_property
    def _means(self) -> Means:
        is_root = np.repeat([each == "rmse" for each in self._averaged], len(self.x))
        return new_means(np.vstack([_TERMS[each](self.errors) for each in self._averaged]), is_root)

    @cached_property
    def _moments(self) -> sums.Moments:
        k = len(self.x)
        columns, centres, wanted = list[Array](), list[float](), list[tuple[int, int, int]]()
        for measure in self._summed:
            own = self.x if measure == "r2" else self.errors
            wanted += [(_KINDS[measure], len(columns) + a, len(columns) + k) for a in range(k)]
            if measure == "r2" and self.y is not None:
                own = np.vstack([own, self.y])
            columns.extend(own)
            centres.extend(np.median(own, axis=1))
        return sums.new_moments(np.array(columns), np.array(centres), wanted, self.size is None)

    @cached_property
    def _sorted(self) -> Sorted:
        return new_sorted(np.abs(self.errors), tails.SHARE, False)

    @cached_property
    def _ranked(self) -> tuple[Array, Array, Array]:
        """A calibration turns a method round if it falls as the reference rises."""
        assert self.y is not None
        slopes = np.sum((self.x - self.x[:, :1]) * (self.y - self.y.mean()), axis=1)
        order, values, _, _ = new_sorted(np.where((slopes < 0)[:, None] & bool(self.degree), -self.x, self.x), 0, False)
        return order, values, levels(self.y) + 1

    @cached_property
    def _calibrations(self) -> calibrated.Calibrations:
        order = np.ascontiguousarray(np.argsort(-np.abs(self.errors)), np.int64)
        y = np.zeros_like(self._unit) if self.y is None else self.y - np.median(self.y)
        wanted = np.array([calibrated.SCORES.index(each) for each in self._refitted], np.int64)
        is_wanted = np.isin(np.arange(len(calibrated.SCORES)), wanted)
        return calibrated.Calibrations(padded(self._fits), order, np.array([y, self._unit]), wanted, is_wanted)

    def cost(self) -> Cost:
        (k, n), p = self.x.shape, (self.degree or 0) + 1
        per_row = 0.05 * len(self._averaged) + 0.15 * len(self._summed)
        per_row += sum({"tau": 3.0, "q95_hd": 0.2}.get(each, 0.015) for each in self._ordered)
        per_row += bool(self._refitted) * (0.6 + 0.03 * p * p + 0.3 * len(self._refitted))
        scratch = 70_000 + 8 * TILE * (4 * k * len(self._summed) + p * p)
        scratch += n * 8 * GROUP * (bool(self._refitted) + 4 * ("tau" in self.asked))
        return Cost(1e-9 * (0.1 * n + k * (3 * len(self.asked) + n * per_row)), scratch)

    def scorer(self, n_tiles: int) -> Scorer:
        """With its own scratch space."""
        (k, n), sizes = self.x.shape, aligned(n_tiles, TILE) + (self.size or 0)
        steps: list[tuple[int, Scorer]] = []
        weights = tails.new_tail_weights(self.most_rows, "q95_hd" in self.asked)
        if self._refitted:
            space = calibrated.new_calibration_space(n, (self.degree or 0) + 1, weights)
            steps.append(
                (len(self._refitted), _bound(calibrated.calibrated_of_batch, self._calibrations, space, sizes))
            )
        if self._averaged:
            steps.append(
                (len(self._averaged), _bound(means_of_batch, self._means, *new_mean_space(self._means), sizes))
            )
        if self._summed:
            summing = sums.new_sum_space(self._moments)
            summing.sums[self._moments.size_at] = self.size or 0
            steps.append((len(self._summed), _bound(moments_of_batch, self._moments, summing)))
        for measure in self._ordered:
            if measure == "tau":
                steps.append((1, _bound(kendall_of_batch, *self._ranked, new_tree(int(self._ranked[2].max())))))
            elif measure == "q95_hd":
                steps.append((1, _bound(tails.harrell_davis_of_batch, *self._sorted[:2], weights, sizes)))
            else:
                work = *self._sorted[:2], _SHARES[measure], sizes
                if max(n, self.most_rows) < tails.SHORT:
                    steps.append((1, _bound(tails.short_quantiles_of_batch, *work, *tails.new_marks())))
                else:
                    steps.append((1, _bound(tails.quantiles_of_batch, *work)))
        needs_sizes = self.size is None and len(self._summed) < len(self.asked)
        is_centred = self.degree == 0 or (self.degree is not None and not self.relative)

        def score(counts: Array, out: Array) -> None:
            if needs_sizes:
                count_batch(counts, n, sizes)
            at = 0
            for n_measures, step in steps:
                step(counts, out[at : (at := at + n_measures * k)])
            if "r2" in self._summed:
                out[self.measures.index("r2") * k :][:k, : len(counts) * TILE] **= 2
            if "me" in self.asked and is_centred:  # rid of rounding errors; NaN stays
                means = out[self.measures.index("me") * k :][:k, : len(counts) * TILE]
                means -= means

        return score


def _bound(kernel: Callable[..., None], *work: object) -> Scorer:
    return lambda counts, out: kernel(counts, *work, out)
