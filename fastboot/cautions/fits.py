"""Cautions about a fit's parameters and their uncertainties."""

from collections.abc import Sequence

import numpy as np

from fastboot._algebra import row_lengths
from fastboot._errors import listing, names_where
from fastboot._spelling import argument
from fastboot._types import Array
from fastboot.cautions.caution import Caution, caution

# These are faults of the fit's own covariance, which a bootstrap's replicates do not have.
OF_THE_TANGENT = "at-bound", "wrong-jacobian"
# This is a fault of the numbers as they were given, which a refit to some of the rows cannot find again.
OF_THE_DATA = ("correlated-y",)

_MOST_BIAS = 0.5  # A bias of this many standard errors takes a 95% interval down to 92%.
_MOST_ESTIMATED_BIAS = 0.4  # This is the same limit, for a first-order estimate of the bias that runs a little low.
_MOST_PRIOR = 0.2  # A prior that makes this share of a parameter's variance can hide a bias from the data.
_NO_SIGNAL = 0.01  # With fewer effective parameters than this, the prior alone sets them all.
_MOST_UNSEEN = 0.1  # If residuals miss this share of a variance, a 95% interval still holds about 94%.
_LEAST_SEEN_BY_GROUPS = 0.4  # Even two equal groups show the wild scheme half of the variance of a mean.
_MOST_BLUR = 0.1  # Standard errors that are too small by this share take a 95% interval down to 92%.
_CLEAR_SPREAD = 4.0  # The variance of the true x is then about three of its own standard errors.
# With 30 rows whose u span this ratio, a model error of twice the smallest u comes out as zero in half of all fits, and
# the t interval holds about 90%. At a ratio of 10 it is zero in a third, but that interval still holds 93%.
_UNEVEN_U = 30


def shrinkage(names: Sequence[str], root: Array, penalty_rows: Array, stderr: Array) -> list[Caution]:
    """Return a caution where a penalty has moved a parameter by much of its uncertainty, or could have unseen."""
    if not penalty_rows.size:
        return []
    lengths = row_lengths(root)
    along = root / np.where(lengths > 0, lengths, 1.0)[:, None] @ penalty_rows[:-1]
    from_prior, bias = np.sum(along**2, axis=1), np.abs(along @ penalty_rows[-1]) * lengths
    if not (shrunk := names_where(names, (from_prior > _MOST_PRIOR) | (bias > _MOST_BIAS * stderr))):
        return []
    return caution(
        "penalty-bias",
        f"the penalty shrinks {shrunk}, and no interval allows for that bias, "
        "so theirs may hold the truth far less often than claimed",
    )


def no_signal(n_effective: float) -> list[Caution]:
    """Return a caution if a Bayesian fit has next to no effective parameters."""
    if n_effective >= _NO_SIGNAL:
        return []
    return caution(
        "no-signal",
        "the evidence finds no signal in y, so the prior holds every parameter at zero, and their tiny "
        "uncertainties mean nothing: use least squares",
    )


def uneven_u(u: Array, discrepancy: float) -> list[Caution]:
    """Return a caution if the least certain rows drown the model error d that a reweighted fit found."""
    # The noise of the least certain rows alone scatters d² by this much.
    scatter = np.sqrt(2 * np.sum((u / u.max()) ** 4)) * u.max() ** 2 / len(u) if u.any() else 0.0
    if not (u.max() > _UNEVEN_U * u.min() and scatter > 0.25 * (discrepancy**2 + u.min() ** 2)):
        return []
    return caution(
        "uneven-u",
        f"u runs from {u.min():.2g} to {u.max():.2g}, and {argument('method', 'reweighted')} needs u of one size: the "
        "least certain rows drown its model error, and the intervals cannot be trusted. "
        f"Use {argument('method', 'reml')}",
    )


def forced_through(rows: Sequence[str]) -> list[Caution]:
    """Return a caution if there are `rows` with a u of zero, which no model error has softened."""
    if not rows:
        return []
    return caution(
        "zero-model-error",
        f"the model error comes out as zero, so the curve is forced through {listing(rows)}, whose u is 0",
    )


def posterior_at_zero(share: float) -> list[Caution]:
    """Return a caution if this `share` of a scale factor's posterior, enough to show, has piled up at σ = 0."""
    if share <= 1e-3:
        return []
    return caution(
        "zero-model-error",
        "the rows with u = 0 allow σ = 0, where the posterior piles up without limit, so σ is cut off at "
        f"rounding error: give those rows a u, or set {argument('sigma_min')}",
    )


def shared_error(name: str) -> list[Caution]:
    """Return the caution that the uncertain numbers given as `name` are correlated."""
    return caution(
        "correlated-y",
        f"the numbers in {name} are correlated, as after subtracting one blank from all, and only their separate "
        "uncertainties are used: the error that they share is missing from the result. Give their covariance as cov_y",
    )


def at_bound(names: Sequence[str], distances: Array, margins: Array) -> list[Caution]:
    """Return a caution for the parameters whose `distances` from a bound are within their rounding `margins`."""
    if not (pinned := names_where(names, distances <= margins)):
        return []
    return caution("at-bound", f"{pinned} ended at a bound, which the standard errors ignore; a bootstrap respects it")


def wrong_jacobian(names: Sequence[str], given: Array, numerical: Array) -> list[Caution]:
    """Return a caution where a user's derivatives are off by far more than the error of the numerical ones, 1e-6."""
    if not (wrong := names_where(names, row_lengths(given - numerical) > 1e-3 * row_lengths(numerical))):
        return []
    return caution(
        "wrong-jacobian", f"jac disagrees with the numerical derivative for {wrong}, so the uncertainties are in doubt"
    )


def blurred_x(share: float, has_robust_interval: bool) -> list[Caution]:
    """Return a caution if this `share` of a fit's information about its parameters is only noise in x."""
    if share < _MOST_BLUR:
        return []
    remedy = "the robust interval allows for it" if has_robust_interval else "the standards need a wider range"
    return caution(
        "blurred-x",
        "the uncertainty of x is large beside its range, so stderr and the intervals that rest on it may be too "
        f"small by {share:.0%}: {remedy}",
    )


def curvature_bias(names: Sequence[str], biases: Array) -> list[Caution]:
    """Return a caution for the parameters whose `biases` from uncertain x are large, in standard errors."""
    if not (biased := names_where(names, biases > _MOST_ESTIMATED_BIAS)):
        return []
    return caution(
        "curvature-bias",
        f"the curve bends within the uncertainty of x, which biases {biased} by up to {biases.max():.1f} standard "
        "errors. No interval allows for that, so theirs may hold the truth less often than claimed",
    )


def noisy_x(share: float, n_rows: int) -> list[Caution]:
    """Return a caution if this `share` of the variance of x is noise, and leaves too little to fix a slope."""
    if not (share > 0.5 and (1 - share) * n_rows**0.5 < _CLEAR_SPREAD):
        return []
    return caution(
        "noisy-x",
        "over half of the variance of x is noise, so the data barely fix the slope, and every interval may be "
        "too narrow on its steep side: widen the range of x, or add rows",
    )


def unseen_error(names: Sequence[str], unseen: Array, unit: str, is_resampled: bool) -> list[Caution]:
    """Return a caution for the parameters that a single `unit`, a "row" or a "group", fixes alone.

    `unseen` is the share of each one's variance that no residual shows. An interval that `is_resampled` misses that
    share, while the robust one has to assume it.
    """
    if not (alone := names_where(names, unseen > _MOST_UNSEEN)):
        return []
    if is_resampled:
        consequence = f"so resampling misses its error: use {argument('method', 'robust')}"
    else:
        consequence = "and its residuals say nothing of that error: the interval takes it to be as noisy as the rest"
        if unit == "group":
            consequence += ", with no error that its rows share"
    return caution("unseen-error", f"a single {unit} fixes {alone}, {consequence}")


def unseen_by_wild_scheme(names: Sequence[str], seen: Array, unit: str) -> list[Caution]:
    """Return a caution for the parameters of whose variance the wild scheme finds too small a share, `seen`."""
    least = _LEAST_SEEN_BY_GROUPS if unit == "group" else 1 - _MOST_UNSEEN
    if not (missed := names_where(names, seen < least)):
        return []
    other = "" if unit == "group" else f", or with even noise {argument('scheme', 'residual')}"
    return caution(
        "unseen-error",
        f"the wild scheme makes the uncertainty of {missed} far too small: the fit follows some {unit} so closely "
        f"that its residuals say nothing of its noise. Use the robust interval{other}",
    )
