"""What the engine runs, and how it cuts a run into blocks and spans.

A block is the resamples of one kernel call, and a span is the blocks of one task for an executor.
Sums merge in a fixed tree: blocks add up to a span, and spans to the total, both in order. The tree
depends on the job alone, so any number of workers, anywhere, gives the same bits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fastboot._types import Array

BLOCK_SECONDS = 0.002  # This is long beside the time that a thread takes to wake, and short beside a run.
# A block with many totals runs longer, so that zeroing and merging them takes little of its time.
_SECONDS_PER_TOTAL = 3.5e-8
SPAN_SECONDS = 0.25  # A checkpoint also advances by whole spans.

# run(start, stop, totals, kept) adds to `totals`, and fills `kept` with the first results from `start` on.
Runner = Callable[[int, int, Array, Array], None]


class Needs(NamedTuple):
    """The sizes and costs of a job, from which the engine plans its blocks and checks its memory."""

    n_totals: int
    width: int  # One kept result has this many numbers.
    seconds: float  # The time for one resample is guessed from the shapes alone, and never measured.
    grain: int  # Blocks start at multiples of this.
    scratch_bytes: int  # Each runner takes this much memory.


class Job(Protocol):
    """A picklable description of work on numbered resamples."""

    @property
    def needs(self) -> Needs:
        """The job's sizes and costs."""

    def runner(self, seed: int) -> Runner:
        """Return a function that runs blocks. It has its own scratch space, so it serves one thread at a time."""


@dataclass(frozen=True)
class Chain:
    """Several jobs that run on the same resample numbers, with their totals end to end. It keeps no results."""

    jobs: Sequence[Job]

    @property
    def needs(self) -> Needs:
        n_totals, _, seconds, grain, scratch = zip(*(job.needs for job in self.jobs), strict=True)
        return Needs(sum(n_totals), 0, sum(seconds), max(grain), sum(scratch))

    def split(self, totals: Array) -> list[Array]:
        """Return each job's part of the totals."""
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
        """Plan a job, with blocks and spans that take about `BLOCK_SECONDS` and `SPAN_SECONDS`."""
        needs = job.needs
        seconds = min(max(BLOCK_SECONDS, _SECONDS_PER_TOTAL * needs.n_totals), SPAN_SECONDS)
        block = needs.grain * max(1, round(seconds / (needs.seconds * needs.grain)))
        return cls(job, seed, block, block * max(1, round(SPAN_SECONDS / (needs.seconds * block))))


def pieces(start: int, stop: int, length: int) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each consecutive piece of a range. The last may be shorter than `length`."""
    return ((first, min(first + length, stop)) for first in range(start, stop, length))
