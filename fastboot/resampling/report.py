"""A bootstrap in print."""

import math
from typing import TYPE_CHECKING

from fastboot.fitting.report import measures
from fastboot.fitting.scatter.growth import growth_notes
from fastboot.fitting.view import view_of
from fastboot.inference.interval import Interval, written_ends
from fastboot.output.notation import general, settled
from fastboot.output.tables import Number, Report, Table

if TYPE_CHECKING:
    from fastboot.resampling.result import Bootstrap


def _parameters(boot: "Bootstrap", interval: Interval) -> Table:
    errors, share, count = boot._mc_error, f"{100 * interval.level:g}%", len(boot.names)
    low, high = written_ends(interval)
    columns = {
        "fit": map(general, boot.fit.params, [7] * count),
        "mean": map(settled, boot.mean, errors.mean),
        "stderr": map(settled, boot.stderr, errors.stderr),
        f"{share} low": iter(low),
        f"{share} high": iter(high),
    }
    if interval.method == "robust":
        columns["dof"] = map(general, interval.dof, [3] * count)
    columns["MC error of mean"] = map(general, errors.mean, [1] * count)
    return Table(["parameter", *columns], [boot.names, *(list(map(Number, cells)) for cells in columns.values())])


def _measures(boot: "Bootstrap") -> Table:
    cells = measures(boot.fit)
    if hasattr(boot, "r632"):
        error = boot._mc_error.r632
        cells |= {"R632": Number(settled(boot.r632, error)), "R632+": Number(settled(boot.r632_plus, error))}
        is_limit = "r632" in boot._mc_error.unsettled and math.isfinite(error)
        cells["MC error of R632"] = Number("> " * is_limit + general(error, 1), error)
    return Table.row(cells)


def bootstrap_report(boot: "Bootstrap", interval: Interval) -> Report:
    groups = f" of {boot.n_groups:,} groups" if boot.n_groups else ""
    source = f" (the jackknife by {'group' if groups else 'row'}, with its degrees of freedom)"
    notes = {
        f"Bootstrap: {boot.n_resamples:,} resamples{groups}, {boot.scheme} scheme, seed {boot.seed}": True,
        f"{boot.n_degenerate:,} resamples were degenerate and are left out.": boot.n_degenerate,
        f"The first {boot.n_kept:,} replicates were kept for quantiles.": 0 < boot.n_kept < boot.n_resamples,
        "Each row keeps its fitted weight in every replicate.": view_of(boot.fit).has_fitted_weights,
        f"Intervals: {interval.method}{source * (interval.method == 'robust')}": True,
    }
    lines = [*view_of(boot.fit).description(), *(note for note, applies in notes.items() if applies)]
    return [
        *lines,
        _parameters(boot, interval),
        _measures(boot),
        *interval._notes,
        *boot._mc_error._notes(),
        *growth_notes(view_of(boot.fit)),
    ]
