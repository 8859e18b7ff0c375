"""The bootstrap of a statistic: its arguments, its run, and the checks of what came out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._booleans import flag
from fastboot._errors import FileFormatError
from fastboot._result import keeps_cautions
from fastboot._spelling import argument
from fastboot._types import Array, FilePath, Values
from fastboot.cautions.caution import Caution, warn_of
from fastboot.cautions.dependence import short_blocks
from fastboot.cautions.replicates import one_replicate, require_valid_resamples
from fastboot.cautions.statistics import no_scatter
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.inputs.statistic_samples import read_samples
from fastboot.kernels.statistics.tally import N_POWERS
from fastboot.resampling.bootstrap import KEPT_BYTES
from fastboot.statistics.function import FunctionStatistic
from fastboot.statistics.jobs import Statistic, StatisticJob, fitted_settings
from fastboot.statistics.named import NamedStatistic
from fastboot.statistics.result import StatisticBootstrap, standard_errors
from fastboot.statistics.table import NAMES, definition_of


def _degenerate_cautions(
    statistic: Statistic, n_degenerate: int, n_resamples: int, sums: Array, kept: Array, seed: int
) -> list[Caution]:
    """Return a caution about the resamples that gave no value, or raise ValueError if too few gave one."""
    if not n_degenerate:
        return []
    examples = np.flatnonzero(np.isnan(kept).any(axis=1))
    cause = statistic.degenerate_cause(seed, int(examples[0]) if examples.size else None)
    require_valid_resamples(n_resamples - int(sums[0].min()), n_resamples, cause)
    return statistic.degenerate_cautions(n_degenerate, n_resamples, cause)


def _scatter_cautions(statistic: Statistic, n_resamples: int, sums: Array) -> list[Caution]:
    """Return the cautions about the scatter of the replicates, or raise ValueError if it has overflowed."""
    if not np.isfinite(sums[2]).all():
        raise ValueError("the statistic varies by more than double precision can square: change its units")
    stderr = standard_errors(sums)
    is_constant = np.concatenate([np.ptp(values, axis=1) == 0 for values in statistic.samples.values])
    found = one_replicate(n_resamples) or no_scatter(statistic.names, statistic.value, stderr, is_constant)
    return found + statistic.cautions(stderr)


@keeps_cautions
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
    data : one sample, or a tuple of several. Each column of a 2-D array or a frame gets its own statistic, and a
        frame's columns of text are left out. Quantities keep their units, except that the samples of a difference or
        a ratio are converted to the unit of the first.
    statistic : "mean", "std" (or "sd"), "var", "rms", "median", a percentile such as "q95", or a mean without some per
        cent at each end, such as "trim10"; of two samples, "pearson", "spearman", or the "difference" or "ratio" of
        the means. Or a function of one 1-D array for each sample, which returns a number or an array. With `block` it
        gets whole blocks in the order drawn. Otherwise it gets the rows in the data's order, each as often as it was
        drawn, except that under 128 rows without groups or strata come in the order drawn.
    n_resamples : how many resamples to draw; 1e6 is accepted.
    paired : whether the samples' rows belong together. Those of a named correlation always do.
    groups : a label for each row, to resample whole clusters; for independent samples, a tuple of such labels.
    strata : labels like those of `groups`, to resample within each stratum.
    block : the mean length of a block of neighbouring rows, for the stationary bootstrap of a series.
    keep : how many replicates to retain for quantiles; by default 256 MiB of them. Moments use all.
    nan_policy : "raise", or "omit" to drop the rows that have gaps.
    rng : a seed or a NumPy Generator. One seed gives the same bits for any `workers` or `executor`.
    workers : how many threads to use; by default one for each core.
    executor : a `concurrent.futures` executor or a Dask Client, to run the work elsewhere.
    checkpoint : a file from which the same call resumes.
    progress : whether to show a bar; by default on long runs in a terminal or notebook.

    Returns
    -------
    A `StatisticBootstrap`, with the value, its replicates, bias, standard error and intervals.

    >>> import numpy as np
    >>> boot = bootstrap_statistic(np.random.default_rng(0).normal(20, 5, 50), "mean", 100_000, rng=1)
    >>> round(boot.value, 1), round(boot.stderr, 1), [round(end) for end in boot.interval()]
    (20.6, 0.6, [19, 22])
    """
    definition = None
    if isinstance(statistic, str):
        statistic = statistic.lower()
        definition = definition_of(statistic)
    elif not callable(statistic):
        raise ValueError(f"{argument('statistic')} must be a function or a name ({NAMES}), not {statistic!r:.60}")
    paired = flag(paired, "paired")
    n_resamples = checked_resamples(n_resamples)
    keep = None if keep is None else _checks.whole_number(keep, "keep", 0)
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)
    samples = read_samples(
        data,
        paired=paired or bool(definition and definition.is_correlation),
        groups=groups,
        strata=strata,
        block=block,
        nan_policy=nan_policy,
        needs_one_unit=bool(definition and definition.contrast),
        is_for_function=definition is None,
    )

    chosen: Statistic
    if isinstance(statistic, str):
        chosen = NamedStatistic(statistic, samples)
        acceleration = None
    else:
        chosen = FunctionStatistic(statistic, samples)
        chosen.warn_if_slow()
        acceleration = chosen.acceleration()  # It cannot be put off, since a saved result has no function.
    if samples.block:
        warn_of(short_blocks(samples.columns_with_designs(), samples.block))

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
    n_degenerate = int(totals[0])
    sums = totals[1:].reshape(N_POWERS, -1)
    warn_of(_degenerate_cautions(chosen, n_degenerate, n_resamples, sums, kept, seed))
    warn_of(_scatter_cautions(chosen, n_resamples, sums))
    return StatisticBootstrap(
        statistic=chosen.title,
        names=chosen.names,
        n_resamples=n_resamples,
        n_degenerate=n_degenerate,
        seed=seed,
        _samples=samples,
        _shape=chosen.shape,
        _value=chosen.value,
        _kept=kept,
        _sums=sums,
        _function_acceleration=acceleration,
        _model=None if isinstance(statistic, str) else statistic,
    )
