"""The result of the bootstrap of a statistic."""

import math
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError, listing, warn, warn_of
from fastboot._result import ByName, Result
from fastboot._types import Array, FilePath
from fastboot.engine.memory import require_memory
from fastboot.engine.run import Settings, run
from fastboot.inference.interval import Interval
from fastboot.inference.quantiles import quantiles
from fastboot.inference.replicates import bca_shares
from fastboot.inputs.statistic_samples import Samples
from fastboot.kernels.random.strata import INNER_RESAMPLES
from fastboot.output import plots
from fastboot.output.notation import general, settled
from fastboot.output.record import derived, saved, supplied
from fastboot.output.schema import require
from fastboot.output.tables import Number, Report, Table
from fastboot.resampling.mc_error import MonteCarloError
from fastboot.statistics.function import FunctionStatistic
from fastboot.statistics.jobs import CalibrationJob, Statistic, drawn_counts, fitted_settings
from fastboot.statistics.named import CORRELATIONS, NamedStatistic, parse
from fastboot.statistics.screening import Screening, screened

METHODS = "percentile", "basic", "normal", "bca", "calibrated"
OUTER_RESAMPLES = 2000  # of the double bootstrap
_FEW_UNITS, _FEW_FOR_SPREAD = 30, 100
_DOMINATED = 0.12  # an acceleration; that of a single outlier tends to 1/6
_LONG_TAIL = 0.06  # an acceleration too
_SKEWED = 0.3
_LOOKED_AT = 10_000  # replicates
_PLOTTED = 1_000_000
_MOST_PANELS = 36
_QUANTILE_ERROR = 2.7  # of a 2.5% quantile of normal replicates, in Monte Carlo errors of their mean


def _as_notes(doubts: list[str]) -> tuple[str, ...]:
    return tuple(f"Caution: {doubt}." for doubt in doubts)


def _are_sums(sums: Array, n_resamples: int) -> bool:
    count, _, squares = sums[:3]
    return bool(np.isfinite(sums[:3]).all() and ((count >= 1) & (count <= n_resamples) & (squares >= 0)).all())


class StatisticBootstrap(ByName, Result, saved_as="statistic bootstrap"):
    """A statistic of resampled data, from `bootstrap_statistic`. Its figures are numbers or arrays, as it is."""

    statistic: str
    names: tuple[str, ...] = saved("text w")
    n_resamples: int = saved("tally")
    n_degenerate: int = saved(
        "count"
    )  #: resamples with a value that is NaN or infinite; no figure includes such a value
    seed: int
    _samples: Samples
    _shape: tuple[int, ...]
    _value: Array = saved("finite w")  # flat, like the rest
    _kept: Array = saved("real b w")
    _sums: Array = saved("real 5 w")  # of powers 0 to 4 of replicate − value
    _function_acceleration: Array | None = saved(
        "real w"
    )  # None for a named statistic, which can work it out when it is asked for
    _model: Callable[..., Any] | None = supplied()  # the function, under the name by which `load` takes it
    _ALSO_IN_DICT = "value mean bias stderr mc_error interval n n_dropped n_kept"

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._model)
        except (pickle.PicklingError, AttributeError, TypeError):  # a lambda is left out, as it is from a file
            return super().__getstate__() | {"_model": None}
        return super().__getstate__()

    def _check_loaded(self) -> None:
        super()._check_loaded()
        is_shaped = min(self._shape, default=1) > 0 and math.prod(self._shape) == len(self.names)
        require(is_shaped, "its shape does not go with its names")
        require(max(self.n_kept, self.n_degenerate) <= self.n_resamples, "it has more replicates than resamples")
        require(_are_sums(self._sums, self.n_resamples), "its sums are not those of any replicates")
        is_counted = self.n_degenerate or not np.isnan(self._kept).any()
        require(is_counted and not np.isinf(self._kept).any(), "a replicate is broken")
        if self._function_acceleration is None:
            is_paired = len(self._samples.designs) == 1 or self.statistic not in CORRELATIONS
            is_same = is_paired and NamedStatistic(self.statistic, self._samples).shape == self._shape
            require(is_same, "its statistic does not go with its samples")

    def _named_values(self) -> tuple[tuple[str, ...], Array]:
        return self.names, self._value

    def _shaped(self, flat: Array) -> Any:
        return np.reshape(flat, self._shape) if self._shape else float(flat[0])

    @derived
    def value(self) -> Any:
        """The statistic of the data itself."""
        return self._shaped(self._value)

    @property
    def replicates(self) -> Array:
        """One for each kept resample, along the first axis; NaN where there is no value."""
        return self._kept.reshape(len(self._kept), *self._shape)

    @property
    def n_kept(self) -> int:
        return len(self._kept)

    @property
    def n(self) -> Any:
        """The number of rows, or for independent samples a tuple of them."""
        sizes = tuple(design.n_rows for design in self._samples.designs)
        return sizes if len(sizes) > 1 else sizes[0]

    @property
    def n_dropped(self) -> int:
        return self._samples.n_dropped

    @derived
    def _bias(self) -> Array:
        return self._sums[1] / self._sums[0]

    @derived
    def _stderr(self) -> Array:
        count, _, second = self._sums[:3]
        squares = second - count * self._bias**2
        return np.sqrt(np.where(squares > 1e-12 * second, squares, 0.0) / np.maximum(count - 1, 1))

    @derived
    def bias(self) -> Any:
        """`mean` − `value`."""
        return self._shaped(self._bias)

    @derived
    def mean(self) -> Any:
        return self._shaped(self._value + self._bias)

    @derived
    def stderr(self) -> Any:
        return self._shaped(self._stderr)

    @derived
    def _mc_errors(self) -> Array:
        """Of the mean and of the standard error. The second goes by the replicates' kurtosis."""
        count, bias, stderr = self._sums[0], self._bias, self._stderr
        with np.errstate(all="ignore"):
            _, _, second, third, fourth = self._sums / count
            kurtosis = (fourth - 4 * bias * third + 6 * bias**2 * second - 3 * bias**4) / (second - bias**2) ** 2
            kurtosis = np.where(np.isfinite(kurtosis) & (kurtosis > 0.5), kurtosis, 3.0)  # else out of range
            relative = np.sqrt(np.maximum(kurtosis - (count - 3) / (count - 1), 0.0)) / 2
            return np.where(count > 1, np.array([stderr, stderr * relative]) / np.sqrt(count), np.inf)

    @derived
    def mc_error(self) -> MonteCarloError:
        """How far `mean` and `stderr` would move with another seed. Its `cov` is that of each `stderr` squared."""
        mean, stderr = self._mc_errors
        variance = stderr * np.where(self._stderr > 0, 2 * self._stderr, 1.0)
        mean, variance, stderr = map(self._shaped, (mean, variance, stderr))
        return MonteCarloError(names=self.names, mean=mean, cov=variance, stderr=stderr, _r632=None)

    def counts(self, start: int = 0, stop: int | None = None) -> Any:
        """How often each row is in resamples `start` to `stop` − 1; for independent samples, a tuple of such arrays."""
        start = _checks.whole_number(start, "start", 0, self.n_resamples)
        stop = self.n_resamples if stop is None else _checks.whole_number(stop, "stop", start, self.n_resamples)
        require_memory(
            8 * (stop - start) * int(np.sum(self.n)), "this table of counts", "ask for fewer resamples at once"
        )
        tables = tuple(drawn_counts(self.seed, design, start, stop) for design in self._samples.designs)
        return tables if len(tables) > 1 else tables[0]

    def _statistic(self) -> Statistic:
        if self._function_acceleration is None:
            return NamedStatistic(self.statistic, self._samples)
        if self._model is None:
            raise UnavailableError(
                "this needs the function, which a file does not hold: use load(path, model=function)"
            )
        statistic = FunctionStatistic(self._model, self._samples)
        if statistic.shape != self._shape or not statistic.agrees(self._value):
            raise ValueError("the function no longer gives the value that was bootstrapped: run the bootstrap again")
        return statistic

    @derived
    def _acceleration(self) -> Array:
        return self._statistic().acceleration() if self._function_acceleration is None else self._function_acceleration

    @derived
    def _n_usable(self) -> Array:
        if not self.n_degenerate:
            return np.full(len(self.names), self.n_kept)
        return np.array([np.count_nonzero(~np.isnan(column)) for column in self._kept.T])

    def _require_replicates(self) -> None:
        if not self._n_usable.all():
            raise UnavailableError("this needs replicates, and none was kept: raise keep")

    def _inner_tails(self, settings: Settings) -> Array:
        """For each outer resample, the largest tail at which its percentile interval still holds `value`."""
        if "_tails" not in vars(self):
            job = CalibrationJob(statistic := self._statistic(), 1e-9 * self._stderr)
            outcome = run(
                job,
                OUTER_RESAMPLES,
                OUTER_RESAMPLES,
                fitted_settings(settings, statistic, job.needs),
                lambda: self._samples.identity() | {"calibration": statistic.fingerprint()},
            )
            vars(self)["_tails"] = np.minimum(outcome.kept, 1 - outcome.kept)
        return vars(self)["_tails"]

    def _calibrated_shares(self, level: float, settings: Settings) -> Array:
        least = 0.5 / INNER_RESAMPLES
        # The order statistic that a new resample would fall below with the chance 1 − level.
        tails = np.nanquantile(self._inner_tails(settings), 1 - level, axis=0, method="weibull")
        if short := [name for name, tail in zip(self.names, tails, strict=True) if not tail >= least]:
            warn(
                f"for {listing(short)}, even the widest percentile interval holds the truth less than {100 * level:g}% "
                "of the time: there are too few rows, or a few outweigh the rest, so this interval is too narrow"
            )
        tails = np.fmax(tails, least)
        return np.column_stack([tails, 1 - tails])

    def _shares(self, level: float, method: str, settings: Settings | None = None) -> Array:
        """The quantiles of each statistic's replicates that an interval takes."""
        self._require_replicates()
        tails = np.array([1 - level, 1 + level]) / 2
        if method == "bca":
            parts = zip(self._kept.T, self._value, np.nan_to_num(self._acceleration), strict=True)
            return np.array([bca_shares(*part, tails) for part in parts])
        if method == "calibrated":
            return self._calibrated_shares(level, settings or Settings(self.seed))
        return np.tile(tails, (len(self.names), 1))

    def _quantiles(self, shares: Array) -> Array:
        return np.array([quantiles(*each) for each in zip(self._kept.T, self._n_usable, shares, strict=True)]).T

    def _doubts(self, method: str, shares: Array, ends: Array) -> list[str]:
        names, varies = np.array(self.names), self._stderr > 0
        if method == "bca":
            if (is_unknown := np.isnan(self._acceleration) & varies).any():
                return [f"{listing(names[is_unknown])} has no value with a row left out, so BCa ignores its skewness"]
            is_outside = (self._value < np.nanmin(self._kept, axis=0)) | (self._value > np.nanmax(self._kept, axis=0))
            if (is_outside := is_outside & varies).any():
                failed = listing(names[is_outside])
                return [f"every replicate of {failed} lies on one side of its value, so BCa fails: use the basic one"]
        tails = np.minimum(shares, 1 - shares).min(axis=1)
        if (is_short := varies & (self._n_usable * tails < 1)).any():
            needed = general(10 / max(tails[is_short].min(), 1e-12), 1)
            return [
                f"{self._n_usable.min():,} replicates do not reach the tails of this interval: keep {needed} or more"
            ]
        if (is_point := varies & (ends[0] == ends[1])).any():
            return [f"the interval of {listing(names[is_point])} has no width, since most replicates are tied"]
        return []

    def interval(
        self,
        level: float = 0.95,
        method: str = "bca",
        *,
        workers: int | None = None,
        executor: Any = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> Interval:
        """A confidence interval: "bca", "percentile", "basic", "normal" or "calibrated".

        The last is a double bootstrap of two million resamples, done once; the other arguments say how to run it.
        """
        level, method = _checks.probability(level), _checks.choice(method, "method", METHODS)
        settings = Settings.checked(self.seed, workers, executor, checkpoint, progress)
        doubts: list[str] = []
        if method == "normal":
            from scipy.special import ndtri

            ends = self._value + np.outer([1, -1], ndtri((1 - level) / 2) * self._stderr)
        else:
            ends = self._quantiles(shares := self._shares(level, method, settings))
            warn_of(doubts := self._doubts(method, shares, ends))
        low, high = map(self._shaped, self._value + (self._value - ends[::-1]) if method == "basic" else ends)
        notes = _as_notes([*doubts, *self._cautions(method)])
        return Interval(names=self.names, low=low, high=high, level=level, method=method, _notes=notes)

    def _table(self) -> tuple[Table, list[str]]:
        (mean_error, stderr_error), doubts = self._mc_errors, []
        columns = {
            "value": map(settled, self._value, self._stderr / 2000),
            "bias": map(settled, self._bias, mean_error),
            "stderr": map(settled, self._stderr, stderr_error),
        }
        if self._n_usable.min() > 1:
            ends = self._quantiles(shares := self._shares(0.95, "bca"))
            error, doubts = _QUANTILE_ERROR * self._stderr / np.sqrt(self._n_usable), self._doubts("bca", shares, ends)
            columns |= {"95% BCa low": map(settled, ends[0], error), "95% BCa high": map(settled, ends[1], error)}
        columns["MC error of bias"] = map(general, mean_error, [1] * len(self.names))
        return Table(
            ["name", *columns], [self.names, *(list(map(Number, cells)) for cells in columns.values())]
        ), doubts

    @derived
    def _screening(self) -> Screening:
        return screened(self._samples)

    def _is_lopsided(self) -> Array:
        """Whether the replicates are plainly skewed, or a third of them tie with the value."""
        (count, _, second, third, _), bias = self._sums, self._bias
        with np.errstate(all="ignore"):
            skewness = (third / count - 3 * bias * second / count + 2 * bias**3) / self._stderr**3
        n_tied = np.count_nonzero((first := self._kept[:_LOOKED_AT]) == self._value, axis=0)
        is_skewed = np.abs(skewness) > _SKEWED + 2 * np.sqrt(6 / count)
        return (is_skewed | (3 * n_tied > len(first))) & (self._stderr > 0)

    def _cautions(self, method: str) -> list[str]:
        """Where simulations show that intervals hold the truth too seldom."""
        names, block, (fewest, of_the_data) = np.array(self.names), self._samples.block, self._screening
        is_known = self._function_acceleration is None or self.statistic in ("median", "std", "var")  # as NumPy's are
        kind = parse(self.statistic).kind if is_known else "function"
        is_few = fewest < _FEW_UNITS and (method != "calibrated" or bool(block))
        title = "BCa" if method == "bca" else f"the {method} interval"
        mend = "a longer series would help" if block else "calibrated is better"
        pull = np.abs(self._acceleration) * (self._stderr > 0)
        dominated = listing(names[pull > _DOMINATED])
        tailed = listing(names[(pull > _LONG_TAIL) & (pull <= _DOMINATED) & (kind != "quantile")])
        is_unfit = method == "basic" and kind in ("quantile", *CORRELATIONS)
        lopsided = listing(names[self._is_lopsided() | is_unfit]) if method in ("basic", "normal") else ""
        is_spread = kind in ("std", "var")
        cautions = {
            f"with only {fewest:.0f} independent draws {title} is too narrow; {mend}": is_few,
            "for skewed data, every interval of a spread is too narrow": is_spread and fewest < _FEW_FOR_SPREAD,
            f"one row or group dominates {dominated}, so no interval of it can be trusted": dominated,
            f"a few rows or groups pull {tailed} to one side; if that tail is long, every interval is short": tailed,
            f"{title} misses too often where replicates are skewed or tied, as for {lopsided}; use BCa": lopsided,
        }
        return [*(caution for caution, applies in cautions.items() if applies), *of_the_data]

    def _report(self) -> Report:
        designs, block, (table, doubts) = self._samples.designs, self._samples.block, self._table()
        rows = " and ".join(
            f"{design.n_rows:,} rows"
            + f" in {design.n_units:,} groups" * design.is_grouped
            + f" within {len(design.bounds) - 1:,} strata" * (len(design.bounds) > 2)
            for design in designs
        )
        notes = {
            f"Stationary bootstrap, with a mean block of {block or 1:g} rows.": block,
            f"Dropped {self.n_dropped:,} rows for missing values.": self.n_dropped,
            f"{self.n_degenerate:,} resamples were degenerate and are left out.": self.n_degenerate,
            f"The first {self.n_kept:,} replicates were kept for quantiles.": 0 < self.n_kept < self.n_resamples,
            "No replicates were kept, so there is only the normal interval.": not self.n_kept,
        }
        return [
            f"Bootstrap of {self.statistic}: {self.n_resamples:,} resamples of {rows}, seed {self.seed}",
            *(note for note, applies in notes.items() if applies),
            table,
            *_as_notes([*doubts, *self._cautions("bca")]),
        ]

    def plot(self, ax: Any = None) -> Any:
        """A histogram of the replicates, beside the Gaussian of `value` and `stderr`.

        Takes the Axes to draw on. Returns it, or an array of them if the statistic is an array.
        """
        self._require_replicates()
        if ax is None and len(self.names) > _MOST_PANELS:
            raise ValueError(f"{len(self.names):,} histograms are too many for one figure: pass as many Axes as ax")
        columns: Any = [column[~np.isnan(column)] for column in self._kept[:_PLOTTED].T]
        names = [name if name.startswith(self.statistic) else f"{self.statistic} of {name}" for name in self.names]
        axes = plots.histograms(ax, names, columns, self._value, self._stderr)
        return axes if self._shape else axes[0]
