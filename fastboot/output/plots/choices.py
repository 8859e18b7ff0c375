"""Plots that help to choose among degrees or among methods."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastboot._errors import counted
from fastboot._types import Array
from fastboot.output.plots.canvas import BLUE, COLOURS, FAINT, INK, RED, legend_beside, panels, text

_MARKERS = "osD^vP<X"


def degrees(ax: Any, tried: Array, rmse: Array, r632: Array, best: int) -> Any:
    """Draw the errors of fitting and of prediction against the polynomial's degree, and circle the best."""
    panel = panels(ax, (1, 1), (4.8, 3.4))[0]
    order = np.argsort(tried)
    panel.plot(tried[order], r632[order], "o-", color=BLUE, label="R632 (prediction)")
    panel.plot(tried[order], rmse[order], "s--", color=RED, label="RMSE (fit)")
    panel.plot(best, r632[tried == best], "o", color=INK, fillstyle="none", markersize=13, label="best")
    is_steep = rmse.min() > 0 and r632.max() > 20 * rmse.min()
    panel.set(xlabel="degree", ylabel="error", xticks=tried, yscale="log" if is_steep else "linear")
    panel.legend(frameon=False, fontsize="small")
    return panel


def first_places(ax: Any, sizes: Array, names: Sequence[str], shares: Array, measure: str) -> Any:
    """Draw each method's share of first places against the sample size. Only the most successful are named."""
    panel = panels(ax, (1, 1), (6.4, 3.8))[0]
    order = np.argsort(sizes)
    named = sorted(np.argsort(-shares.max(axis=0), kind="stable")[: len(COLOURS)])
    sizes = sizes[order]
    shares = 100 * shares[order]
    lines = []
    labels = [text(names[a]) for a in named]
    for a, colour, marker in zip(named, COLOURS, _MARKERS, strict=False):
        lines += panel.plot(sizes, shares[:, a], color=colour, marker=marker, markersize=4, linewidth=1.2, zorder=3)
    if others := [a for a in range(len(names)) if a not in named]:
        lines.append(panel.plot(sizes, shares[:, others], ".-", color=FAINT, linewidth=0.7, markersize=3)[0])
        labels.append(counted(len(others), "other"))
    panel.set(xlabel="sample size", ylabel="first places (%)", xscale="log" if sizes[-1] >= 6 * sizes[0] else "linear")
    panel.set_title(measure, fontsize="medium")
    if len(sizes) <= 10:
        panel.set_xticks(sizes, map(str, sizes))
        panel.set_xticks([], minor=True)
    legend_beside(panel, lines, labels)
    return panel


def rank_map(ax: Any, names: Sequence[str], probability: Array, size: int, measure: str) -> Any:
    """Draw the probability that each method takes each place, as a map of colours."""
    k = len(names)
    side = min(max(0.19 * k, 2.4), 20.0)
    panel = panels(ax, (1, 1), (side + 1.5 + 0.07 * max(len(text(name)) for name in names), side + 0.8))[0]
    image = panel.imshow(probability, cmap="Blues", vmin=0, aspect="auto", extent=(0.5, k + 0.5, k - 0.5, -0.5))
    panel.set_yticks(range(k), [text(name) for name in names], fontsize="small")
    panel.set_xticks(range(1, k + 1) if k <= 15 else [1, *range(5, k + 1, 5 * math.ceil(k / 80))])
    panel.set_xlabel(f"place, in sets of {size}")
    panel.set_title(measure, fontsize="medium")
    panel.figure.colorbar(image, ax=panel, label="probability", aspect=8 * side)
    return panel
