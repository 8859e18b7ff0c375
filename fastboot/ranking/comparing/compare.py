"""A benchmark's scores, differences and ties: the arguments and the run."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot._types import Array, FilePath, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.inputs.benchmark import read_benchmark
from fastboot.ranking.comparing.cautions import few_rows, few_shared, lost_resamples
from fastboot.ranking.comparing.job import CompareJob, ScoreCells
from fastboot.ranking.comparing.measures import CORRELATIONS, DEFAULT_MEASURES, checked_measures
from fastboot.ranking.comparing.result import Comparison
from fastboot.resampling.bootstrap import KEPT_BYTES
from fastboot.statistics.jobs import fitted_workers

_KEPT = 100_000  # more would move no printed digit of an interval


def _check_values(layout: ScoreCells, values: Array) -> None:
    for measure, scores in zip(layout.measures, values[layout.own], strict=True):
        if failed := listing(np.array(layout.benchmark.names)[np.isnan(scores)]):
            is_constant = measure in CORRELATIONS
            cause = "it or the reference is constant" if is_constant else "its values lie too close for this degree"
            raise ValueError(f"the method {failed} has no {measure!r}, since {cause}: remove it")


def compare(
    methods: Values,
    y: Values = None,
    n_resamples: int = 10_000,
    *,
    measures: str | Iterable[str] = DEFAULT_MEASURES,
    relative: bool = False,
    degree: int | None = None,
    groups: Values = None,
    keep: int | None = None,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Score methods against a reference, all on the same `n_resamples` resamples of the rows.

    An error is method − reference, so a positive one is too high.

    Parameters
    ----------
    methods : a 2-D array, frame or mapping, with one column for each method. Columns of text are left out.
    y : the reference values; None if `methods` holds errors.
    n_resamples : how many; 1e6 is accepted.
    measures : any of "me" (the mean signed error), "mae", "rmse", "sd", "q95" (of the absolute errors), "q95_hd" (the
        same by Harrell and Davis), "max", "r2" (the squared correlation) and "tau" (Kendall's). The first sorts the
        report.
    relative : whether to divide each error by the magnitude of its reference value.
    degree : None compares raw errors, 0 removes each method's mean error, and a higher one calibrates each method
        by a polynomial. Every resample does so anew.
    groups : a label for each row, to resample whole clusters.
    keep : how many replicates to retain for intervals and best sets; by default 100,000, or 256 MiB if that is less.
        Standard errors, p-values and reversals use all.
    nan_policy : "raise"; "omit" to drop incomplete rows; or "pairwise" to score each method on its own rows, and
        compare each pair on those they share.
    rng, workers, executor, checkpoint, progress : as for `bootstrap`.

    Returns
    -------
    A `Comparison`, with the scores, their standard errors and intervals, paired tests, and the best set.

    >>> import numpy as np
    >>> y = np.linspace(0, 1, 80)
    >>> methods = {"a": y + 0.020 * np.sin(50 * y), "b": y + 0.021 * np.cos(31 * y), "c": y + 0.05 * np.sin(17 * y)}
    >>> found = compare(methods, y, rng=1)
    >>> found.score[0].round(3).tolist(), found.best("mae")
    ([0.013, 0.013, 0.031], ('a', 'b'))
    """
    n_resamples, measures = checked_resamples(n_resamples), checked_measures(measures)
    if n_resamples < 2:
        raise ValueError("n_resamples must be 2 or more, since one resample has no scatter")
    degree = None if degree is None else _checks.whole_number(degree, "degree", 0, _checks.MAX_DEGREE)
    keep = None if keep is None else _checks.whole_number(keep, "keep", 0)
    if y is None and (needy := [repr(each) for each in measures if each in CORRELATIONS]):
        raise ValueError(f"the measure {listing(needy)} needs the reference values y, and a table of errors has none")
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)
    benchmark = read_benchmark(methods, y, groups, _checks.flag(relative, "relative"), degree, nan_policy)

    layout = ScoreCells(benchmark, measures)
    _check_values(layout, values := layout.values())
    job = CompareJob(layout, values)
    options = "compare", measures, benchmark.relative, degree, benchmark.cluster
    totals, kept, seed = run(
        job,
        n_resamples,
        min(n_resamples, min(_KEPT, KEPT_BYTES // values.nbytes) if keep is None else keep),
        fitted_workers(settings, job.needs),
        lambda: {"data": benchmark.fingerprint(), "options": fingerprint(*options)},
    )
    sums, difference_sums = job.split(totals)
    comparison = Comparison(
        measures=measures,
        n_resamples=n_resamples,
        seed=seed,
        _benchmark=benchmark,
        _values=values,
        _sums=sums[:3].copy(),
        _difference_sums=difference_sums,
        _kept=kept,
    )
    lost = lost_resamples(benchmark, comparison.n_degenerate / n_resamples)
    for caution in (*few_rows(benchmark, measures), *few_shared(layout, comparison.n_shared), *lost):
        warn(caution)
    return comparison
