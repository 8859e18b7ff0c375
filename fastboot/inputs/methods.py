"""Columns that are no methods, and gaps that leave too little to rank on."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fastboot._errors import listing, warn
from fastboot._types import Array, Values
from fastboot.inputs.columns import workable_magnitude
from fastboot.reading.cells import is_number
from fastboot.reading.names import folded

_UNCERTAINTY = re.compile(r"uncert|unsicher|incert|onzeker|st(an)?d(ard)?[ ._]*(err|dev)|±|\+/-|^u($|[_(]| [(\[/])")
# These are also found in the names of methods, as in "PBE U" and "sigma functional".
_PERHAPS_UNCERTAINTY = re.compile(r"(?<![^\W_])(?<!\+)(u|u95|unc|sigma|σ|s\.?d|std|sem?|esd|err|errors?)(?![^\W_])")
_FEW_ROWS = 5


def _is_text(column: Values) -> bool:
    if getattr(getattr(column, "dtype", None), "kind", "O") not in "OUT" or not hasattr(column, "__len__"):
        return False
    cells = list(column)
    words = [cell.strip() for cell in cells if isinstance(cell, str)]
    return 2 * len(words) > len(cells) and not any(map(is_number, words))


def without_labels(methods: Values) -> Values:
    """A whole table less its columns of text, which name the rows."""
    if not isinstance(methods, Mapping) and (not hasattr(methods, "columns") or hasattr(methods, "collect")):
        return methods
    keys = list(methods if isinstance(methods, Mapping) else methods.columns)
    if len(set(keys)) < len(keys) or not (labels := [key for key in keys if _is_text(methods[key])]):
        return methods
    warn(f"the column {listing(labels)} holds text, and is no method: leave it out of methods")
    return {key: methods[key] for key in keys if key not in labels}


def is_uncertainty(name: str, values: Array, y: Array) -> bool:
    """Going by the name, and where that leaves doubt by values that are small beside the reference."""
    if not (_UNCERTAINTY.search(folded(name)) or _PERHAPS_UNCERTAINTY.search(folded(name))):
        return False
    values, y = values[~np.isnan(values)], y[~np.isnan(y)]
    if not len(values) or not len(y) or (values < 0).any():
        return False
    return bool(_UNCERTAINTY.search(folded(name)) or np.median(values) < np.abs(y).mean() / 2)


def check_relative(y: Array, origin: Array) -> None:
    """`origin` is each row's position in the user's table."""
    if (zeros := origin[y == 0]).size:
        raise ValueError(
            f"y is zero in row {listing(zeros)} (counting from 0), where there is no relative error: "
            "remove those rows, or compare absolute errors"
        )
    workable_magnitude(float(np.abs(y).min() / np.abs(y).max()), "the smallest y over the largest")


def check_columns(x: Array, y: Array, u: Array | None, names: Sequence[str], takes_u: bool = True) -> None:
    columns = list(zip(names, x.T, strict=True))
    if copies := [name for name, column in columns if np.array_equal(column, y)]:
        warn(f"the method {listing(copies)} equals the reference y, so it comes first: leave it out of the methods")
    spreads = [
        name
        for name, column in columns
        if is_uncertainty(name, column, y) or (u is not None and np.array_equal(column, u))
    ]
    if spreads and len(names) - len(spreads) > 1:
        mend = "leave it out" + ", or give it as u" * takes_u
        warn(f"{listing(spreads)} is taken as a method: if it is an uncertainty, {mend}")


def check_survivors(gaps: Array, n_left: int, n_given: int, names: Sequence[str], other_mend: str = "") -> None:
    """Warn if dropping gaps took most of the rows, and say which methods cost them. `gaps` is of the rows with a y."""
    if n_left == n_given or n_left >= max(n_given / 2, _FEW_ROWS):
        return
    order = np.argsort(gaps.sum(axis=0), kind="stable")
    n_whole = (~np.logical_or.accumulate(gaps[:, order], axis=1)).sum(axis=0)  # with the 1, 2, … fullest methods
    n_kept = max(int((n_whole >= 0.8 * n_whole[0]).sum()), 2)
    mend = "fill the gaps in y" + " and u" * (not other_mend) + ", or find more rows"
    if n_kept < len(names) and n_whole[n_kept - 1] > n_whole[-1]:
        costly = listing((names[a] for a in order[n_kept:][::-1]), 20)
        mend = f"leave out the methods with most gaps ({costly}), and the others share {n_whole[n_kept - 1]} rows"
        mend += other_mend
    warn(f"dropping gaps leaves only {n_left} of {n_given} rows for {len(names)} methods: {mend}")
