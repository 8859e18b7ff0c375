"""How often 95% intervals hold the truth, and how often they carry a caution, when each job gets the same data."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

import fastboot as fb
from benchmarks.timing import markdown

DATA_SETS, RESAMPLES = 1000, 2000
MEMORY = 0.8
JOBS = "Mean, robust", "Mean, percentile", "Mean, BCa", "Mean, `compare`", "Slope, robust", "Slope, percentile"

Draw = Callable[[np.random.Generator, int], np.ndarray]


class Case(NamedTuple):
    """A kind of data. Its noise has a mean of zero, so the true mean and the true slope are both zero."""

    noise: Draw
    n_rows: int
    x: Draw = lambda generator, n: generator.uniform(-1, 1, n)
    groups: np.ndarray | None = None


def _normal(generator: np.random.Generator, n: int) -> np.ndarray:
    return generator.normal(size=n)


def _log_normal(generator: np.random.Generator, n: int) -> np.ndarray:
    return generator.lognormal(size=n) - math.exp(0.5)


def _series(generator: np.random.Generator, n: int) -> np.ndarray:
    """Autoregressive, once it has forgotten its start."""
    return signal.lfilter([1.0], [1.0, -MEMORY], generator.normal(size=n + 100))[100:]


def _in_time(n_rows: int) -> Case:
    return Case(_series, n_rows, lambda _, n: np.linspace(-1, 1, n))


def _grouped(sizes: list[int]) -> Case:
    """Half the variance of x and of the noise is shared within a group."""
    groups = np.repeat(np.arange(len(sizes)), sizes)

    def draw(generator: np.random.Generator, n: int) -> np.ndarray:
        return generator.normal(size=len(sizes))[groups] + generator.normal(size=n)

    return Case(draw, len(groups), draw, groups)


CASES = {
    **{f"normal, {n} rows": Case(_normal, n) for n in (12, 40, 200)},
    **{f"log-normal, {n} rows": Case(_log_normal, n) for n in (12, 40, 200)},
    **{f"series, {n} rows": _in_time(n) for n in (12, 100)},
    "8 groups of 5": _grouped([5] * 8),
    "40 groups of 5": _grouped([5] * 40),
    "40 uneven groups": _grouped([40] * 3 + [2] * 37),
}


def _intervals(case: Case, generator: np.random.Generator) -> list[fb.Interval]:
    """Those of one data set, in the order of `JOBS`. The last entry of each is the mean or the slope."""
    x, y = case.x(generator, case.n_rows), case.noise(generator, case.n_rows)
    options = {"n_resamples": RESAMPLES, "groups": case.groups, "rng": generator, "workers": 1}
    mean, line = fb.fit(x, y, degree=0), fb.fit(x, y)
    return [
        mean.interval(groups=case.groups),
        fb.bootstrap(mean, **options).interval(),
        fb.bootstrap_statistic(y, "mean", **options).interval(method="bca"),
        fb.compare({"method": y}, measures="me", **options).interval(),
        line.interval(groups=case.groups),
        fb.bootstrap(line, **options).interval(),
    ]


def _rates(case: Case) -> list[str]:
    generator, counts = np.random.default_rng(1), np.zeros((len(JOBS), 3))
    with warnings.catch_warnings(action="ignore", category=fb.FastbootWarning):
        for _ in range(DATA_SETS):
            for own, interval in zip(counts, _intervals(case, generator), strict=True):
                low, high = interval[interval.names[-1]]
                holds, is_cautioned = low <= 0 <= high, bool(interval.cautions)
                own += holds, is_cautioned, not (holds or is_cautioned)
    return [" / ".join(f"{100 * count / DATA_SETS:.0f}" for count in own) for own in counts]


def table() -> str:
    """Each cell has the per cent of intervals that hold the truth, that have a caution, and that miss without one."""
    return markdown(["Simulated data", *JOBS], [[name, *_rates(case)] for name, case in CASES.items()])
