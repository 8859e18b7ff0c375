"""The result of a comparison."""

from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError, listing, warn
from fastboot._result import Result
from fastboot._types import Array
from fastboot.inference.interval import Interval
from fastboot.inference.jackknife import JackknifeSummary
from fastboot.inference.order_statistics import quantile_interval
from fastboot.inference.quantiles import quantiles
from fastboot.inference.replicates import widened_bca
from fastboot.inputs.benchmark import Benchmark
from fastboot.output import plots
from fastboot.output.record import derived, saved
from fastboot.output.schema import require
from fastboot.output.tables import Report, Table, render
from fastboot.ranking.comparing import cautions, report
from fastboot.ranking.comparing.best import PairTests
from fastboot.ranking.comparing.job import ScoreCells
from fastboot.ranking.comparing.measures import CORRELATIONS, MEASURES, QUANTILES, TAILS, TITLES, loss
from fastboot.ranking.comparing.rowwise import Improvements, improvements

PLOTS = "scores", "errors"
_RANGES = {"me": (-np.inf, np.inf), "r2": (0.0, 1.0), "tau": (-1.0, 1.0)}


def _stderr(count: Array, first: Array, second: Array) -> Array:
    with np.errstate(all="ignore"):
        squares = second - first * first / count
        return np.where(count > 1, np.sqrt(np.where(squares > 1e-12 * second, squares, 0.0) / (count - 1)), np.nan)


class Comparison(Result, saved_as="comparison"):
    """Methods scored on the same resamples, from `compare`. Arrays keep the order of `measures` and of `names`."""

    measures: tuple[str, ...]
    n_resamples: int = saved("tally")
    seed: int
    _benchmark: Benchmark
    _values: Array = saved("real w")  # of the cells of its `ScoreCells`
    _sums: Array = saved("real 3 w")  # of powers 0 to 2 of replicate − value
    _difference_sums: Array = saved("real 4 c")  # those of `tally_differences`, for the layout's couples
    _kept: Array = saved("real b w")
    _ALSO_IN_DICT = "names score stderr best_p_value difference difference_stderr p_value reversal sip sip_stderr mean_sip mean_gain n n_rows n_shared n_groups n_dropped n_degenerate relative degree n_kept"

    def _check_loaded(self) -> None:
        measures = set(self.measures)
        require(0 < len(measures) == len(self.measures) and measures <= set(MEASURES), "its measures are unknown")
        require(self._benchmark.y is not None or not measures & set(CORRELATIONS), "it lacks its reference values")
        shapes = len(self._values), self._difference_sums.shape[1]
        require(
            shapes == (self._cell_layout.width, len(self._cell_layout.couples[0])),
            "its scores do not go with its table",
        )
        require(np.isfinite(self.score).all() and not np.isinf(self._kept).any(), "a score is broken")
        counts = np.concatenate([self._sums[0], *self._difference_sums[[0, 3]], [self.n_kept]])
        require(((counts >= 0) & (counts <= self.n_resamples)).all(), "it has more replicates than resamples")

    @derived
    def _cell_layout(self) -> ScoreCells:
        return ScoreCells(self._benchmark, self.measures)

    @property
    def names(self) -> tuple[str, ...]:
        return self._benchmark.names

    @property
    def relative(self) -> bool:
        return self._benchmark.relative

    @property
    def degree(self) -> int | None:
        return self._benchmark.degree

    @property
    def n(self) -> int:
        """The rows that are resampled."""
        return self._benchmark.n

    @property
    def n_dropped(self) -> int:
        return self._benchmark.n_dropped

    @property
    def n_groups(self) -> int | None:
        return None if self._benchmark.cluster is None else self._benchmark.design.n_units

    @property
    def n_kept(self) -> int:
        return len(self._kept)

    @derived
    def n_rows(self) -> Array:
        """(methods,): the rows that each is scored on."""
        return self._benchmark.present.sum(axis=1)

    @derived
    def n_shared(self) -> Array:
        """(a, b): the rows that a pair is compared on."""
        return np.array([(self._benchmark.present & has).sum(axis=1) for has in self._benchmark.present])

    @derived
    def score(self) -> Array:
        """(measures, methods), of the data itself."""
        return self._values[self._cell_layout.own]

    @derived
    def stderr(self) -> Array:
        """(measures, methods). Zero where it is only the rounding of double precision."""
        stderr = _stderr(*self._sums[:, self._cell_layout.own])
        return np.where(stderr < self._cell_layout.rounding[:, None], 0.0, stderr)

    @derived
    def n_degenerate(self) -> Array:
        """(measures, methods): the resamples that gave no score. No figure includes them."""
        return self.n_resamples - self._sums[0, self._cell_layout.own].astype(np.int64)

    @derived
    def replicates(self) -> Array:
        """(kept resamples, measures, methods); NaN where there is no score."""
        return self._kept[:, self._cell_layout.own]

    @derived
    def errors(self) -> Array:
        """(rows, methods): method − reference, as they are scored; NaN in the gaps."""
        errors = np.full(self._benchmark.x.shape, np.nan)
        for a, has in enumerate(self._benchmark.present):
            errors[a, has] = self._cell_layout.panel(np.array([a]), has).errors[0]
        return errors.T

    def _of_couples(self, values: Array) -> Array:
        (measure, a, b), table = self._cell_layout.couples, np.where(np.eye(len(self.names)), 0.0, np.nan)
        table = np.tile(table, (len(self.measures), 1, 1))
        table[measure, a, b] = table[measure, b, a] = values
        return table

    @derived
    def difference(self) -> Array:
        """(measures, a, b): the score of a less that of b, on the rows they share. NaN if those are too few."""
        scores = np.where(self._cell_layout.cell < 0, np.nan, self._values[self._cell_layout.cell])
        return scores - scores.transpose(0, 2, 1)

    @derived
    def difference_stderr(self) -> Array:
        """(measures, a, b). The methods share their resamples, so what they have in common cancels."""
        stderr = self._of_couples(_stderr(*self._difference_sums[:3]))
        return np.where(stderr < self._cell_layout.rounding[:, None, None], 0.0, stderr)

    @derived
    def _jackknife(self) -> tuple[Array, Array]:
        return self._cell_layout.left_out()

    @derived
    def _tests(self) -> list[PairTests]:
        return [
            PairTests(self._cell_layout, row, self._values, self._jackknife[0]) for row in range(len(self.measures))
        ]

    @derived
    def p_value(self) -> Array:
        """(measures, a, b): two-sided, of the hypothesis that `difference` is zero. Each allows for that pair alone."""
        pairs = zip(self._tests, self.difference_stderr, strict=True)
        return np.array([tests.p_values(_stderr(*self._sums), stderr) for tests, stderr in pairs])

    @derived
    def reversal(self) -> Array:
        """(measures, a, b): the share of resamples in which `difference` has the other sign; zero if it has none."""
        count, _, _, n_reversed = self._difference_sums
        shares = self._of_couples(n_reversed / np.where(count > 0, count, np.nan))
        return np.where(np.abs(self.difference) <= self._cell_layout.rounding[:, None, None], 0.0, shares)

    @derived
    def _improvements(self) -> Improvements:
        return improvements(self._cell_layout, self.errors.T)

    @derived
    def sip(self) -> Array:
        """(a, b): the share of their rows on which a's absolute error is strictly smaller than b's."""
        return self._improvements.sip

    @derived
    def sip_stderr(self) -> Array:
        return self._improvements.stderr

    @derived
    def mean_gain(self) -> Array:
        """(a, b): on those rows, the mean of a's absolute error less b's. The mean loss is −`mean_gain[b, a]`."""
        return self._improvements.mean_gain

    @derived
    def mean_sip(self) -> Array:
        """(methods,): the mean of `sip` over the other methods."""
        n_others = (~np.isnan(self.sip)).sum(axis=1) - 1
        return np.nansum(self.sip, axis=1) / np.where(n_others > 0, n_others, np.nan)

    def _row_of(self, measure: str | None) -> int:
        if measure is not None and _checks.choice(measure, "measure", MEASURES) not in self.measures:
            raise ValueError(f"this comparison is by {listing(self.measures, 9)}: add {measure!r} to its measures")
        return 0 if measure is None else self.measures.index(measure.lower())

    @derived
    def _has_replicates(self) -> bool:
        return bool(((~np.isnan(self._kept)).sum(axis=0)[self._cell_layout.own] > 1).all())

    def _require_replicates(self) -> None:
        if not self._has_replicates:
            raise UnavailableError("this needs replicates, and too few were kept: raise keep")

    @derived
    def _shapes(self) -> list[list[JackknifeSummary]]:
        (left_out, has_rows), n_units = self._jackknife, self._cell_layout.n_units.diagonal()
        return [
            [JackknifeSummary.of(left_out[own[a], has_rows[a]], n) for a, n in enumerate(n_units)]
            for own in self._cell_layout.own
        ]

    def _ends_of(self, row: int, a: int, level: float) -> Array:
        measure, score, has = self.measures[row], self.score[row, a], self._benchmark.present[a]
        replicates = np.ascontiguousarray(self._kept[:, self._cell_layout.own[row, a]])
        if measure not in TAILS:
            return widened_bca(replicates, score, self._shapes[row][a], level)
        ends = quantiles(replicates, int((~np.isnan(replicates)).sum()), np.array([1 - level, 1 + level]) / 2)
        if measure == "max":
            return ends
        cluster = None if self._benchmark.cluster is None else self._benchmark.cluster[has]
        low, high = quantile_interval(np.abs(self.errors[has, a]), cluster, level)
        # Order statistics know nothing of a calibration's own scatter.
        return np.array([low, high] if self.degree is None else [min(low, ends[0]), max(high, ends[1])])

    def _ends(self, row: int, level: float) -> Array:
        self._require_replicates()
        low, high = np.transpose([self._ends_of(row, a, level) for a in range(len(self.names))])
        ends = np.minimum(low, self.score[row]), np.maximum(high, self.score[row])
        return np.clip(ends, *_RANGES.get(self.measures[row], (0.0, np.inf)))

    def _doubts(self, rows: range) -> list[str]:
        """Those that the run itself has not warned of."""
        found = [cautions.OF_MAX] * any(self.measures[row] == "max" for row in rows)
        for row in rows:
            found += cautions.heavy_tails(self._benchmark, self.measures[row], self._shapes[row])
        return [
            *found,
            *cautions.tied_quantiles(self._cell_layout, [self.measures[row] for row in rows], self.errors.T),
        ]

    def _few_replicates(self, level: float) -> list[str]:
        """With none, nothing is stated at a level."""
        return list(cautions.few_replicates(self.n_kept, self.n_resamples, level)) if self._has_replicates else []

    def _cautions(self, rows: range, level: float = 0.95) -> list[str]:
        few = cautions.few_rows(self._benchmark, [self.measures[row] for row in rows])
        lost = cautions.lost_resamples(self._benchmark, self.n_degenerate[rows] / self.n_resamples)
        return [f"Caution: {each}." for each in (*few, *lost, *self._doubts(rows), *self._few_replicates(level))]

    def _warn_of_doubts(self, row: int, level: float) -> None:
        if self.measures[row] == "max":
            warn(cautions.OF_MAX)
        self._warn_of_replicates(level)

    def _warn_of_replicates(self, level: float) -> None:
        for caution in self._few_replicates(level):
            warn(caution)

    def interval(self, measure: str | None = None, level: float = 0.95) -> Interval:
        """A confidence interval for each method's score, by default by the first measure."""
        row, level = self._row_of(measure), _checks.probability(level)
        (low, high), measure = self._ends(row, level), self.measures[row]
        self._warn_of_doubts(row, level)
        method = "order statistic" if measure in QUANTILES else "percentile" if measure == "max" else "widened bca"
        notes = tuple(self._cautions(range(row, row + 1), level))
        return Interval(names=self.names, low=low, high=high, level=level, method=method, _notes=notes)

    @derived
    def best_p_value(self) -> Array:
        """(measures, methods): a method is in the best set of a level if this exceeds 1 − level."""
        self._require_replicates()
        return np.array([tests.set_p_values(self._kept) for tests in self._tests])

    def _order(self, row: int) -> Array:
        return np.argsort(loss(self.measures[row], self.score[row]), kind="stable")

    def _is_best(self, level: float) -> Array:
        return self.best_p_value > 1 - level

    def _best(self, row: int, level: float) -> tuple[str, ...]:
        is_best = self._is_best(level)[row]
        return tuple(self.names[a] for a in self._order(row) if is_best[a])

    def _at_level(self, level: float) -> dict[str, Any]:
        if not self._has_replicates:
            return {}
        rows = range(len(self.measures))
        low, high = np.array([self._ends(row, level) for row in rows]).transpose(1, 0, 2).tolist()
        return {"level": level, "low": low, "high": high, "best": [list(self._best(row, level)) for row in rows]}

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, with each measure's 95% intervals and best set."""
        return super().to_dict() | self._at_level(0.95)

    def best(self, measure: str | None = None, level: float = 0.95) -> tuple[str, ...]:
        """The methods that cannot be told from the best, in order of score. By "me", the best is nearest to zero.

        This is the model confidence set: it holds the truly best methods with the probability `level`.
        """
        row, level = self._row_of(measure), _checks.probability(level)
        found = self._best(row, level)
        self._warn_of_doubts(row, level)
        return found

    def _report(self, level: float = 0.95) -> Report:
        return report.whole(self, level)

    def _main_table(self) -> Table:
        return report.scores(self, 0.95)

    def table(self, format: str = "text", *, level: float = 0.95) -> str:
        """The scores as value(standard error), with the best sets: "text", "markdown", "latex", "csv" or "html"."""
        text = render(report.scores(self, level := _checks.probability(level)), format)
        if len(self.names) > 1:
            self._warn_of_replicates(level)
        return text

    def plot(self, ax: Any = None, *, kind: str = "scores", measure: str | None = None, level: float = 0.95) -> Any:
        """The "scores" with their intervals, or the distribution of the absolute "errors". Takes and returns an Axes.

        A new figure of scores has a panel for each measure, unless one is named; the first is returned.
        """
        kind, first, level = _checks.choice(kind, "kind", PLOTS), self._row_of(measure), _checks.probability(level)
        order = self._order(first)
        names = [self.names[a] for a in order]
        if kind == "errors":
            return plots.error_distributions(ax, names, np.abs(self.errors.T[order]), report.subject(self))
        self._warn_of_replicates(level)
        is_single = measure is not None or (ax is not None and np.size(ax) == 1)
        columns = [
            plots.Scores(
                TITLES[self.measures[row]],
                self.score[row, order],
                self._ends(row, level)[:, order],
                self._is_best(level)[row, order],
            )
            for row in ([first] if is_single else range(len(self.measures)))
        ]
        counts = None if self._benchmark.present.all() else self.n_rows[order]
        return plots.scores(ax, names, counts, columns, level, report.subject(self))
