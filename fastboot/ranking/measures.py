"""The measures by which `rank` scores methods. Each is one entry of `RANK_MEASURES`.

The kernels that compute them are in kernels/ranking/scores.py.
"""

from typing import NamedTuple

from fastboot.kernels.ranking import scores
from fastboot.ranking.comparing.measures import MEASURES, Measure


class RankMeasure(NamedTuple):
    """Everything that a ranking needs to know of one measure."""

    number: int  #: The constant by which the kernels know it.
    description: str  #: What help texts say of it.
    #: The nearest measure of `compare`. Its cautions apply, and it scores the raw errors, if this measure allows those.
    counterpart: Measure
    needs_calibration: bool = False  #: Whether it judges a calibration, and so means nothing for raw errors.
    leaves_rows_out: bool = False  #: Whether it predicts rows that the calibration was not fitted to.
    resamples_each_set: bool = False  #: Whether it bootstraps the single rows of each set, in a kernel of its own.
    has_line_kernel: bool = False  #: Whether a line is scored from plain sums alone, with less code to compile.
    extra_seconds: float = 0.0  #: What scoring one method on one set costs, beyond its calibration.

    @property
    def name(self) -> str:
        """What users, results and checkpoints call it."""
        return scores.MEASURES[self.number]


_SQUARES = MEASURES["rmse"]
_ENTRIES = (
    RankMeasure(scores.RMSE, "the root mean square error", _SQUARES, has_line_kernel=True),
    RankMeasure(scores.RMPV, "the root mean predictive variance", _SQUARES, needs_calibration=True, extra_seconds=3e-8),
    RankMeasure(scores.RLOO, "the rms leave-one-out error", _SQUARES, needs_calibration=True, leaves_rows_out=True),
    RankMeasure(
        scores.R632,
        "the .632 bootstrap estimate of the rms error",
        _SQUARES,
        needs_calibration=True,
        leaves_rows_out=True,
        resamples_each_set=True,
    ),
    RankMeasure(scores.MAE, "the mean absolute error", MEASURES["mae"]),
    RankMeasure(scores.Q95, "the 95% quantile of the absolute errors", MEASURES["q95"]),
)
RANK_MEASURES = {measure.name: measure for measure in _ENTRIES}
DEFAULT_RANK_MEASURE = "rmse"


def described_rank_measures() -> list[str]:
    """Return a phrase for each measure, with its name and its meaning, for a help text."""
    return [f"{each.name}, {each.description}" for each in RANK_MEASURES.values()]
