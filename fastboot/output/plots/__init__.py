"""The functions that draw every plot, from plain arrays. Matplotlib is imported on first use."""

from fastboot.output.plots.benchmarks import Scores, error_distributions, scores
from fastboot.output.plots.calibration import Residuals, calibration, curve_alone, residuals_alone, scale_residuals
from fastboot.output.plots.canvas import Points
from fastboot.output.plots.choices import degrees, first_places, rank_map
from fastboot.output.plots.outliers import influence, shifts
from fastboot.output.plots.parameters import histograms, quantiles

__all__ = [
    "Points",
    "Residuals",
    "Scores",
    "calibration",
    "curve_alone",
    "degrees",
    "error_distributions",
    "first_places",
    "histograms",
    "influence",
    "quantiles",
    "rank_map",
    "residuals_alone",
    "scale_residuals",
    "scores",
    "shifts",
]
