"""`rank`, which checks its arguments and runs a ranking experiment (Proppe and Reiher 2017, Section 3.5)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._booleans import flag
from fastboot._errors import listing
from fastboot._result import keeps_cautions
from fastboot._spelling import argument
from fastboot._types import Array, FilePath, Values
from fastboot.cautions.caution import warn_of
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.job import Chain
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.inputs.groups import read_groups
from fastboot.inputs.labels import check_alignment
from fastboot.inputs.methods import (
    check_columns,
    check_distinct_values,
    check_relative,
    check_survivors,
    method_names,
    read_methods,
    without_labels,
)
from fastboot.inputs.sample import Sample, read_sample
from fastboot.ranking.checks import data_cautions
from fastboot.ranking.job import Experiment, RankJob, scoring_of
from fastboot.ranking.measures import DEFAULT_RANK_MEASURE, RANK_MEASURES, RankMeasure, described_rank_measures
from fastboot.ranking.result import CAUSE_OF_DEGENERACY, Ranking

MAX_SIZE = 10**7
MAX_METHODS = 2000
MAX_EXTRA_DIGITS = 6


def _checked_measure(name: Any, degree: int | None, has_groups: bool) -> RankMeasure:
    """Return the measure of this name, if it goes with the other arguments."""
    measure = RANK_MEASURES[_checks.choice(name, "measure", RANK_MEASURES)]
    asked = argument("measure", measure.name)
    if degree is None and measure.needs_calibration:
        others = listing(repr(each.name) for each in RANK_MEASURES.values() if not each.needs_calibration)
        raise ValueError(f"{asked} judges a calibration, and {argument('degree', None)} has none: use one of {others}")
    if has_groups and measure.resamples_each_set:
        raise ValueError(
            f"{asked} resamples the single rows of a set, which {argument('groups')} rules out: "
            f"use {measure.counterpart.name!r}"
        )
    return measure


def _read_table(
    methods: Values, y: Values, u: Values, nan_policy: str, missing_u: str | None
) -> tuple[Sample, tuple[str, ...]]:
    """Return the rows that are used, and the names of the methods."""
    sample = read_sample(methods, y, u, nan_policy, missing_u=missing_u, called=("methods", "y"), u_may_be_zero=True)
    if not 2 <= sample.n_columns <= MAX_METHODS:
        raise ValueError(
            f"methods must have from 2 to {MAX_METHODS:,} columns, one for each method, not {sample.n_columns:,}"
        )
    if sample.n_dropped:
        check_survivors(read_methods(methods, y, MAX_METHODS), len(sample), takes_u=True)
    return sample, method_names(methods, sample.n_columns)


def _check_table(sample: Sample, names: tuple[str, ...], n_params: int, intercept: bool, relative: bool) -> None:
    """Raise ValueError unless every method can be calibrated and scored, and warn of columns that are no methods."""
    sample.require_rows(max(n_params + 1, 2), "this ranking")
    # Without an intercept, a zero says nothing about any parameter.
    check_distinct_values(names, [column if intercept else column[column != 0] for column in sample.x.T], n_params)
    check_columns(names, sample.x.T, sample.y, sample.u, takes_u=True)
    if relative:
        check_relative(sample.y, sample.origin)


def _checked_sizes(sizes: Any, lengths: Array, n_params: int) -> tuple[int, ...]:
    """Return the sizes of the sets. `lengths` has the number of rows in each unit that can be drawn."""
    most = MAX_SIZE * len(lengths) // int(lengths.sum())
    checked = _checks.whole_numbers(len(lengths) if sizes is None else sizes, "sizes", 1, most)
    least = n_params // int(lengths.min()) + 1
    if min(checked) < least:
        raise ValueError(
            f"the size {min(checked)} is too small for {n_params} parameters: "
            f"{argument('sizes')} must be {least} or more"
        )
    return checked


def _require_valid_sets(ranking: Ranking) -> None:
    """Raise ValueError if every set of some size was degenerate."""
    if hopeless := listing(np.array(ranking.sizes)[ranking.n_degenerate == ranking.n_resamples]):
        raise ValueError(
            f"every set of size {hopeless} was degenerate: {CAUSE_OF_DEGENERACY}. Raise {argument('sizes')}"
        )


@keeps_cautions
def rank(
    methods: Values,
    y: Values,
    n_resamples: int = 10_000,
    *,
    u: Values = None,
    sizes: int | Iterable[int] | None = None,
    measure: str = DEFAULT_RANK_MEASURE,
    degree: int | None = 1,
    intercept: bool = True,
    resolution: float | None = None,
    extra_digits: int = 0,
    inner_resamples: int = 200,
    nan_policy: str = "raise",
    missing_u: str | None = None,
    relative: bool = False,
    groups: Values = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Ranking:
    """Rank methods on `n_resamples` synthetic data sets of each size, drawn from the rows with replacement.

    Parameters
    ----------
    methods : a 2-D array, frame or mapping, with one column for each method. Columns of text are left out.
    y : the reference values.
    n_resamples : the number of sets of each size.
    u : the standard uncertainty of `y`. Each reference value that is drawn gets normal noise of this size.
    sizes : the number of rows in a set, or of groups if there are any. By default it is as many as were given.
    measure : the name of what the methods are scored by. The measures are:
        {measures}.
    degree : the degree of each method's unweighted calibration. 0 removes its mean error, and None compares raw errors.
    intercept : whether that calibration has a constant term.
    resolution : scores and perturbations are rounded to multiples of this.
    extra_digits : simulate data with this many more digits than `resolution`.
    inner_resamples : the number of resamples of each set, for "r632".
    nan_policy : "raise" refuses gaps, and "omit" drops incomplete rows.
    missing_u : "rms" gives rows without a `u` the rms of the others.
    relative : whether to divide each error by the magnitude of its `y`. A calibration then minimises those.
    groups : a label for each row. Rows with the same label are drawn together.
    rng, workers, executor, checkpoint, progress : as for `bootstrap`.

    Returns
    -------
    A `Ranking`, with each method's score, and the probability of each place for each method and size.

    >>> import numpy as np
    >>> generator = np.random.default_rng(1)
    >>> y = generator.uniform(0, 1, 40)
    >>> methods = {"good": y + generator.normal(0, 0.02, 40), "poor": y + generator.normal(0, 0.03, 40)}
    >>> rank(methods, y, sizes=[8, 40], rng=1).first.round(1).tolist()
    [[0.8, 0.2], [1.0, 0.0]]
    """
    n_resamples = checked_resamples(n_resamples)
    intercept = flag(intercept, "intercept") and degree is not None
    relative = flag(relative, "relative")
    if degree is not None:
        degree = _checks.whole_number(degree, "degree", 0 if intercept else 1, _checks.MAX_DEGREE)
    n_params = 0 if degree is None else degree + intercept
    chosen = _checked_measure(measure, degree, groups is not None)
    resolution = None if resolution is None else _checks.positive(resolution, "resolution")
    extra_digits = _checks.whole_number(extra_digits, "extra_digits", 0, MAX_EXTRA_DIGITS)
    if extra_digits and not resolution:
        raise ValueError(
            f"{argument('extra_digits')} needs {argument('resolution')}, the step of the data's own last digit"
        )
    inner_resamples = _checks.whole_number(inner_resamples, "inner_resamples", 1, 10**9)
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)

    methods = without_labels(methods)
    sample, names = _read_table(methods, y, u, nan_policy, missing_u)
    _check_table(sample, names, n_params, intercept, relative)
    check_alignment(y, methods, groups)
    cluster = None if groups is None else read_groups(groups, sample.kept_rows).cluster
    lengths = np.ones(len(sample), int) if cluster is None else np.bincount(cluster)
    sizes = _checked_sizes(sizes, lengths, n_params)

    scoring, targets, rounding = scoring_of(sample.x, sample.y, chosen, n_params, intercept, relative)
    if chosen.leaves_rows_out and not resolution:  # A row that is left out can lie far from the rest.
        rounding *= 1000
    experiment = Experiment(
        measure=chosen,
        scoring=scoring,
        n_methods=len(names),
        y=targets,
        u=sample.u,
        rounding=rounding,
        resolution=(resolution or 0.0) / 10**extra_digits,
        extra_digits=extra_digits,
        inner_resamples=inner_resamples,
        cluster=cluster,
    )

    def identity() -> dict[str, str]:
        options: list[Any] = ["rank", sizes, chosen.name, degree, intercept, resolution, extra_digits, inner_resamples]
        if degree == 0:  # A checkpoint of degree 0 from release 1.0 holds only ties, and must not be resumed.
            options.append("mean error")
        # Options that release 1.0 lacked count only if they are used, so that its checkpoints still resume.
        if relative:
            options.append("relative")
        if cluster is not None:
            options.append(cluster)
        return {"data": sample.fingerprint(), "options": fingerprint(*options)}

    totals, _, seed = run(Chain([RankJob(experiment, size) for size in sizes]), n_resamples, 0, settings, identity)
    counts = totals.reshape(len(sizes), 2, len(names), len(names)).astype(np.int64)
    ranking = Ranking(
        names=names,
        sizes=sizes,
        measure=chosen.name,
        degree=degree,
        intercept=intercept,
        resolution=resolution,
        extra_digits=extra_digits,
        n_resamples=n_resamples,
        n=len(sample),
        n_dropped=sample.n_dropped,
        n_filled=sample.n_filled,
        is_perturbed=sample.u is not None,
        seed=seed,
        _places=counts[:, 0],
        _wins=counts[:, 1],
        relative=relative,
        n_groups=None if cluster is None else len(lengths),
        _score=experiment.scores(seed),
    )
    _require_valid_sets(ranking)
    warn_of([*data_cautions(experiment, names), *ranking.cautions])
    return ranking


if rank.__doc__:  # Python's -OO strips it.
    rank.__doc__ = rank.__doc__.replace("{measures}", ";\n        ".join(described_rank_measures()))
