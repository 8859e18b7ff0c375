"""Reads a table with one column for each method, and checks it for `compare` and `rank` alike."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastboot._errors import listing
from fastboot._spelling import argument
from fastboot._types import Array, Values
from fastboot.cautions.caution import warn
from fastboot.inputs import predictors
from fastboot.inputs.columns import column_names, same_length, vector, workable_magnitude
from fastboot.inputs.units import measured
from fastboot.reading.cells import is_number
from fastboot.reading.names import folded

_UNCERTAINTY = re.compile(r"uncert|unsicher|incert|onzeker|st(an)?d(ard)?[ ._]*(err|dev)|±|\+/-|^u($|[_(]| [(\[/])")
# These are also found in the names of methods, as in "PBE U" and "sigma functional".
_PERHAPS_UNCERTAINTY = re.compile(r"(?<![^\W_])(?<!\+)(u|u95|unc|sigma|σ|s\.?d|std|sem?|esd|err|errors?)(?![^\W_])")
_FEW_SURVIVORS = 5  # Dropping gaps gets a notice if it leaves fewer rows than this, or fewer than half of them.
_WORTH_KEEPING = 0.8  # The notice advises keeping the methods that share this much of the fullest method's rows.


class MethodTable(NamedTuple):
    """The methods and the reference as plain numbers in one unit, with NaN in their gaps."""

    names: tuple[str, ...]
    x: Array  # Its shape is (methods, rows).
    y: Array | None
    y_has_uncertainties: bool


def method_names(methods: Values, n_methods: int) -> tuple[str, ...]:
    """Return the names of a table's columns, or "method 0", "method 1" and so on if it has none."""
    return column_names(methods) or tuple(f"method {a}" for a in range(n_methods))


def read_methods(methods: Values, y: Values, most: int) -> MethodTable:
    """Read a table of up to `most` methods, and their reference values `y`, which may be None."""
    reference = measured(y, "y")
    x = predictors.read(methods, "methods", (reference.unit, "y"), None).numbers
    table = x[:, None] if x.ndim == 1 else x
    if table.ndim != 2 or not 0 < table.shape[1] <= most:
        raise ValueError(f"methods must be a table with from 1 to {most} columns, but has shape {x.shape}")
    targets = None if y is None else vector(reference.values, "y")
    if targets is not None:
        same_length({"methods": table, "y": targets})
    return MethodTable(method_names(methods, table.shape[1]), table.T, targets, reference.u is not None)


def _is_text(column: Values) -> bool:
    """Return whether most cells of a column are words, none of which spells a number."""
    if getattr(getattr(column, "dtype", None), "kind", "O") not in "OUT" or not hasattr(column, "__len__"):
        return False
    if hasattr(getattr(column, "dtype", None), "is_numeric") and column.dtype.is_numeric():  # It is from Polars.
        return False
    cells = list(column)
    words = [cell.strip() for cell in cells if isinstance(cell, str)]
    return 2 * len(words) > len(cells) and not any(map(is_number, words))


def without_labels(table: Values, name: str = "methods") -> Values:
    """Return a table without its columns of text, which only label the rows. The user gave it as `name`."""
    if not isinstance(table, Mapping) and (not hasattr(table, "columns") or hasattr(table, "collect")):
        return table
    keys = list(table if isinstance(table, Mapping) else table.columns)
    if len(set(keys)) < len(keys):  # Columns that share a name cannot be looked up one by one.
        return table
    labels = [key for key in keys if _is_text(table[key])]
    if not labels:
        return table
    warn("column-left-out", f"the column {listing(labels)} holds text, and is not used: leave it out of {name}")
    return {key: table[key] for key in keys if key not in labels}


def is_uncertainty(name: str, values: Array, y: Array) -> bool:
    """Return whether a column seems to hold uncertainties of the reference `y`.

    Its name decides. If a method might have that name too, its values must also be small beside the reference.
    """
    is_plainly_named = bool(_UNCERTAINTY.search(folded(name)))
    if not (is_plainly_named or _PERHAPS_UNCERTAINTY.search(folded(name))):
        return False
    values, y = values[~np.isnan(values)], y[~np.isnan(y)]
    if not len(values) or not len(y) or (values < 0).any():
        return False
    return is_plainly_named or bool(np.median(values) < np.abs(y).mean() / 2)


def check_relative(y: Array, origin: Array) -> None:
    """Raise ValueError unless errors can be divided by `y`. `origin` has each row's position in the user's table."""
    if (zeros := origin[y == 0]).size:
        raise ValueError(
            f"y is zero in row {listing(zeros)} (counting from 0), where there is no relative error: "
            "remove those rows, or compare absolute errors"
        )
    workable_magnitude(float(np.abs(y).min() / np.abs(y).max()), "the smallest y over the largest")


def check_distinct_values(names: Sequence[str], columns: Sequence[Array], n_params: int) -> None:
    """Raise ValueError if a method has too few distinct values for a calibration with `n_params` parameters."""
    if not n_params:
        return
    if poor := [name for name, column in zip(names, columns, strict=True) if len(np.unique(column)) < n_params]:
        raise ValueError(
            f"the method {listing(poor)} is constant or has too few distinct values to determine {n_params} "
            "parameters: remove it, or lower the degree"
        )


def check_columns(names: Sequence[str], x: Array, y: Array, u: Array | None = None, *, takes_u: bool) -> None:
    """Warn of methods that seem to be the reference or its uncertainties. The shape of `x` is (methods, rows)."""
    columns = list(zip(names, x, strict=True))
    if copies := [name for name, column in columns if np.array_equal(column, y)]:
        warn(
            "uncertain-reading",
            f"the method {listing(copies)} equals the reference y, so it comes first: leave it out of the methods",
        )
    suspects = [
        name
        for name, column in columns
        if is_uncertainty(name, column, y) or (u is not None and np.array_equal(column, u))
    ]
    if suspects and len(names) - len(suspects) > 1:
        remedy = f"leave it out, or give it as {argument('u')}" if takes_u else "leave it out"
        warn("uncertain-reading", f"{listing(suspects)} is taken as a method: if it is an uncertainty, {remedy}")


def check_survivors(table: MethodTable, n_left: int, *, takes_u: bool, other_remedy: str = "") -> None:
    """Warn if dropping the gaps left few of the table's rows, and name the methods that cost most of them."""
    n_methods, n_given = table.x.shape
    if n_left == n_given or n_left >= max(n_given / 2, _FEW_SURVIVORS):
        return
    gaps = np.isnan(table.x if table.y is None else table.x[:, ~np.isnan(table.y)])
    fullest_first = np.argsort(gaps.sum(axis=1), kind="stable")
    # These are the rows of the fullest method, those that the two fullest share, and so on.
    n_shared = (~np.logical_or.accumulate(gaps[fullest_first])).sum(axis=1)
    n_kept = max(int((n_shared >= _WORTH_KEEPING * n_shared[0]).sum()), 2)
    if n_kept < n_methods and n_shared[n_kept - 1] > n_shared[-1]:
        costly = listing((table.names[a] for a in fullest_first[n_kept:][::-1]), 20)
        remedy = f"leave out the methods with most gaps ({costly}), and the others share {n_shared[n_kept - 1]} rows"
        if other_remedy:
            remedy += f", or {other_remedy}"
    else:
        remedy = f"fill the gaps in {'y and u' if takes_u else 'y'}, or find more rows"
    warn("rows-dropped", f"dropping gaps leaves only {n_left} of {n_given} rows for {n_methods} methods: {remedy}")
