"""Plots of fits and scale factors, with their bands and residuals."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.output.notation import general
from fastboot.output.plots.canvas import BLUE, COLOURS, MANY_POINTS, RED, Points, legend_above, panels, scatter, text

_SPIKE = 4.0  # A residual is a spike if it is this many times the size of the bulk of them.
_SPIKES_SHARE = 0.02  # The bulk is all the residuals but this share of the largest.
_POLE = 10.0  # A band has a pole where it is this many times its median half-width.


class Residuals(NamedTuple):
    """Residuals on a scale on which they should all scatter alike."""

    values: Array
    reach: float  # The level's share of the residuals should be no larger than this.
    name: str


def _keep_spikes_off_scale(panel: Any, x: Array, values: Array, least: float) -> None:
    """Mark a few huge residuals at the panel's edge, or they would flatten the rest. `least` stays in view."""
    sizes = np.sort(np.abs(values))
    bulk = max(float(sizes[-1 - max(1, int(_SPIKES_SHARE * len(sizes)))]), least)
    if not 0 < _SPIKE * bulk < sizes[-1]:
        return
    limit = 1.1 * max(bulk, float(sizes[sizes <= 2 * bulk].max()))
    panel.set_ylim(-1.1 * limit, 1.1 * limit)
    label: str | None = f"{np.count_nonzero(sizes > limit)} off scale, up to {general(sizes[-1], 2).replace('-', '−')}"
    for sign, marker in (1, "^"), (-1, "v"):
        if (at := x[sign * values > limit]).size:
            panel.plot(
                at, np.full(len(at), 1.04 * sign * limit), marker, color=RED, markersize=5, label=label, zorder=5
            )
            label = None


def _keep_poles_off_scale(panel: Any, y: Array, curve: Array, band: Array) -> float:
    """Let a band leave the panel where some replicates' curves have a pole. Return its half-width in view."""
    reach = np.abs(band - curve).max(axis=0)
    usual = float(np.median(reach))
    if reach.max() <= max(_POLE * usual, np.ptp(y)) or not usual:
        return float(reach.max())
    margin = min(3 * usual, float(np.ptp(y)) / 2) or usual
    panel.set_ylim(y.min() - margin, y.max() + margin)
    return margin


def _even_residuals(panel: Any, x: Array, residuals: Residuals, level: float) -> None:
    """Draw residuals that should all scatter alike, with the strip in which they are expected."""
    scatter(panel, x, residuals.values)
    panel.axhline(0, color=BLUE, linewidth=1.2, zorder=4)
    label = f"{100 * level:g}% expected"
    panel.axhspan(-residuals.reach, residuals.reach, color=BLUE, alpha=0.15, linewidth=0, label=label)
    panel.use_sticky_edges = False
    panel.set_ylabel(residuals.name)
    _keep_spikes_off_scale(panel, x, residuals.values, residuals.reach)
    legend_above(panel)


def calibration(
    ax: Any,
    points: Points,
    curve: tuple[Array, Array],
    bands: Sequence[Any],
    level: float,
    names: tuple[str, str],
    weighted: Residuals | None = None,
) -> Any:
    """Draw the data with the fitted curve and its bands, above the residuals.

    `bands` holds the low and high ends of the confidence band, then those of the prediction band. With `weighted`
    residuals no one prediction band would be true, so the second pair is each row's own interval.
    """
    axes = panels(ax, (2, 1), (5.5, 5.0), sharex=True, height_ratios=(2.4, 1))[:2]
    along, value = curve
    # The upper panel shows the data. The lower shows the same less the curve, unless the residuals are weighted.
    layers = [(0.0, points.y), (value, points.residuals)][: 1 if weighted else 2]
    for panel, (origin, y) in zip(axes, layers, strict=False):
        scatter(panel, points.x, y, points.u, "data", points.u_x)
        panel.plot(along, value - origin, color=BLUE, linewidth=1.2, label="fit", zorder=4)
        for (low, high), kind, alpha in zip(
            bands[: len(layers)], ("confidence", "prediction"), (0.4, 0.15), strict=False
        ):
            label = f"{100 * level:g}% {kind}"
            panel.fill_between(along, low - origin, high - origin, color=BLUE, alpha=alpha, linewidth=0, label=label)
        reach = _keep_poles_off_scale(panel, y, value - origin, np.array(bands[len(layers) - 1]) - origin)
    if weighted and len(points.x) <= MANY_POINTS:
        label = f"{100 * level:g}% prediction, for the row's u"
        axes[0].vlines(points.x, *bands[1], color=BLUE, alpha=0.2, linewidth=5, label=label)
    axes[0].set_ylabel(text(names[1]))
    axes[0].legend(frameon=False, fontsize="small", loc="upper left" if value[-1] >= value[0] else "upper right")
    for panel in axes[1:]:
        if weighted:
            _even_residuals(panel, points.x, weighted, level)
            continue
        panel.set_ylabel("residual")
        n_drawn = len(panel.lines)
        _keep_spikes_off_scale(panel, points.x, points.residuals, reach)
        if marks := panel.lines[n_drawn:]:
            panel.legend(handles=marks[:1], frameon=False, fontsize="small")
    for panel in axes:
        panel.ticklabel_format(useOffset=False)
    axes[-1].set_xlabel(text(names[0]))
    return axes[0]


def curve_alone(ax: Any, curve: tuple[Array, Array], bands: Mapping[str, Any], level: float, x_name: str) -> Any:
    """Draw the curve and the bands of a calibration that has no data to show."""
    panel = panels(ax, (1, 1), (5.5, 3.8))[0]
    panel.plot(*curve, color=BLUE, linewidth=1.2, label="published curve")
    for (kind, ends), alpha in zip(bands.items(), (0.4, 0.15), strict=False):
        panel.fill_between(curve[0], *ends, color=BLUE, alpha=alpha, linewidth=0, label=f"{100 * level:g}% {kind}")
    panel.set(xlabel=text(x_name), ylabel="y")
    panel.ticklabel_format(useOffset=False)
    legend_above(panel)
    return panel


def residuals_alone(ax: Any, fitted: Array, residuals: Residuals, u_model: Array, level: float, name: str) -> Any:
    """Draw the residuals above each fitted value's uncertainty, for several predictors, which have no one curve."""
    axes = panels(ax, (2, 1), (5.5, 5.0), sharex=True, height_ratios=(2.4, 1))[:2]
    _even_residuals(axes[0], fitted, residuals, level)
    for panel in axes:
        panel.ticklabel_format(useOffset=False)
    for panel in axes[1:]:
        scatter(panel, fitted, u_model)
        panel.set_ylabel("u of the fit")
        if 0 < 30 * u_model.min() < u_model.max():
            panel.set_yscale("log")
        else:
            panel.set_ylim(0, 1.1 * u_model.max() or None)
    axes[-1].set_xlabel(f"fitted {text(name)}")
    return axes[0]


def scale_residuals(
    ax: Any, points: Points, grid: Array, bands: Mapping[str, Any], standardised: Array, level: float, x_name: str
) -> Any:
    """Draw a scale factor's residuals with each model's band, beside their normal Q–Q plot."""
    from scipy.special import ndtri

    panel, *others = panels(ax, (1, 2), (8.0, 3.6), width_ratios=(1.7, 1))
    scatter(panel, points.x, points.residuals, points.u)
    for (name, (low, high)), colour, dashes in zip(bands.items(), COLOURS, ("-", "--"), strict=False):
        panel.plot(grid, low, dashes, color=colour, linewidth=1.3, zorder=4, label=f"{name} {100 * level:g}%")
        panel.plot(grid, high, dashes, color=colour, linewidth=1.3, zorder=4)
    panel.set(xlabel=text(x_name), ylabel="observed − scaled")
    _keep_spikes_off_scale(panel, points.x, points.residuals, float(np.abs(list(bands.values())).max()))
    legend_above(panel)
    for quantiles in others[:1]:
        expected = ndtri((np.arange(len(standardised)) + 0.5) / len(standardised))
        scatter(quantiles, expected, np.sort(standardised))
        quantiles.axline((0, 0), slope=1, color=BLUE, linewidth=1.0)
        quantiles.set(xlabel="normal quantile", ylabel="standardised residual")
    return panel
