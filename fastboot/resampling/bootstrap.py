"""The bootstrap of a fit: its arguments, its run, and the checks of what came out."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError
from fastboot._spelling import argument
from fastboot._types import Array, FilePath, Values
from fastboot.cautions.caution import warn_of
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.fitting.fit import Fit, fingerprint_of, has_rows, rows_of
from fastboot.fitting.rows import FittedRows
from fastboot.fitting.scale.factor import ScaleFactor, linear_fit_of
from fastboot.inputs.groups import read_groups
from fastboot.kernels.random.schemes import SCHEMES
from fastboot.resampling.jobs.choice import job_for
from fastboot.resampling.result import Bootstrap, bootstrap_doubts
from fastboot.resampling.sums import Sums

KEPT_BYTES = 256 << 20  # By default, as many replicates are kept as fit in this much memory.


def _identity(fit: Fit, scheme: str, cluster: Array | None) -> dict[str, str]:
    """Return what a checkpoint must share with the run that resumes it."""
    options: list[object] = ["bootstrap", fit.method, scheme, cluster]
    if scheme == "parametric":  # No other scheme depends on whether the size of the noise is known.
        options.append(fit.absolute_u)
    return {"data": rows_of(fit).sample.fingerprint(), "model": fingerprint_of(fit), "options": fingerprint(*options)}


def _check_scheme(fit: Fit, scheme: str, has_groups: bool) -> None:
    """Raise an error unless the scheme suits the fit, and any groups."""
    if not has_rows(fit):
        raise UnavailableError(
            "a published calibration has no data to resample: propagate(method='monte-carlo') draws from its covariance"
        )
    asked = argument("scheme", scheme)
    if scheme != "parametric":
        remedy = f"use {argument('scheme', 'parametric')}, which draws from the covariance"
        rows_of(fit).require_independent(asked, remedy)
    if has_groups and scheme == "residual":
        raise ValueError(f"{asked} cannot swap residuals between groups of any size: use 'pairs' or 'wild'")
    if has_groups and scheme == "parametric":
        raise ValueError(
            f"{asked} draws from the fit's own uncertainties, so it has no use for groups: "
            "use 'pairs' or 'wild', or give the fit what the rows share as cov_y"
        )


def _taken_escapes(rows: FittedRows, kept: Array) -> Array | None:
    """Return the escapes among the kept replicates, and put NaN in their place. Return None if there are none.

    An escape is a refit that found no minimum because a parameter ran off without limit. The kernel marks it by an
    infinity, whose sign says which way the search was heading.
    """
    if not (failed := np.flatnonzero(np.isinf(kept).any(axis=1))).size:
        return None
    escapes = np.tile(rows.parameters.values, (len(failed), 1))
    escapes[:, rows.parameters.free], kept[failed] = kept[failed], np.nan
    return escapes


def _as_parameters(rows: FittedRows, kept: Array) -> Array:
    """Return replicates of all the parameters from those of the free ones, clipped to their bounds."""
    free, params = rows.parameters.free, rows.parameters.values
    if not rows.model.is_linear:  # The kernel marks a refit that found no minimum by an infinity.
        kept[np.isinf(kept).any(axis=1)] = np.nan
    if np.isfinite(rows.parameters.bounds).any():
        np.clip(kept, *rows.parameters.bounds[:, free], out=kept)
    if len(free) == len(params):
        return kept
    replicates = np.tile(params, (len(kept), 1))
    replicates[:, free] = kept
    replicates[np.isnan(kept[:, 0])] = np.nan
    return replicates


def bootstrap(
    fit: Fit | ScaleFactor,
    n_resamples: int = 10_000,
    *,
    scheme: str = "pairs",
    groups: Values = None,
    keep: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit resampled data `n_resamples` times.

    Parameters
    ----------
    fit : a result of `fit`, `fit_nonlinear` or `scale_factor`.
    n_resamples : the number of resamples. A whole float such as 1e6 is accepted.
    scheme : "pairs" draws rows; "residual" and "wild" keep x, and draw residuals or their signs; "parametric" draws
        normal noise from the fit's uncertainties, and is the only one for a fit with a covariance matrix.
    groups : a label for each row, to resample whole clusters.
    keep : how many replicates to retain for quantiles; by default 256 MiB of them. Moments use all.
    rng : a seed or a NumPy Generator. One seed gives the same bits for any `workers` or `executor`.
    workers : the number of threads; by default one for each core.
    executor : a `concurrent.futures` executor or a Dask Client, to run the work elsewhere.
    checkpoint : a file from which the same call resumes.
    progress : whether to show a bar; by default on long runs in a terminal or notebook.

    Returns
    -------
    A `Bootstrap`, with the replicates, their moments, intervals, R632 and influence.

    >>> import fastboot as fb
    >>> line = fb.fit(range(10), [0.1, 1.2, 1.8, 3.1, 4.2, 4.8, 6.1, 6.9, 8.2, 8.9])
    >>> boot = fb.bootstrap(line, 100_000, rng=1)
    >>> round(line.rmse, 2), round(boot.r632, 2)
    (0.15, 0.19)
    """
    if isinstance(fit, ScaleFactor):
        fit = linear_fit_of(fit)
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must come from fit, fit_nonlinear or scale_factor, not be a {type(fit).__name__}")
    n_resamples, scheme = checked_resamples(n_resamples), _checks.choice(scheme, "scheme", SCHEMES)
    n_kept = KEPT_BYTES // fit.params.nbytes if keep is None else _checks.whole_number(keep, "keep", 0)
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)
    _check_scheme(fit, scheme, groups is not None)
    rows = rows_of(fit)
    cluster, group_names = (None, None) if groups is None else read_groups(groups, rows.sample.kept_rows)

    job = job_for(rows, scheme, cluster)
    if job.needs_interpreter and executor is None:
        settings = replace(settings, workers=1)
    totals, kept, seed = run(
        job, n_resamples, min(n_kept, n_resamples), settings, lambda: _identity(fit, scheme, cluster)
    )
    sums = Sums.of(totals, fit.n, job.needs.width)
    escapes = _taken_escapes(rows, kept) if sums.n < n_resamples else None
    boot = Bootstrap(
        fit=fit,
        replicates=_as_parameters(rows, kept),
        n_resamples=n_resamples,
        scheme=scheme,
        seed=seed,
        _cluster=cluster,
        _group_names=group_names,
        _sums=sums,
        _escapes=escapes,
    )
    doubts = bootstrap_doubts(boot)
    doubts.require_valid_resamples()
    warn_of(doubts.of_run + doubts.out_of_bag)
    return boot
