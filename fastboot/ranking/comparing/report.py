"""A comparison as lines and tables."""

from collections.abc import Iterable
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from fastboot._errors import listing
from fastboot.inputs.gaps import gap_notes
from fastboot.output.notation import format_value, general, leading_place, round_at, rounded_like
from fastboot.output.tables import Number, Report, Table, numbers
from fastboot.ranking.comparing.cautions import few_shared
from fastboot.ranking.comparing.measures import TITLES

if TYPE_CHECKING:
    from fastboot.ranking.comparing.result import Comparison

_LEAST_P = 1e-4


def subject(found: "Comparison") -> str:
    errors = "relative errors" if found.relative else "errors"
    if found.degree is None:
        return errors if found.relative else "raw errors"
    return f"{errors} after a calibration of degree {found.degree}" if found.degree else f"{errors} less their mean"


def _cleaned(value: float, u: float, rounding: float) -> float:
    """With no uncertainty to cut its digits, a value would show those that are only rounding error."""
    return round_at(value, leading_place(rounding) + 1) if u == 0 and rounding and np.isfinite(value) else value


def _noted(value: float, u: float, rounding: float) -> str:
    return "" if np.isnan(value) else Number(format_value(_cleaned(value, u, rounding), u), value)


def _p(value: float) -> str:
    return "" if np.isnan(value) else Number(f"<{_LEAST_P:g}" if value < _LEAST_P else general(value, 2), value)


def scores(found: "Comparison", level: float) -> Table:
    order, titles = found._order(0), [TITLES[each] for each in found.measures]
    columns: dict[str, list] = {"method": [found.names[a] for a in order]}
    if (found.n_rows < found.n).any():
        columns["rows"] = numbers(found.n_rows[order], str)
    for title, values, errors, rounding in zip(
        titles, found.score, found.stderr, found._cell_layout.rounding, strict=True
    ):
        columns[title] = [_noted(values[a], errors[a], rounding) for a in order]
    if found._has_replicates and len(order) > 1:
        marks = found._is_best(level).T[order]
        columns[f"in the {100 * level:g}% best set by"] = [", ".join(np.array(titles)[each]) for each in marks]
    return Table.of(columns)


def _leader(found: "Comparison", level: float) -> int:
    """One of the best set. With gaps, the lowest score may come of a few easy rows."""
    order = found._order(0)
    if found._has_replicates:
        order = order[found._is_best(level)[0, order]]
    return next(a for a in order if 2 * found.n_rows[a] >= found.n_rows[order].max())


def _against_leader(found: "Comparison", level: float) -> Report:
    order, leader, title = found._order(0), _leader(found, level), TITLES[found.measures[0]]
    columns: dict[str, list] = {"method": [found.names[a] for a in order]}
    stderr, rounding = found.stderr[0], found._cell_layout.rounding[0]
    if found._has_replicates:
        for end, values in zip(("low", "high"), found._ends(0, level), strict=True):
            columns[f"{100 * level:g}% {end}"] = [
                Number(rounded_like(_cleaned(values[a], stderr[a], rounding), stderr[a])) for a in order
            ]
    if len(order) == 1:
        return [f"By {title}:", Table.of(columns)] if found._has_replicates else []
    shared = {"shared rows": numbers(found.n_shared[leader], str)} if (found.n_rows < found.n).any() else {}
    pairs: dict[str, Iterable[str]] = {
        **shared,
        "difference": map(
            _noted, found.difference[0, :, leader], found.difference_stderr[0, :, leader], repeat(rounding)
        ),
        "p": map(_p, found.p_value[0, :, leader]),
        "SIP": ("" if np.isnan(share) else Number(f"{share:.2f}", share) for share in found.sip[leader]),
    }
    for heading, cells in ((heading, list(cells)) for heading, cells in pairs.items()):
        columns[heading] = ["" if a == leader else cells[a] for a in order]
    name = found.names[leader]
    return [f"By {title}, and against {name}. SIP is the share of rows on which {name} is closer:", Table.of(columns)]


def opening(found: "Comparison") -> list[str]:
    k, has_gaps = len(found.names), bool((found.n_rows < found.n).any())
    rows = f"{found.n:,} rows" + (f" in {found.n_groups:,} groups" if found.n_groups else "")
    sign = "are as given" if found._benchmark.y is None else "are method − reference"
    sign = "are (method − reference) / |reference|" if found.relative else sign
    return [
        f"Comparison of {k} method{'s' * (k > 1)} by their {subject(found)}, on {rows}",
        f"{found.n_resamples:,} resamples, seed {found.seed}. Errors {sign}; brackets hold standard errors.",
        *gap_notes(found.n + found.n_dropped, found.n_dropped, 0),
        *["Each method is scored on its own rows, and each pair compared on the rows they share."] * has_gaps,
    ]


def whole(found: "Comparison", level: float) -> Report:
    verdict = []
    if found._has_replicates and len(found.names) > 1:
        best, title = found._best(0, level), TITLES[found.measures[0]]
        claim = f"{best[0]} is best" if len(best) == 1 else f"{listing(best, 12)} cannot be told from the best"
        verdict = [f"By {title}, {claim} at the {100 * level:g}% level."]
    if found.measures[0] == "me" and len(found.names) > 1:
        verdict.append("By ME, p tests the signed difference of two scores, while the best set goes by their sizes.")
    cautions = found._cautions(range(len(found.measures)), level)
    cautions += [f"Caution: {each}." for each in few_shared(found._cell_layout, found.n_shared)]
    return [*opening(found), scores(found, level), *verdict, *_against_leader(found, level), *cautions]
