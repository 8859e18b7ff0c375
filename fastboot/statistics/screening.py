"""Signs in the data that it is not resampled as it arose, or that few draws decide the result."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastboot._errors import warn
from fastboot._types import Array
from fastboot.inputs.statistic_samples import Samples
from fastboot.kernels.random.strata import Design
from fastboot.output.notation import general

_LOOKED_AT = 10_000  # rows
_MOST_LAGS = 1 << 15  # a longer series is averaged down to this length
_FALSE_ALARMS = 0.005
_SHORT_BLOCKS = 0.75  # of the mean's variance, with which a 95% interval holds 91%


class Screening(NamedTuple):
    n_draws: float  # the equal, independent draws that the poorest sample is worth
    cautions: list[str]


def _scaled(column: Array) -> Array:
    return column / (np.abs(column).max() or 1.0)


def _columns(samples: Samples) -> Iterator[tuple[Array, Design]]:
    for sample, values in enumerate(samples.values):
        for column in values:
            yield column, samples.designs[samples.part_of(sample)]


def _chance(samples: Samples) -> float:
    """Of a false alarm for any one column."""
    return _FALSE_ALARMS / sum(map(len, samples.values))


def _neighbours_are_alike(column: Array, chance: float) -> bool:
    """Other than by being sorted. Von Neumann's ratio has the standard deviation 1/√n."""
    from scipy.special import ndtri

    steps = np.diff(scaled := _scaled(column[:_LOOKED_AT]))
    if not steps.min() < 0 < steps.max():
        return False
    return bool(1 - np.mean(steps**2) / (2 * scaled.var(ddof=1)) > max(0.1, -ndtri(chance) / math.sqrt(len(scaled))))


def _looks_paired(samples: Samples) -> bool:
    """Whether two samples that are drawn independently go together row by row, other than by being sorted."""
    if len(samples.units) != 2 or samples.values[0].shape != samples.values[1].shape or samples.block:
        return False
    if any(unit is not None for unit in samples.units):  # groups and strata can make neighbours alike in both
        return False
    for pair in zip(*(values[:, :_LOOKED_AT] for values in samples.values), strict=True):
        x, y = (np.diff(_scaled(column)) for column in pair)  # steps, to be rid of trends
        if x.min() < 0 < x.max() and y.min() < 0 < y.max():
            likeness = np.mean(np.sign(x) * np.sign(y))  # its standard deviation is about 1.1/√n
            if abs(likeness) > max(0.1, 3.8 / math.sqrt(len(x))):
                return True
    return False


def _within_strata(column: Array, design: Design) -> tuple[Array, Array]:
    """Each unit's total about the mean of its stratum's units, in their order, and those means."""
    totals = _scaled(column)
    totals -= totals.mean()
    if design.unit is not None:
        totals = np.bincount(design.unit, totals)
    sizes = np.diff(design.bounds)
    means = np.add.reduceat(totals, design.bounds[:-1]) / sizes
    return totals - np.repeat(means, sizes), means


def _n_draws(column: Array, design: Design) -> float:
    """Kish's effective number of unequal groups, or less if a small stratum has most of the scatter."""
    n, sizes = float(design.n_units), np.diff(design.bounds)
    if design.is_grouped:
        assert design.unit is not None
        n = design.n_rows**2 / float(np.sum(np.bincount(design.unit) ** 2.0))
    if len(sizes) > 1:
        dof = np.maximum(sizes - 1, 1)
        variances = np.add.reduceat(_within_strata(column, design)[0] ** 2, design.bounds[:-1]) * sizes / dof
        if variances.any():  # Welch and Satterthwaite
            n = min(n, 1 + 1 / float(np.sum((variances / variances.sum()) ** 2 / dof)))
    return n / (design.block or 1)


def _memory(series: Array) -> tuple[Array, Array]:
    """Lags, cut off by Geyer's (1992) rule, and what each adds to n times the variance of a centred series' mean."""
    step = -(-len(series) // _MOST_LAGS)
    n = len(series) // step
    spectrum = np.abs(np.fft.rfft(series[: n * step].reshape(n, step).mean(axis=1), 2 * n)) ** 2
    covariances = np.fft.irfft(spectrum)[: n - n % 2] * step / n
    n_positive = np.argmax(np.append(covariances[::2] + covariances[1::2], 0.0) <= 0)
    lags = np.arange(max(2 * int(n_positive), 1))
    return step * lags, covariances[lags] * np.where(lags, 2, 1)


def _strata_disagree(column: Array, design: Design, chance: float) -> bool:
    """Whether the means of several series differ by more than the scatter within them explains."""
    from scipy.special import chdtri

    series, means = _within_strata(column, design)
    between = np.sum(np.diff(design.bounds) * means**2)
    return bool(series.any() and between > chdtri(len(means) - 1, chance) * max(_memory(series)[1].sum(), series.var()))


def screened(samples: Samples) -> Screening:
    columns, chance = list(_columns(samples)), _chance(samples)
    if samples.block:
        disagree = any(_strata_disagree(*each, chance) for each in columns if len(each[1].bounds) > 2)
        found = {"the strata's means differ, which the interval leaves out; if they are repeats, use groups": disagree}
    else:
        alike = any(_neighbours_are_alike(column, chance) for column, design in columns if design.unit is None)
        found = {
            "neighbouring rows are alike; if they are a series or in groups, use block or groups": alike,
            "the samples go together row by row, but were drawn independently; pair them": _looks_paired(samples),
        }
    return Screening(min(_n_draws(*each) for each in columns), [caution for caution in found if found[caution]])


def _block_needed(column: Array, design: Design, chance: float) -> float:
    """Zero if the blocks keep enough of the mean's variance. A lag survives in them as (1 − 1/block) to its power."""
    assert design.block
    series = _within_strata(column, design)[0]
    if not _neighbours_are_alike(series, chance):
        return 0.0
    lags, terms = _memory(series)
    if terms @ (1 - 1 / design.block) ** lags >= _SHORT_BLOCKS * terms.sum():
        return 0.0
    return max(6 * float(terms @ lags / terms.sum()), 2 * design.block)  # which loses about a seventh


def warn_of_short_blocks(samples: Samples) -> None:
    chance = _chance(samples)
    if samples.block and (needed := max(_block_needed(*each, chance) for each in _columns(samples))):
        length = float(general(needed, 1))
        warn(
            f"rows stay alike for longer than blocks of {samples.block:g} keep them together, so the uncertainty is "
            f"too small: raise block to about {length:,.0f}, in a series of ten blocks or more"
        )
