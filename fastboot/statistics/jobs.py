"""What the engine runs for a statistic: its bootstrap, and the inner bootstraps that calibrate an interval."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fastboot._types import Array
from fastboot.engine.job import Needs, Runner, pieces
from fastboot.engine.memory import available_bytes
from fastboot.engine.run import Settings
from fastboot.engine.threads import available_cores
from fastboot.inputs.statistic_samples import Samples
from fastboot.kernels.random.strata import INNER_RESAMPLES, Design, Draws, new_draws
from fastboot.kernels.random.stream import key_from_seed
from fastboot.kernels.statistics.resamples import Writer, new_writer, write_resamples
from fastboot.kernels.statistics.tally import N_POWERS, shares_below, tally
from fastboot.kernels.tiles import TILE, aligned

BATCH_VALUES = 1 << 16  # numbers that pass from one kernel to the next: they stay in a core's cache
_LARGE_SCRATCH = 1 << 25

# evaluate(start, stop, out) fills `out[:, : stop − start]`, and may write on to the end of a tile.
Evaluator = Callable[[int, int, Array], None]


class Source:
    """The resamples of one runner. A part's scratch space is made when it is first asked for."""

    def __init__(self, seed: int, n_parents: int = 0) -> None:
        self.key, self.n_parents = key_from_seed(seed), n_parents
        self._draws: dict[int, Draws] = {}

    def draws(self, design: Design) -> Draws:
        if design.number not in self._draws:
            self._draws[design.number] = new_draws(self.key, design, self.n_parents)
        return self._draws[design.number]


class Cost(NamedTuple):
    seconds: float  # for each resample: a guess from the shapes
    scratch_bytes: int


class Statistic(Protocol):
    """A statistic together with its data. It pickles."""

    samples: Samples
    title: str
    names: tuple[str, ...]
    shape: tuple[int, ...]
    value: Array  # flat

    @property
    def needs_interpreter(self) -> bool:
        """Whether threads would only get in each other's way."""

    def cost(self) -> Cost: ...

    def evaluator(self, source: Source) -> Evaluator: ...

    def acceleration(self) -> Array: ...

    def fingerprint(self) -> str: ...

    def fault(self, seed: int, replicate: int | None) -> str:
        """Why a resample gives no value; `replicate` is one such, if any is known."""


def fitted_settings(settings: Settings, statistic: Statistic, needs: Needs) -> Settings:
    """One thread for Python code."""
    if settings.executor is None and statistic.needs_interpreter:
        return replace(settings, workers=1)
    return fitted_workers(settings, needs)


def fitted_workers(settings: Settings, needs: Needs) -> Settings:
    """By default no more threads than half the free memory has room for."""
    if settings.executor is None and settings.workers is None and needs.scratch_bytes > _LARGE_SCRATCH:
        return replace(settings, workers=max(1, min(available_cores(), available_bytes() // 2 // needs.scratch_bytes)))
    return settings


def batches(writers: Sequence[Writer], start: int, stop: int) -> Iterator[tuple[int, Array]]:
    """Fills the writers again and again. Gives the first replicate, and where each writer's resamples begin and end."""
    while start < stop:
        edges = np.empty((len(writers), min(stop - start, BATCH_VALUES) + 1), np.int64)
        n = edges.shape[1] - 1
        for writer, own in zip(writers, edges, strict=True):
            n = write_resamples(start, writer, own[: n + 1])
        yield start, edges[:, : n + 1]
        start += n


def row_writer(source: Source, design: Design) -> Writer:
    """Of the rows' own numbers."""
    return new_writer(source.draws(design), design, np.arange(float(design.n_rows))[None], BATCH_VALUES, in_order=True)


def drawn_counts(seed: int, design: Design, start: int, stop: int) -> Array:
    out, writer = np.empty((stop - start, design.n_rows), np.int64), row_writer(Source(seed), design)
    for first, (edges,) in batches([writer], start, stop):
        n = len(edges) - 1
        cells = writer.out[0, : edges[-1]].astype(np.int64) + np.repeat(np.arange(n) * design.n_rows, np.diff(edges))
        out[first - start :][:n] = np.bincount(cells, minlength=n * design.n_rows).reshape(n, -1)
    return out


@dataclass(frozen=True)
class StatisticJob:
    """Its totals are the number of degenerate resamples, and then the sums of `tally`."""

    statistic: Statistic

    @cached_property
    def needs(self) -> Needs:
        width, (seconds, scratch) = len(self.statistic.value), self.statistic.cost()
        return Needs(1 + N_POWERS * width, width, seconds, TILE, scratch + 8 * max(BATCH_VALUES, TILE * width))

    def runner(self, seed: int) -> Runner:
        evaluate, centre = self.statistic.evaluator(Source(seed)), self.statistic.value.copy()
        length = TILE * max(1, BATCH_VALUES // (TILE * len(centre)))
        out = aligned(len(centre), length + 8)  # rows a power of two apart would crowd a few cache sets

        def run(start: int, stop: int, totals: Array, kept: Array) -> None:
            sums = totals[1:].reshape(N_POWERS, -1)
            for first, last in list(pieces(start, stop, length)) or [(start, stop)]:  # an empty run compiles
                evaluate(first, last, out)
                totals[0] += tally(out, last - first, centre, sums, kept[first - start : last - start])

        return run


@dataclass(frozen=True)
class CalibrationJob:
    """For each outer resample, it keeps the share of its inner replicates that lie below the data's value."""

    statistic: Statistic
    margin: Array  # values this near count as equal

    @cached_property
    def needs(self) -> Needs:
        width, (seconds, scratch) = len(self.statistic.value), self.statistic.cost()
        grain = max(1, min(BATCH_VALUES // (INNER_RESAMPLES * width), int(1e-3 / (seconds * INNER_RESAMPLES))))
        rows = sum(design.n_rows for design in self.statistic.samples.designs)
        scratch += 3 * TILE * rows + 8 * width * grain * INNER_RESAMPLES
        return Needs(1, width, seconds * INNER_RESAMPLES, grain, scratch)

    def runner(self, seed: int) -> Runner:
        grain, value, designs = self.needs.grain, self.statistic.value, self.statistic.samples.designs
        outer, inner = Source(seed), Source(seed, grain)
        writers = [row_writer(outer, design._replace(n_rows=design.n_units, unit=None)) for design in designs]
        evaluate, out = self.statistic.evaluator(inner), aligned(len(value), grain * INNER_RESAMPLES + 8)
        limits = np.array([value - self.margin, np.nextafter(value + self.margin, np.inf)])

        def run(start: int, stop: int, totals: Array, kept: Array) -> None:
            for first, last in list(pieces(start, stop, grain)) or [(start, stop)]:
                for design, writer in zip(designs, writers, strict=True):
                    for at, (edges,) in batches([writer], first, last):
                        units = writer.out[0, : edges[-1]].reshape(-1, design.n_units)
                        inner.draws(design).parents[at - first :][: len(units)] = units
                evaluate(first * INNER_RESAMPLES, last * INNER_RESAMPLES, out)
                shares_below(out, INNER_RESAMPLES, limits, kept[first - start : last - start])

        return run
