"""The bootstrap of a statistic: its arguments, its run, and the checks of what came out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import FileFormatError, listing, warn
from fastboot._types import FilePath, Values
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.inputs.statistic_samples import read_samples
from fastboot.kernels.statistics.tally import N_POWERS
from fastboot.resampling.bootstrap import KEPT_BYTES
from fastboot.statistics.function import FunctionStatistic
from fastboot.statistics.jobs import Statistic, StatisticJob, fitted_settings
from fastboot.statistics.named import CORRELATIONS, NAMES, NamedStatistic, parse
from fastboot.statistics.result import StatisticBootstrap
from fastboot.statistics.screening import warn_of_short_blocks

_ENOUGH_VALID = 50


def _check_degenerate(boot: StatisticBootstrap, statistic: Statistic) -> None:
    if not boot.n_degenerate:
        return
    total, suspects = boot.n_resamples, np.flatnonzero(np.isnan(boot._kept).any(axis=1))
    cause = statistic.fault(boot.seed, int(suspects[0]) if suspects.size else None)
    problem = f"{boot.n_degenerate:,} of {total:,} resamples ({boot.n_degenerate / total:.1%}) are degenerate: {cause}"
    if boot._sums[0].min() < min(total / 2, _ENOUGH_VALID):
        raise ValueError(f"{problem}. Too few remain")
    warn(f"{problem}. They are left out, so the uncertainty may be too small")


def _check_spread(boot: StatisticBootstrap, statistic: Statistic) -> None:
    if not np.isfinite(boot._sums[2]).all():
        raise ValueError("the statistic varies by more than double precision can square: change its units")
    # Constant data can leave a spread of rounding errors.
    is_constant = np.concatenate([np.ptp(values, axis=1) == 0 for values in boot._samples.values])
    is_fixed = (boot._stderr <= 1e-11 * np.abs(boot._value) * is_constant.any()) | is_constant.all()
    if boot.n_resamples == 1:
        warn("one replicate has no scatter, so the standard error is zero: raise n_resamples")
    elif is_fixed.any():
        warn(
            f"{listing(np.array(boot.names)[is_fixed])} is the same in every resample, as the data is constant or "
            "heavily tied: the standard error of zero says nothing about the real uncertainty"
        )
    if isinstance(statistic, NamedStatistic):
        statistic.warn_of_too_few_rows()
        statistic.warn_of_small_denominators()
    elif isinstance(statistic, FunctionStatistic) and statistic.depends_on_order(boot._stderr):
        warn(
            "the statistic depends on the order of the rows, which these resamples do not keep: "
            "use block for a series, or paired=True for samples whose rows belong together"
        )


def bootstrap_statistic(
    data: Values,
    statistic: str | Callable[..., Any],
    n_resamples: int = 10_000,
    *,
    paired: bool = False,
    groups: Values = None,
    strata: Values = None,
    block: float | None = None,
    keep: int | None = None,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> StatisticBootstrap:
    """Work out a statistic of resampled data `n_resamples` times.

    Parameters
    ----------
    data : one sample, or a tuple of several. Each column of a 2-D array or a frame gets its own statistic.
    statistic : "mean", "std", "var", "rms", "median", a percentile such as "q95", or a mean without some per cent at
        each end, such as "trim10"; of two samples, "pearson", "spearman", or the "difference" or "ratio" of the means.
        Or a function of one 1-D array for each sample, which returns a number or an array. With `block` it gets
        whole blocks in the order drawn. Otherwise it gets the rows in the data's order, each as often as it was
        drawn, except that under 128 rows without groups or strata come in the order drawn.
    n_resamples : how many; 1e6 is accepted.
    paired : whether the samples' rows belong together. Those of a named correlation always do.
    groups : a label for each row, to resample whole clusters; for independent samples, a tuple of such labels.
    strata : likewise, to resample within each stratum.
    block : the mean length of a block of neighbouring rows, for the stationary bootstrap of a series.
    keep : how many replicates to retain for quantiles; by default 256 MiB of them. Moments use all.
    nan_policy : "raise", or "omit" to drop the rows that have gaps.
    rng : a seed or a NumPy Generator. One seed gives the same bits for any `workers` or `executor`.
    workers : threads; by default one for each core.
    executor : a `concurrent.futures` executor or a Dask Client, to run the work elsewhere.
    checkpoint : a file from which the same call resumes.
    progress : whether to show a bar; by default on long runs in a terminal or notebook.

    Returns
    -------
    A `StatisticBootstrap`, with the value, its replicates, bias, standard error and intervals.

    >>> import fastboot as fb
    >>> boot = fb.bootstrap_statistic([1.2, 0.4, 3.1, 0.9, 7.5, 2.2, 0.3, 1.6, 4.8, 1.0], "mean", 100_000, rng=1)
    >>> round(boot.value, 2), round(boot.stderr, 1), [round(end, 1) for end in boot.interval()]
    (2.3, 0.7, [1.3, 4.2])
    """
    if isinstance(statistic, str):
        parse(statistic := statistic.lower())
        paired = True if statistic in CORRELATIONS else paired
    elif not callable(statistic):
        raise ValueError(f"statistic must be a function or a name ({NAMES}), not {statistic!r:.60}")
    n_resamples = checked_resamples(n_resamples)
    keep = None if keep is None else _checks.whole_number(keep, "keep", 0)
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)
    samples = read_samples(data, paired, groups, strata, block, nan_policy)

    chosen: Statistic
    if isinstance(statistic, str):
        chosen, acceleration = NamedStatistic(statistic, samples), None
    else:
        chosen = function = FunctionStatistic(statistic, samples)
        function.warn_if_slow()
        acceleration = function.acceleration()  # now, since a saved result has no function
    warn_of_short_blocks(samples)
    job = StatisticJob(chosen)
    totals, kept, seed = run(
        job,
        n_resamples,
        min(n_resamples, KEPT_BYTES // chosen.value.nbytes if keep is None else keep),
        fitted_settings(settings, chosen, job.needs),
        lambda: samples.identity() | {"statistic": chosen.fingerprint()},
    )
    counts = totals[: 1 + chosen.value.size]
    if checkpoint is not None and not ((counts >= 0) & (counts <= n_resamples)).all():
        raise FileFormatError(f"{checkpoint} is a damaged checkpoint (its counts cannot be): delete it to start again")
    boot = StatisticBootstrap(
        statistic=chosen.title,
        names=chosen.names,
        n_resamples=n_resamples,
        n_degenerate=int(totals[0]),
        seed=seed,
        _samples=samples,
        _shape=chosen.shape,
        _value=chosen.value,
        _kept=kept,
        _sums=totals[1:].reshape(N_POWERS, -1),
        _function_acceleration=acceleration,
        _model=None if isinstance(statistic, str) else statistic,
    )
    _check_degenerate(boot, chosen)
    _check_spread(boot, chosen)
    return boot
