"""The bootstrap of a fit: its arguments, its run, and the checks of what came out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError, listing, warn
from fastboot._types import Array, FilePath, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.fitting.fit import Fit
from fastboot.fitting.intervals.robust import seen_shares
from fastboot.fitting.intervals.student import names_where
from fastboot.fitting.scale.factor import ScaleFactor, linear_fit_of
from fastboot.fitting.view import FitView, view_of
from fastboot.inputs.groups import read_groups
from fastboot.kernels.random.schemes import SCHEMES
from fastboot.resampling.intervals import DEGENERATE_SHARE
from fastboot.resampling.jobs.choice import job_for
from fastboot.resampling.result import Bootstrap
from fastboot.resampling.sums import Sums

KEPT_BYTES = 256 << 20
_ENOUGH_VALID = 50
_SUSPECTS = 20
_LEAST_SEEN = 0.4  # share of a parameter's variance; two equal groups show a half


def _identity(view: FitView, scheme: str, cluster: Array | None) -> dict[str, str]:
    """What a checkpoint must share with the run that resumes it."""
    noise = [view.fit.absolute_u] * (scheme == "parametric")
    options = fingerprint("bootstrap", view.fit.method, scheme, cluster, *noise)
    return {"data": view.sample.fingerprint(), "model": view.fingerprint(), "options": options}


def _parameters_at_fault(boot: Bootstrap) -> str:
    """Names what the first few degenerate resamples leave undetermined."""
    fit, view = boot.fit, view_of(boot.fit)
    if boot.scheme != "pairs":
        return "their refits did not converge"
    suspects = np.flatnonzero(np.isnan(boot.replicates[:, 0]))
    basis, votes = view.basis(), np.zeros(len(fit.params))
    for b in suspects[:_SUSPECTS] if len(suspects) else range(min(boot.n_resamples, 10 * _SUSPECTS)):
        drawn = basis[:, boot.counts(b, b + 1)[0] > 0]
        room, directions = np.linalg.eigh(drawn @ drawn.T)
        lost = np.abs(view.root @ directions[:, room < 1e-13]) * view.slope_sizes[:, None]
        votes += (lost > 0.3 * lost.max(axis=0, initial=0.0)).any(axis=1)
    if not votes.any():
        return "their refits did not converge"
    names = listing(fit.names[j] for j in np.argsort(-votes, kind="stable") if votes[j] >= votes.max() / 4)
    return f"they lack the few rows that determine {names}"


def _check_degenerate(boot: Bootstrap) -> None:
    n_bad, total = boot.n_degenerate, boot.n_resamples
    if n_bad <= DEGENERATE_SHARE * total:
        return
    problem = f"{n_bad:,} of {total:,} resamples ({n_bad / total:.1%}) are degenerate: {_parameters_at_fault(boot)}"
    mend = "Add data, drop a parameter, or use the robust interval, which needs no resamples"
    if boot.scheme == "pairs" and not boot.n_groups:
        mend += "; with even noise, scheme='residual' works too"
    if total - n_bad < min(total / 2, _ENOUGH_VALID):
        raise ValueError(f"{problem}, and too few remain. {mend}")
    warn(f"{problem}. They are left out, so the uncertainties may be too small. {mend}")


def _check_out_of_bag(boot: Bootstrap) -> None:
    view, never = view_of(boot.fit), np.flatnonzero(boot._sums.times_out == 0)
    if not never.size:
        return
    n_units = boot.n_groups or boot.fit.n
    # The number of valid resamples after which any row is still unseen with a chance of 1%.
    needed = math.log(0.01 / n_units) / math.log1p(-((1 - 1 / n_units) ** n_units))
    mend = f"about {math.ceil(needed * boot.n_resamples / boot._sums.n)} resamples are needed"
    if boot._sums.n > 3 * needed or (view.room[never] == 0).all():
        mend = "the fit is degenerate without them, so no number of resamples would do"
    warn(f"never out of bag, so missing from R632 and influence(): {listing(map(view.sample.label, never))}; {mend}")


def _check_wild(boot: Bootstrap) -> None:
    """The wild scheme gives each row only the noise that its own residual shows."""
    if boot.scheme != "wild" or not boot.fit.dse:
        return
    view = view_of(boot.fit)
    seen = seen_shares(view, boot._cluster)
    if names := names_where(view, seen < (_LEAST_SEEN if boot.n_groups else 0.9)):
        unit, other = ("group", "") if boot.n_groups else ("row", ", or with even noise scheme='residual'")
        warn(
            f"the wild scheme makes the uncertainty of {names} far too small: the fit follows some {unit} so closely "
            f"that its residuals say nothing of its noise. Use the robust interval{other}"
        )


def _taken_escapes(view: FitView, kept: Array) -> Array | None:
    """Where the searches that found no minimum were heading. Their replicates become NaN."""
    if not (rows := np.flatnonzero(np.isinf(kept).any(axis=1))).size:
        return None
    escapes = np.tile(view.fit.params, (len(rows), 1))
    escapes[:, view.free], kept[rows] = kept[rows], np.nan
    return escapes


def _as_parameters(view: FitView, kept: Array) -> Array:
    """Replicates of the free parameters, within their bounds and widened to all."""
    free, params = view.free, view.fit.params
    if view.estimator is None:  # the kernel marks a refit that found no minimum by where it was heading
        kept[np.isinf(kept).any(axis=1)] = np.nan
    if np.isfinite(view.bounds).any():
        np.clip(kept, *view.bounds[:, free], out=kept)
    if len(free) == len(params):
        return kept
    replicates = np.tile(params, (len(kept), 1))
    replicates[:, free] = kept
    replicates[np.isnan(kept[:, 0])] = np.nan
    return replicates


def _check_scheme(view: FitView, scheme: str, has_groups: bool) -> None:
    if not view.has_rows:
        raise UnavailableError(
            "a published calibration has no data to resample: propagate(method='monte-carlo') draws from its covariance"
        )
    if scheme != "parametric":
        view.require_independent_rows(f"scheme={scheme!r}", "use scheme='parametric', which draws from the covariance")
    if has_groups and scheme == "residual":
        raise ValueError("scheme='residual' cannot swap residuals between groups of any size: use 'pairs' or 'wild'")
    if has_groups and scheme == "parametric":
        raise ValueError(
            "scheme='parametric' draws from the fit's own uncertainties, so it has no use for groups: "
            "use 'pairs' or 'wild', or give the fit what the rows share as cov_y"
        )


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
    fit : from `fit`, `fit_nonlinear` or `scale_factor`.
    n_resamples : how many; 1e6 is accepted.
    scheme : "pairs" draws rows; "residual" and "wild" keep x, and draw residuals or their signs; "parametric" draws
        normal noise from the fit's uncertainties, and is the only one for a fit with a covariance matrix.
    groups : a label for each row, to resample whole clusters.
    keep : how many replicates to retain for quantiles; by default 256 MiB of them. Moments use all.
    rng : a seed or a NumPy Generator. One seed gives the same bits for any `workers` or `executor`.
    workers : threads; by default one for each core.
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
    _check_scheme(view := view_of(fit), scheme, groups is not None)
    cluster, group_names = (None, None) if groups is None else read_groups(groups, view.sample.kept_rows)

    job = job_for(view, scheme, cluster)
    if job.needs_interpreter and executor is None:
        settings = replace(settings, workers=1)
    totals, kept, seed = run(
        job, n_resamples, min(n_kept, n_resamples), settings, lambda: _identity(view, scheme, cluster)
    )
    sums = Sums.of(totals, fit.n, job.needs.width)
    escapes = _taken_escapes(view, kept) if sums.n < n_resamples else None
    boot = Bootstrap(
        fit=fit,
        replicates=_as_parameters(view, kept),
        n_resamples=n_resamples,
        scheme=scheme,
        seed=seed,
        _cluster=cluster,
        _group_names=group_names,
        _sums=sums,
        _escapes=escapes,
    )
    _check_degenerate(boot)
    if boot._sums.n == 1:
        warn("one replicate has no scatter, so the covariance is zero: raise n_resamples")
    _check_out_of_bag(boot)
    _check_wild(boot)
    return boot
