"""The confidence intervals of the methods' scores, by the method that each measure names."""

import numpy as np

from fastboot._types import Array
from fastboot.inference.order_statistics import quantile_interval
from fastboot.inference.replicates import replicate_interval, tail_shares, widened_bca
from fastboot.ranking.comparing.cells import ScoreCells


def _ends_of_method(cells: ScoreCells, row: int, a: int, score: float, kept: Array, level: float) -> Array:
    benchmark, method = cells.benchmark, cells.measures[row].interval
    replicates = np.ascontiguousarray(kept[:, cells.own[row, a]])
    if method == "widened bca":
        return widened_bca(replicates, score, cells.jackknives[row][a], level)
    percentiles = replicate_interval("percentile", replicates, score, tail_shares(level)).ends
    if method == "percentile":
        return percentiles
    has = benchmark.present[a]
    ends = quantile_interval(np.abs(cells.errors[a, has]), benchmark.cluster_in(has), level)
    if benchmark.degree is None:
        return ends
    # Order statistics know nothing of a calibration's own scatter, which the replicates include.
    return np.array([min(ends[0], percentiles[0]), max(ends[1], percentiles[1])])


def score_ends(cells: ScoreCells, row: int, scores: Array, kept: Array, level: float) -> Array:
    """Return the low ends and the high ends for the methods' `scores` by the measure at position `row`.

    `kept` has the replicates of all cells. Each interval holds its score, and stays within the measure's limits.
    """
    low, high = np.transpose([_ends_of_method(cells, row, a, score, kept, level) for a, score in enumerate(scores)])
    return np.clip([np.minimum(low, scores), np.maximum(high, scores)], *cells.measures[row].limits)
