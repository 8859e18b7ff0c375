"""The interval of one score. Plain percentiles are too narrow with few rows, and cannot reach a 95% quantile's tail."""

import numpy as np

from fastboot._types import Array
from fastboot.kernels.comparing.tails import SHARE

_TAIL_SHARE, _TAIL_ROWS = 0.1, 5  # the largest errors, which give the tail its scale


def _design_effect(sizes: Array, cluster: Array | None) -> float:
    """How many rows do the work of one, since large errors come in groups. The tail alone has too few to tell."""
    if cluster is None:
        return 1.0
    effects, n_groups = [1.0], len(np.unique(cluster))
    for share in 0.5, 0.8, SHARE:
        is_above = sizes > np.quantile(sizes, share)
        if is_above.any():
            terms = is_above - is_above.mean()
            effects.append(np.sum(np.bincount(cluster, terms) ** 2) / np.sum(terms**2) * n_groups / (n_groups - 1))
    return max(effects)


def quantile_interval(sizes: Array, cluster: Array | None, level: float) -> Array:
    """Fractional order statistics (Hutson 1999) of the absolute errors. Beyond the largest, the tail is exponential."""
    from scipy.optimize import brentq
    from scipy.special import betainc

    n, ordered = len(sizes), np.sort(sizes)
    places = n / _design_effect(sizes, cluster) + 1
    n_top = min(max(int(_TAIL_SHARE * n), _TAIL_ROWS), n - 1)
    scale, ends = ordered[-n_top:].mean() - ordered[-n_top - 1], []
    for chance in (1 + level) / 2, (1 - level) / 2:
        beyond = brentq(lambda v, p=chance: betainc(places * (1 - v), places * v, SHARE) - p, 1e-18, 1 - 1e-12)
        rank = (n + 1) * (1 - beyond)
        ends.append(
            np.interp(rank, np.arange(n + 1), np.append(0.0, ordered)) - scale * min(np.log((n + 1) * beyond), 0)
        )
    return np.array(ends)
