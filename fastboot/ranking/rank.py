"""Ranking experiments (Proppe and Reiher 2017, Section 3.5): the arguments and the run."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot._types import Array, FilePath, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.job import Chain
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.inputs import predictors
from fastboot.inputs.columns import vector
from fastboot.inputs.groups import read_groups
from fastboot.inputs.labels import check_alignment
from fastboot.inputs.methods import check_columns, check_relative, check_survivors, without_labels
from fastboot.inputs.sample import Sample, read_sample
from fastboot.inputs.units import measured
from fastboot.kernels.ranking.scores import MEASURES
from fastboot.ranking.job import Experiment, RankJob, scoring_of
from fastboot.ranking.result import Ranking

MAX_SIZE = 10**7
MAX_METHODS = 2000
MAX_EXTRA_DIGITS = 6
_NEED_CALIBRATION = "rmpv", "rloo", "r632"


def _check_methods(sample: Sample, names: tuple[str, ...], n_params: int, intercept: bool) -> None:
    if not 2 <= len(names) <= MAX_METHODS:
        raise ValueError(
            f"methods must have from 2 to {MAX_METHODS:,} columns, one for each method, not {len(names):,}"
        )
    sample.require_rows(max(n_params + 1, 2), "this ranking")
    usable = [column if intercept else column[column != 0] for column in sample.x.T]
    if poor := [name for name, column in zip(names, usable, strict=True) if len(np.unique(column)) < n_params]:
        raise ValueError(
            f"the method {listing(poor)} is constant or has too few distinct values to determine {n_params} "
            "parameters: remove it, or lower the degree"
        )


def _checked_sizes(sizes: Any, lengths: Array, n_params: int) -> tuple[int, ...]:
    """`lengths` are the rows of each unit that is drawn."""
    most = MAX_SIZE * len(lengths) // int(lengths.sum())
    checked = _checks.whole_numbers(len(lengths) if sizes is None else sizes, "sizes", 1, most)
    if min(checked) < (least := n_params // int(lengths.min()) + 1):
        raise ValueError(
            f"the size {min(checked)} is too small for {n_params} parameters: sizes must be {least} or more"
        )
    return checked


def _check_degenerate(ranking: Ranking) -> None:
    shares = dict(zip(ranking.sizes, ranking.n_degenerate / ranking.n_resamples, strict=True))
    cause = "too few distinct values of some method to calibrate it"
    if hopeless := [size for size, share in shares.items() if share == 1]:
        raise ValueError(f"every set of size {listing(hopeless)} was degenerate, with {cause}: raise sizes")
    if doubtful := [f"{share:.1%} at size {size}" for size, share in shares.items() if share > 0.01]:
        warn(f"degenerate sets are left out ({listing(doubtful)}): they have {cause}")


def rank(
    methods: Values,
    y: Values,
    n_resamples: int = 10_000,
    *,
    u: Values = None,
    sizes: int | Iterable[int] | None = None,
    measure: str = "rmse",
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
    n_resamples : sets of each size.
    u : standard uncertainty of `y`. Each drawn target is perturbed by it.
    sizes : rows in a set, or with `groups` groups; by default as many as were given.
    measure : "rmse", "rmpv", "rloo", "r632", "mae" or "q95".
    degree : of each method's unweighted calibration; 0 removes its mean error, and None compares raw errors.
    intercept : whether that calibration has a constant term.
    resolution : scores and perturbations are rounded to multiples of this.
    extra_digits : simulate data with this many more digits than `resolution`.
    inner_resamples : for "r632", the resamples of each set.
    nan_policy : "raise", or "omit" to drop incomplete rows.
    missing_u : "rms" gives rows without a `u` the rms of the others.
    relative : whether to divide each error by the magnitude of its `y`. A calibration then minimises those.
    groups : a label for each row, to draw whole clusters.
    rng, workers, executor, checkpoint, progress : as for `bootstrap`.

    Returns
    -------
    A `Ranking`, with each method's score, and the probability of each place for each method and size.

    >>> import numpy as np
    >>> y = np.linspace(0, 1, 20)
    >>> methods = {"good": y + 0.02 * np.sin(50 * y), "poor": y + 0.03 * np.cos(31 * y)}
    >>> rank(methods, y, sizes=[8, 20], rng=1).first.round(1).tolist()
    [[0.9, 0.1], [1.0, 0.0]]
    """
    n_resamples, measure = checked_resamples(n_resamples), _checks.choice(measure, "measure", MEASURES)
    degree = None if degree is None else _checks.whole_number(degree, "degree", 1 - bool(intercept), _checks.MAX_DEGREE)
    if degree is None and measure in _NEED_CALIBRATION:
        raise ValueError(
            f"measure={measure!r} judges a calibration, and degree=None has none: use 'rmse', 'mae' or 'q95'"
        )
    if groups is not None and measure == "r632":
        raise ValueError("measure='r632' resamples the single rows of a set, which groups rules out: use 'rmse'")
    resolution = None if resolution is None else _checks.positive(resolution, "resolution")
    extra_digits = _checks.whole_number(extra_digits, "extra_digits", 0, MAX_EXTRA_DIGITS)
    if extra_digits and not resolution:
        raise ValueError("extra_digits needs resolution, the step of the data's own last digit")
    inner_resamples = _checks.whole_number(inner_resamples, "inner_resamples", 1, 10**9)
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)
    methods = without_labels(methods)
    sample = read_sample(methods, y, u, nan_policy, missing_u=missing_u, called=("methods", "y"), u_may_be_zero=True)
    k = sample.n_columns
    names, intercept = sample.x_names or tuple(f"method {a}" for a in range(k)), bool(intercept) and degree is not None
    n_params = 0 if degree is None else degree + intercept
    if sample.n_dropped:
        gaps = np.isnan(predictors.read(methods, "methods", None, None).numbers.reshape(sample.n_given, -1))
        has_y = ~np.isnan(vector(measured(y, "y").values, "y"))
        check_survivors(gaps[has_y], len(sample), sample.n_given, names)
    _check_methods(sample, names, n_params, intercept)
    check_columns(sample.x, sample.y, sample.u, names)
    if relative := _checks.flag(relative, "relative"):
        check_relative(sample.y, sample.origin)
    check_alignment(y, methods, groups)
    cluster = None if groups is None else read_groups(groups, sample.kept_rows).cluster
    lengths = np.ones(len(sample), int) if cluster is None else np.bincount(cluster)
    sizes = _checked_sizes(sizes, lengths, n_params)

    scoring, targets, rounding = scoring_of(sample, n_params, intercept, measure, relative)
    if measure in ("rloo", "r632") and not resolution:  # a row that is left out can lie far from the rest
        rounding *= 1000
    in_force = (resolution or 0.0) / 10**extra_digits
    experiment = Experiment(scoring, k, targets, sample.u, rounding, in_force, extra_digits, inner_resamples, cluster)

    def identity() -> dict[str, str]:
        options = "rank", sizes, measure, degree, intercept, resolution, extra_digits, inner_resamples
        # A checkpoint of degree 0 from release 1.0 holds only ties, and must not be resumed.
        later = *["mean error"] * (degree == 0), *["relative"] * relative, *[cluster] * (cluster is not None)
        return {"data": sample.fingerprint(), "options": fingerprint(*options, *later)}

    totals, _, seed = run(Chain([RankJob(experiment, size) for size in sizes]), n_resamples, 0, settings, identity)
    counts = totals.reshape(len(sizes), 2, k, k).astype(np.int64)
    ranking = Ranking(
        names=names,
        sizes=sizes,
        measure=measure,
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
    _check_degenerate(ranking)
    return ranking
