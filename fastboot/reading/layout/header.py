"""The search for the row, or the two rows, that name the columns."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from fastboot.reading.cells import is_number
from fastboot.reading.layout.shape import LOOK, Shape, is_word, looks_numeric
from fastboot.reading.names import folded, n_named
from fastboot.reading.records import COMMENT
from fastboot.reading.source import Row

_UNIT = (
    r"[pnµμumckMGT]?(m|s|g|[lL]|V|A|W|J|K|M|N|Pa|Hz|eV|mol|cal|bar|Ω|S|T|C|F)"
    r"|°[CF]?|%|Å|min|h|deg|rad|pp[mb]|[aA]\.?[uU]\.?|counts|cps|bohr|hartree|1|-"
)
_UNITS = re.compile(rf"\[.*\]|\(.*\)|(({_UNIT})(\^?[-−⁻]?[\d¹²³])?([ /·*]+|$))+")


class _HeaderMerit(NamedTuple):
    """How well a row would serve as the header. Earlier fields count first, and more is better."""

    n_names_asked_for: int
    is_plausible: bool  # The row is above the data, is mostly filled, and has a word over some numeric column.
    is_all_words: bool
    is_no_comment: bool
    n_words: int
    is_no_units: bool
    nearness: int  # A row nearer to the data scores more, and one above it more than any below.


def uncommented(row: Row) -> Row:
    """Return a row without its comment mark, unless that may be part of a name, as in "#" or "%yield"."""
    first = row.cells[0]
    is_mark = row.is_comment and (first.startswith("#") or first[1:2] in (" ", "/")) and len(first) > 1
    return row._replace(cells=[COMMENT.sub("", first, 1), *row.cells[1:]]) if is_mark else row


def header_position(rows: list[Row], shape: Shape, wanted: Sequence[str]) -> int | None:
    """Return the position of the row that is likeliest to be the header, or None if there seems to be none."""
    first_data = next((i for i, row in enumerate(rows) if shape.is_data(row) and not row.is_comment), len(rows))

    def merit(i: int) -> _HeaderMerit:
        row = rows[i]
        over_numbers = shape.numbers_in(row)
        return _HeaderMerit(
            n_names_asked_for=n_named(row.cells, wanted),
            is_plausible=i < first_data
            and 2 * sum(map(bool, row.cells)) >= shape.width
            and any(is_word(cell) and not looks_numeric(cell) for cell in over_numbers),
            is_all_words=not any(map(is_number, over_numbers)),
            is_no_comment=not row.is_comment,
            n_words=len(set(filter(is_word, row.cells))),
            is_no_units=not all(map(_UNITS.fullmatch, over_numbers)),
            nearness=i if i <= first_data else -i,
        )

    candidates = [i for i, row in enumerate(rows[: first_data + LOOK]) if shape.fits_header(row)]
    best = max(candidates, key=merit, default=None)
    if best is not None and (merit(best).n_names_asked_for or merit(best).is_plausible):
        return best
    # A pandas frame without column names is written with 0, 1, 2, … in their place.
    counted = [cell for cell in rows[0].cells if cell]
    return 0 if not rows[0].cells[0] and len(counted) > 1 and counted == list(map(str, range(len(counted)))) else None


def _spans(upper: list[str]) -> list[str]:
    """Repeat each name over the empty cells to its right, since a merged cell is saved in its first column only."""
    spans: list[str] = []
    for cell in upper:
        spans.append(cell or "".join(spans[-1:]))
    return spans


def is_merged(upper: Row, lower: Row, shape: Shape) -> bool:
    """Say whether two rows are one header, in which some name in the upper row stands over several in the lower."""
    if not shape.keeps_gaps or upper.is_comment or lower.is_comment or lower.is_apart_from(upper):
        return False
    is_title = not any(upper.cells[1:])
    if is_title or len(upper.cells) < shape.width or shape.is_data(upper) or any(map(looks_numeric, lower.cells)):
        return False
    pairs = list(zip(_spans(upper.cells), lower.cells, strict=False))
    return any(a == b != "" and is_word(one) and is_word(other) for (a, one), (b, other) in pairwise(pairs))


def merged_names(upper: Row, lower: Row) -> tuple[list[str], list[list[str]]]:
    """Return the columns' names from a header in two rows, and the other rows of names that they go by."""
    width = max(len(upper.cells), len(lower.cells))
    tops, bottoms = (row.cells + [""] * (width - len(row.cells)) for row in (upper, lower))
    spans = _spans(tops)
    both = [
        f"{span} {bottom}".strip() if bottom else top for span, top, bottom in zip(spans, tops, bottoms, strict=True)
    ]
    named = [folded(name) for name in bottoms if name]
    is_distinct = len(set(named)) == len(named)
    if is_distinct and all(bottom for top, bottom in zip(tops, bottoms, strict=True) if top):
        return bottoms, [both, tops]
    # Under a name that spans one column there is a unit, if anything.
    groups = [span for span, bottom in zip(spans, bottoms, strict=True) if bottom]
    names = [
        top if not bottom or (top and groups.count(top) == 1) else bottom if is_distinct else full
        for top, bottom, full in zip(tops, bottoms, both, strict=True)
    ]
    return names, [both, tops, bottoms]
