"""Where simulations show that a comparison is less sure than it looks. Each is a warning or a note in the report."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastboot._errors import listing
from fastboot._types import Array
from fastboot.inference.jackknife import JackknifeSummary
from fastboot.inputs.benchmark import Benchmark
from fastboot.kernels.comparing.tails import SHARE
from fastboot.ranking.comparing.job import ScoreCells
from fastboot.ranking.comparing.measures import QUANTILES, TAILS, TITLES

_FEW_UNITS, _FEW_FOR_QUANTILE = 30, 60  # as Pernot and Savin (2020) find for the MAE and for Q95
_FEW_FOR_TEST = 3
_DOMINATED = 0.1  # an acceleration; that of a single outlier tends to 1/6
_MANY_LOST = 0.01
_FEW_VALUES = 4  # around a quantile
_FEW_BEYOND = 10  # replicates outside a level
OF_MAX = (
    "no resample exceeds the largest error seen, though new data often will: the uncertainty of max shows only how "
    "much it rests on a few rows, and its interval and tests have no stated level"
)


def _who(benchmark: Benchmark, counts: Array, least: int, kind: str) -> str:
    if counts.min() == counts.max():
        return f"{counts[0]} {kind} are"
    short = [a for a in np.argsort(counts, kind="stable") if counts[a] < least]
    if len(short) == len(counts):
        return f"{counts.min()} to {counts.max()} {kind} are"
    return f"the {kind} of {listing(f'{benchmark.names[a]} ({counts[a]})' for a in short)} are"


def few_rows(benchmark: Benchmark, measures: Sequence[str]) -> Iterator[str]:
    rows, units = benchmark.present.sum(axis=1), np.array([benchmark.n_units_in(has) for has in benchmark.present])
    quantiles = [each for each in measures if each in QUANTILES]
    others = [each for each in measures if each not in QUANTILES or benchmark.cluster is not None]
    rules = (others, units, _FEW_UNITS, "rows" if benchmark.cluster is None else "groups")
    for own, counts, least, kind in rules, (quantiles, rows, _FEW_FOR_QUANTILE, "rows"):
        if own and counts.min() < least:
            titles = listing((TITLES[each] for each in own), 9)
            yield (
                f"{_who(benchmark, counts, least, kind)} too few for {titles}: below {least}, "
                "uncertainties and tests are rough"
            )


def _pairs(benchmark: Benchmark, is_named: Array, counts: Array | None = None) -> str:
    """Those with the lowest counts first."""
    pairs = sorted(np.argwhere(np.triu(is_named, 1)).tolist(), key=lambda at: 0 if counts is None else counts[*at])
    names = benchmark.names
    return listing(
        (f"{names[a]} with {names[b]}" + ("" if counts is None else f" ({counts[a, b]})") for a, b in pairs), 3
    )


def few_shared(layout: ScoreCells, n_shared: Array) -> Iterator[str]:
    benchmark, is_untested = layout.benchmark, layout.n_units < _FEW_FOR_TEST
    kind = "rows" if benchmark.cluster is None else "groups"
    if pairs := _pairs(benchmark, is_untested):
        yield (
            f"no test was made of pairs that share too few {kind}: {pairs}. "
            "Both of a pair can stay in the best set, however they differ"
        )
    rules = [(layout.n_units, _FEW_UNITS, kind)]
    if set(layout.measures) & set(QUANTILES):
        rules = rules * (benchmark.cluster is not None) + [(n_shared, _FEW_FOR_QUANTILE, "rows")]
    for counts, least, kind in rules:
        own = counts.diagonal()  # a pair that has all the rows of one of its methods is left to `few_rows`
        is_short = ~is_untested & (counts < np.minimum(np.minimum.outer(own, own), least))
        if pairs := _pairs(benchmark, is_short, counts):
            yield f"tests are rough for pairs that share fewer than {least} {kind}: {pairs}"


def lost_resamples(benchmark: Benchmark, shares: Array) -> Iterator[str]:
    """`shares` is (measures, methods)."""
    worst = shares.max(axis=0)
    if lost := [
        f"{name} ({share:.1%})" for name, share in zip(benchmark.names, worst, strict=True) if share > _MANY_LOST
    ]:
        yield (
            f"some resamples have too few distinct rows to score {listing(lost)}. They are left out, "
            "so the uncertainty may be too small"
        )


def heavy_tails(benchmark: Benchmark, measure: str, shapes: Sequence[JackknifeSummary]) -> Iterator[str]:
    if measure in TAILS:
        return
    if names := [
        name for name, shape in zip(benchmark.names, shapes, strict=True) if abs(shape.acceleration) > _DOMINATED
    ]:
        kind = "rows" if benchmark.cluster is None else "groups"
        yield (
            f"a few {kind} make most of the uncertainty of the {TITLES[measure]} of {listing(names, 5)}: "
            "with such tails, more data can move a score beyond its interval"
        )


def _is_tied(errors: Array, rounding: float) -> bool:
    """Whether the order statistics among which the quantile moves take only a few values."""
    sizes = np.sort(np.abs(errors[~np.isnan(errors)]))
    centre, reach = SHARE * (len(sizes) - 1), max(2 * np.sqrt(len(sizes) * SHARE * (1 - SHARE)), 3)
    near = sizes[max(round(centre - reach), 0) : round(centre + reach) + 1]
    return bool(1 + np.count_nonzero(np.diff(near) > rounding) <= min(len(near) / 2, _FEW_VALUES))


def tied_quantiles(layout: ScoreCells, measures: Sequence[str], errors: Array) -> Iterator[str]:
    """`errors` is (methods, rows)."""
    if not (titles := listing(TITLES[each] for each in measures if each in QUANTILES)):
        return
    methods = zip(layout.benchmark.names, errors, strict=True)
    if names := [name for name, own in methods if _is_tied(own, layout.error_rounding)]:
        yield (
            f"the absolute errors of {listing(names, 5)} are heavily tied around their 95% quantile, as after coarse "
            f"rounding: by {titles}, p-values and the best set can be too small"
        )


def few_replicates(n_kept: int, n_resamples: int, level: float) -> Iterator[str]:
    if n_kept < (least := np.ceil(round(_FEW_BEYOND / (1 - level), 3))):
        mend = "keep" if n_resamples >= least else "draw and keep"
        yield (
            f"{n_kept:,} replicates are too few for a level of {level:g}: {mend} {least:,.0f} or more. "
            "With fewer, intervals are rough, and the best set may hold every method"
        )
