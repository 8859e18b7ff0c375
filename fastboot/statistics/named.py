"""The statistics that have names, which kernels take straight from the counts."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from fastboot._errors import listing, warn
from fastboot._types import Array
from fastboot.engine.checkpoint import fingerprint
from fastboot.inference import leave_one_out as jackknife
from fastboot.inference.jackknife import standard_error
from fastboot.inputs.columns import workable_magnitude
from fastboot.inputs.statistic_samples import Samples
from fastboot.kernels.random.strata import Design, draws_bytes, first_key
from fastboot.kernels.statistics import sums
from fastboot.kernels.statistics.ordered import Sorted, new_sorted, sorted_block
from fastboot.kernels.statistics.ranks import new_rank_space, spearman_block
from fastboot.kernels.statistics.tall import TALL_ROWS, new_pieces, tall_moments_block
from fastboot.kernels.tiles import TILE, aligned
from fastboot.statistics.jobs import Cost, Evaluator, Source

NAMES = "mean, std, var, rms, median, a percentile such as q95, a trimmed mean such as trim10, pearson, spearman, "
NAMES += "difference or ratio"
CORRELATIONS = "pearson", "spearman"
_MOMENTS = {"mean": sums.MEAN, "rms": sums.RMS, "var": sums.VARIANCE, "std": sums.STD, "pearson": sums.PEARSON}
_CONTRASTS = {"difference": (np.subtract, " - "), "ratio": (np.divide, " / ")}  # of two means
_BEYOND_THE_DATA = 0.05
_NEAR_ZERO = 0.00135  # the tail beyond three standard errors, if there are many units


class Name(NamedTuple):
    kind: str
    share: float = 0.0  # of a "quantile", or cut from each end by a "trim"


def parse(text: str) -> Name:
    if text in (*_MOMENTS, *_CONTRASTS, "spearman"):
        return Name(text)
    if not (match := re.fullmatch(r"(q|trim)(\d+(?:\.\d+)?)(%?)", "q50" if text == "median" else text, re.ASCII)):
        raise ValueError(f"no statistic is called {text!r:.60}: the names are {NAMES}")
    start, percent = match[1], float(match[2])
    if 0 < percent < 1 and not match[3]:
        raise ValueError(f"{text!r} is in per cent: write '{start}{100 * percent:g}', or '{text}%' if that is meant")
    if percent > 100 or (start == "trim" and percent >= 50):
        raise ValueError(
            f"{text!r} is out of range: q goes from 0 to 100 per cent, and trim cuts under 50 from each end"
        )
    return Name("quantile" if start == "q" else "trim", float(f"{match[2]}e-2"))


def _median(column: Array) -> float:
    return float(np.partition(column, len(column) // 2)[len(column) // 2])


class _Part:
    """One kind of statistic, of the columns of rows that are resampled together."""

    def __init__(self, name: Name, design: Design, columns: Array, couples: list[tuple[int, int]]) -> None:
        self.kind, self.share, self.design, self.couples = *name, design, couples
        self.columns = columns
        self.is_tall = design.n_rows >= TALL_ROWS and design.unit is None and not design.block
        self.data: sums.Moments | Sorted
        if self.kind in _MOMENTS:
            wanted = [(_MOMENTS[self.kind], *couple) for couple in couples]
            self.data = sums.new_moments(columns, self._centres(), wanted, design.is_grouped)
        else:
            self.data = new_sorted(columns, self.share, self.kind == "trim")

    def _centres(self) -> Array:
        if self.kind == "mean":  # a mean of zeros must stay exactly zero, for a ratio to see it
            return np.clip(0.0, self.columns.min(axis=1), self.columns.max(axis=1))
        return np.array([0.0 if self.kind == "rms" else _median(column) for column in self.columns])

    def cost(self) -> Cost:
        n, k = self.design.n_rows, len(self.couples)
        each = 0.04 * len(self.data.pairs) if isinstance(self.data, sums.Moments) else 0.1 * k
        per_row = 0.2 + each + k * (self.kind == "spearman") + 3 / (self.design.block or np.inf)
        scratch = draws_bytes(self.design) + 2 * TILE * n * (self.kind == "spearman")
        return Cost(1e-9 * (15 + 2 * k + n * per_row), 0 if self.is_tall and self.kind in _MOMENTS else scratch)

    def kernel(self, source: Source) -> tuple[Any, Any]:
        """The kernel, and its data and scratch space."""
        data, design = self.data, self.design
        if isinstance(data, Sorted):
            if self.kind == "spearman":
                return spearman_block, (
                    source.draws(design),
                    data,
                    new_rank_space(np.array(self.couples), design.n_rows),
                )
            return sorted_block, (source.draws(design), data, aligned(TILE) + design.n_rows)
        if self.is_tall and not source.n_parents:
            pieces = new_pieces(first_key(source.key, design), design.n_rows)
            return tall_moments_block, (pieces, data, sums.new_sum_space(data))
        return sums.moments_block, (source.draws(design), data, sums.new_sum_space(data))

    def _centred(self, column: int) -> tuple[Array, float]:
        assert isinstance(self.data, sums.Moments)
        return self.data.columns[column, : self.design.n_rows], self.data.centres[column]

    def value(self, a: int, b: int) -> float:
        if self.kind == "spearman":
            return _correlation(*(jackknife.centred_ranks(jackknife.levels(self.columns[j])) for j in (a, b)))
        if isinstance(self.data, Sorted):
            values = self.data.values[a]
            if self.kind == "quantile":
                below = int(position := self.share * (len(values) - 1))
                return float(np.quantile(values[below : below + 2], position - below))
            cut, centre = int(self.share * len(values)), values[len(values) // 2]
            return float(centre + np.mean(values[cut : len(values) - cut] - centre))
        x, centre = self._centred(a)
        if self.kind == "pearson":
            return _correlation(x, self._centred(b)[0])
        if self.kind in ("mean", "rms"):
            return float(centre + x.mean() if self.kind == "mean" else np.sqrt(np.mean(x * x)))
        return float(x.var(ddof=1) if self.kind == "var" else x.std(ddof=1))

    def left_out(self, a: int, b: int) -> tuple[Array, Array]:
        """The jackknife values, and the bounds of their strata."""
        if self.kind == "spearman":
            return self._spearman_left_out(*(jackknife.levels(self.columns[j]) for j in (a, b)))
        lots = jackknife.lots_of(self.design)
        if isinstance(self.data, Sorted):
            closed_form = jackknife.quantile if self.kind == "quantile" else jackknife.trimmed_mean
            return closed_form(self.columns[a], self.share, lots), lots.bounds
        (x, centre), (y, _), n_left = self._centred(a), self._centred(b), lots.n_left(self.design.n_rows)
        if self.kind == "mean":
            return centre + lots.rest(x) / n_left, lots.bounds
        if self.kind == "rms":
            return np.sqrt(lots.rest(x * x) / n_left), lots.bounds
        products = jackknife.covariation(x, y, lots)
        if self.kind == "pearson":
            squares = jackknife.covariation(x, x, lots) * jackknife.covariation(y, y, lots)
            return products / np.sqrt(squares), lots.bounds
        return (np.maximum(products, 0.0) / (n_left - 1)) ** (1.0 if self.kind == "var" else 0.5), lots.bounds

    def _spearman_left_out(self, x: Array, y: Array) -> tuple[Array, Array]:
        if not (self.design.is_grouped or self.design.block):
            values, unit = jackknife.spearman(x, y), self.design.unit
            return values if unit is None else values[np.argsort(unit)], self.design.bounds

        def without(stays: Array) -> Any:
            return _correlation(jackknife.centred_ranks(x[stays]), jackknife.centred_ranks(y[stays]))

        lots = jackknife.few_lots(self.design)
        return jackknife.one_by_one(without, lots), lots.bounds


def _correlation(x: Array, y: Array) -> float:
    x, y = x - x.mean(), y - y.mean()
    return float(np.clip(np.sum(x * y) / np.sqrt(np.sum(x * x) * np.sum(y * y)), -1.0, 1.0))


def _couples(text: str, samples: Samples) -> list[tuple[int, int]]:
    """The columns, counted through all samples, that a statistic of two takes."""
    widths = [len(values) for values in samples.values]
    if len(widths) == 2:
        return [(j % widths[0], widths[0] + j % widths[1]) for j in range(samples.n_matched_columns())]
    if widths == [2] or (text in CORRELATIONS and sum(widths) > 2):
        return list(itertools.combinations(range(sum(widths)), 2))
    found = f"{len(widths)} samples" if len(widths) > 1 else f"{widths[0]} column{'s' * (widths[0] > 1)}"
    raise ValueError(f"{text!r} needs two samples, as (x, y), or a table of two columns, but the data has {found}")


class NamedStatistic:
    needs_interpreter = False

    def __init__(self, text: str, samples: Samples) -> None:
        self.samples, self.title, self.name = samples, text, parse(text)
        labels = [label or text for own in samples.column_names() for label in own]
        columns = [column for values in samples.values for column in values]
        for label, column in zip(labels, columns, strict=True):
            low, high = column.min(), column.max()
            workable_magnitude(float(max(high, -low)), label if len(labels) > 1 else "data")
            if text in CORRELATIONS and low == high and len(labels) > 1:
                raise ValueError(f"{label} is constant, so it has no correlation")
        self.couples = _couples(text, samples) if text in (*CORRELATIONS, *_CONTRASTS) else []
        joint = _CONTRASTS[text][1] if text in _CONTRASTS else ", "
        self.names = tuple([labels[a] + joint + labels[b] for a, b in self.couples] or labels)
        is_number = len(self.names) == 1 and (self.couples or not any(samples.is_table))
        self.shape: tuple[int, ...] = () if is_number else (len(self.names),)
        self.parts = [self._part(design) for design in samples.designs]
        self.terms = [(part, couple) for part in self.parts for couple in part.couples]
        self.term_values = np.array([part.value(*couple) for part, couple in self.terms])
        self.value = self.term_values
        if text in _CONTRASTS:
            if text == "ratio" and (zeros := [labels[b] for _, b in self.couples if not self.term_values[b]]):
                raise ValueError(f"the mean of {listing(zeros)} is zero, so there is no ratio")
            self.value = _CONTRASTS[text][0](*self.term_values[np.transpose(self.couples)])

    def _part(self, design: Design) -> _Part:
        own = [self.samples.values[sample] for sample in self.samples.members(design.number)]
        columns = np.vstack(own) if len(own) > 1 else own[0]
        couples = self.couples if self.title in CORRELATIONS else [(j, j) for j in range(len(columns))]
        return _Part(Name("mean") if self.title in _CONTRASTS else self.name, design, columns, couples)

    def warn_of_too_few_rows(self) -> None:
        n, inner = min(part.design.n_rows for part in self.parts), max(self.name.share, 1 - self.name.share)
        if self.name.kind == "quantile" and inner**n > _BEYOND_THE_DATA:
            mend = (
                f"it takes {np.ceil(np.log(_BEYOND_THE_DATA) / np.log(inner)):,.0f} rows or more" if inner < 1 else ""
            )
            warn(
                f"with {n:,} rows the true {self.title} lies beyond all the data {inner**n:.0%} of the time, where no "
                f"resample reaches: {mend or 'the bootstrap does not work for an extreme'}"
            )

    def _may_be_zero(self, term: int) -> bool:
        from scipy.special import stdtrit

        part, couple = self.terms[term]
        if not part.columns[couple[0]].min() < 0 < part.columns[couple[0]].max():
            return False
        values, bounds = part.left_out(*couple)
        reach = -stdtrit(max(len(values) - len(bounds) + 1, 1), _NEAR_ZERO) * standard_error(values, bounds)
        return bool(abs(self.term_values[term]) < reach)

    def warn_of_small_denominators(self) -> None:
        couples = zip(self.names, self.couples, strict=True) if self.title == "ratio" else ()
        if unbounded := [name for name, (_, b) in couples if self._may_be_zero(b)]:
            warn(
                f"the denominator of {listing(unbounded)} could be zero, going by its standard error, so the "
                "ratio may be of any size, and its standard error and intervals mean little: get more rows"
            )

    def cost(self) -> Cost:
        costs = [part.cost() for part in self.parts]
        return Cost(sum(cost.seconds for cost in costs), sum(cost.scratch_bytes for cost in costs))

    def evaluator(self, source: Source) -> Evaluator:
        kernels = [part.kernel(source) for part in self.parts]
        edges = np.cumsum([0, *(len(part.couples) for part in self.parts)]).tolist()

        def terms(start: int, stop: int, out: Array) -> None:
            for (kernel, work), first, last in zip(kernels, edges, edges[1:], strict=False):
                kernel(start, stop, work, out[first:last])

        def contrasts(start: int, stop: int, out: Array) -> None:
            terms(start, stop, means := np.empty((edges[-1], stop - start + TILE)))
            with np.errstate(all="ignore"):
                for k, (a, b) in enumerate(self.couples):
                    _CONTRASTS[self.title][0](means[a, :-TILE], means[b, :-TILE], out=out[k, : stop - start])

        return contrasts if self.title in _CONTRASTS else terms

    def _contrast_left_out(self, a: int, b: int) -> list[tuple[Array, Array]]:
        combine = _CONTRASTS[self.title][0]
        (x, x_bounds), (y, y_bounds) = (part.left_out(*couple) for part, couple in (self.terms[a], self.terms[b]))
        if len(self.parts) == 1:
            return [(combine(x, y), x_bounds)]
        return [(combine(x, self.term_values[b]), x_bounds), (combine(self.term_values[a], y), y_bounds)]

    def acceleration(self) -> Array:
        with np.errstate(all="ignore"):
            if self.title in _CONTRASTS:
                return np.array([jackknife.acceleration_of(self._contrast_left_out(*each)) for each in self.couples])
            return np.array([jackknife.acceleration_of([part.left_out(*couple)]) for part, couple in self.terms])

    def fingerprint(self) -> str:
        return fingerprint(*self.name)

    def fault(self, seed: int, replicate: int | None) -> str:
        return "the denominator is zero" if self.title == "ratio" else "a column is constant"
