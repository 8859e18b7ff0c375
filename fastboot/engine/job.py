"""What the engine runs, and how it cuts a run into blocks and spans.

Sums merge in a fixed tree: blocks add up to a span, and spans to the total, both in order. The tree
depends on the job alone, so any number of workers, anywhere, gives the same bits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fastboot._types import Array

BLOCK_SECONDS = 0.002  # one kernel call: long beside a thread's wake-up, short beside a run
_SECONDS_PER_TOTAL = 3.5e-8  # a block with many totals runs longer, so that zeroing and merging them is little of it
SPAN_SECONDS = 0.25  # one executor task, and the step of a checkpoint

# run(start, stop, totals, kept) adds to `totals`, and fills `kept` with the first results from `start` on.
Runner = Callable[[int, int, Array, Array], None]


class Needs(NamedTuple):
    n_totals: int
    width: int  # numbers in one kept result
    seconds: float  # per resample: a guess from the shapes alone, never a measurement
    grain: int  # blocks start at multiples of this
    scratch_bytes: int  # per runner


class Job(Protocol):
    """A picklable description of work on numbered resamples."""

    @property
    def needs(self) -> Needs: ...

    def runner(self, seed: int) -> Runner:
        """A function with its own scratch space, for one thread at a time."""


@dataclass(frozen=True)
class Chain:
    """Jobs on the same resample numbers, with their totals end to end. It keeps no results."""

    jobs: Sequence[Job]

    @property
    def needs(self) -> Needs:
        n_totals, _, seconds, grain, scratch = zip(*(job.needs for job in self.jobs), strict=True)
        return Needs(sum(n_totals), 0, sum(seconds), max(grain), sum(scratch))

    def split(self, totals: Array) -> list[Array]:
        return np.split(totals, np.cumsum([job.needs.n_totals for job in self.jobs])[:-1])

    def runner(self, seed: int) -> Runner:
        runners = [(job.runner(seed), job.needs) for job in self.jobs]

        def run(start: int, stop: int, totals: Array, kept: Array) -> None:
            offset = 0
            for runner, needs in runners:
                runner(start, stop, totals[offset : offset + needs.n_totals], np.empty((0, needs.width)))
                offset += needs.n_totals

        return run


@dataclass(frozen=True)
class Plan:
    """A job with its seed and the lengths of its blocks and spans."""

    job: Job
    seed: int
    block: int
    span: int

    @classmethod
    def of(cls, job: Job, seed: int) -> "Plan":
        needs = job.needs
        seconds = min(max(BLOCK_SECONDS, _SECONDS_PER_TOTAL * needs.n_totals), SPAN_SECONDS)
        block = needs.grain * max(1, round(seconds / (needs.seconds * needs.grain)))
        return cls(job, seed, block, block * max(1, round(SPAN_SECONDS / (needs.seconds * block))))


def pieces(start: int, stop: int, length: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + length, stop)) for first in range(start, stop, length))
