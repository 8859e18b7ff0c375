"""Missing and infinite values, and which rows survive them."""

from collections.abc import Mapping

import numpy as np

from fastboot._errors import listing
from fastboot._spelling import argument
from fastboot._types import Array

NAN_POLICIES = "raise", "omit"


def find_gaps(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Return a mask of the missing rows for each column that has any. An infinite value is an error.

    The keys are what messages call the columns. An entry may also be several columns, one to a row of its array.
    """
    faulty = {name: np.atleast_2d(column) for name, column in columns.items() if not np.isfinite(column).all()}
    for name, values in faulty.items():
        if (rows := np.flatnonzero(np.isinf(values).any(axis=0))).size:
            raise ValueError(f"{name} is infinite in row {listing(rows)} (counting from 0): correct or remove it")
    return {name: np.isnan(values).any(axis=0) for name, values in faulty.items()}


def complete_rows(gaps: Mapping[str, Array], nan_policy: str, other_remedy: str = "") -> Array | None:
    """Return the positions of the rows without any of these `gaps`, or None if that is all rows.

    If `nan_policy` is "raise", a gap is an error, which offers the `other_remedy` beside dropping the rows.
    """
    if not gaps:
        return None
    is_gap = np.any(list(gaps.values()), axis=0)
    if nan_policy == "raise":
        where = listing(f"{name} ({gap.sum()})" for name, gap in gaps.items())
        dropping = f"{argument('nan_policy', 'omit')} drops those rows, and {(~is_gap).sum()} of {len(is_gap)} would"
        remedies = f"{dropping} survive; {other_remedy}" if other_remedy else f"{dropping} survive"
        raise ValueError(
            f"values are missing (NaN) in {where}: row {listing(np.flatnonzero(is_gap))} (counting from 0). {remedies}"
        )
    return np.flatnonzero(~is_gap)


def require_rows(n_rows: int, n_dropped: int, least: int, purpose: str, owner: str | None = None) -> None:
    """Raise ValueError unless `least` rows are left for the `purpose`. `owner` names the column that has them."""
    if n_rows < least:
        found = f"{owner} has {n_rows}" if owner else f"there are {n_rows}"
        dropped = f" after dropping {n_dropped} with missing values" if n_dropped else ""
        raise ValueError(f"too few rows: {purpose} needs at least {least}, and {found}{dropped}")


def gap_notes(n_given: int, n_dropped: int, n_filled: int = 0) -> list[str]:
    """Return the lines in which a report says how many rows were dropped, and how many had their u filled in."""
    notes = []
    if n_dropped:
        notes.append(f"Dropped {n_dropped:,} of {n_given:,} rows for missing values.")
    if n_filled:
        notes.append(f"{n_filled:,} rows had no u and were given the rms of the others.")
    return notes
