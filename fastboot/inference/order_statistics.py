"""The confidence interval of the 95% quantile of absolute errors, from their order statistics.

No replicate of a quantile lies beyond the largest error, so with few rows an interval of replicates is too short.
"""

import numpy as np

from fastboot._types import Array
from fastboot.kernels.comparing.tails import SHARE

# The scale of the exponential tail comes from the largest errors: this share of the rows, and at least so many.
_TAIL_SHARE = 0.1
_TAIL_ROWS = 5


def _design_effect(sizes: Array, cluster: Array | None) -> float:
    """Return how many rows carry the information of one independent row, as large errors come in groups.

    The tail alone has too few rows to show that, so the largest effect at three quantiles is taken.
    """
    if cluster is None:
        return 1.0
    n_groups = len(np.unique(cluster))
    effects = [1.0]
    for share in 0.5, 0.8, SHARE:
        is_above = sizes > np.quantile(sizes, share)
        if is_above.any():
            terms = is_above - is_above.mean()
            effects.append(np.sum(np.bincount(cluster, terms) ** 2) / np.sum(terms**2) * n_groups / (n_groups - 1))
    return max(effects)


def quantile_interval(sizes: Array, cluster: Array | None, level: float) -> Array:
    """Return the two ends of the interval of the 95% quantile of `sizes`, which are absolute errors.

    `cluster` numbers each row's group, if there are groups.

    Notes
    -----
    The ends are fractional order statistics (Hutson 1999). Beyond the largest error, the tail is taken as exponential.
    """
    from scipy.optimize import brentq
    from scipy.special import betainc

    n = len(sizes)
    ordered = np.sort(sizes)
    places = n / _design_effect(sizes, cluster) + 1
    n_top = min(max(int(_TAIL_SHARE * n), _TAIL_ROWS), n - 1)
    tail_scale = ordered[-n_top:].mean() - ordered[-n_top - 1]

    def end(chance: float) -> float:
        """Return the value that lies below the true quantile with this chance."""
        share_beyond = brentq(lambda v: betainc(places * (1 - v), places * v, SHARE) - chance, 1e-18, 1 - 1e-12)
        within_data = np.interp((n + 1) * (1 - share_beyond), np.arange(n + 1), np.append(0.0, ordered))
        return within_data - tail_scale * min(np.log((n + 1) * share_beyond), 0)

    return np.array([end((1 + level) / 2), end((1 - level) / 2)])
