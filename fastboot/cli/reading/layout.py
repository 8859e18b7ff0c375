"""Which rows are titles, header, data and footnotes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fastboot._errors import listing, warn
from fastboot.cli.reading.cells import is_missing, is_number
from fastboot.cli.reading.names import folded, n_named
from fastboot.cli.reading.source import MAX_COLUMNS, Row
from fastboot.cli.reading.splitting import COMMENT, commonest, joined_labels

_LOOK = 300
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


class Layout(NamedTuple):
    header: list[str] | None
    rows: list[Row]  # of equal width


def _filled(cells: Sequence[str]) -> int:
    """The width without empty cells at the end."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1]), 0)


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether numbers outnumber words, in some cells spread over a column."""
    present = [cell for cell in cells if not is_missing(cell)][:: 1 + len(cells) // (10 * _LOOK)]
    return 2 * sum(map(is_number, present)) >= len(present) > 0


class _Shape:
    """What the rows of data look like."""

    def __init__(self, rows: list[Row], keeps_gaps: bool) -> None:
        sample = [row for row in rows[:_LOOK] + rows[_LOOK :: 1 + len(rows) // _LOOK] if any(map(is_number, row.cells))]
        if not sample:
            raise ValueError("it holds no numbers" if rows else "it is empty")
        cells = [row.cells for row in sample if not row.is_comment] or [row.cells for row in sample]
        self.width, self.raw_width = commonest(map(_filled, cells))[0], commonest(map(len, cells))[0]
        if self.width > MAX_COLUMNS:
            raise ValueError(f"it is above the limit of {MAX_COLUMNS:,} columns")
        columns = list(zip(*(row[: self.width] for row in cells if len(row) >= self.width), strict=True))
        self.numeric = [j for j, column in enumerate(columns) if is_numeric(column)]
        first = list(columns[0][:_LOOK])
        # R writes no name above its row names.
        self.may_lack_a_name = len(set(first)) == len(first) and (0 not in self.numeric or first[:3] == ["1", "2", "3"])
        self.keeps_gaps = keeps_gaps

    def numbers_in(self, row: Row) -> list[str]:
        return [row.cells[j] for j in self.numeric if j < len(row.cells) and not is_missing(row.cells[j])]

    def is_data(self, row: Row) -> bool:
        fits = self.keeps_gaps or len(joined_labels(row.cells)) == self.width or len(row.cells) == self.width
        return (
            fits and len(row.cells) >= self.width and bool(cells := self.numbers_in(row)) and all(map(is_number, cells))
        )

    def is_units(self, row: Row) -> bool:
        """No numbers, and mostly words or the dash that stands for no unit."""
        cells = [row.cells[j] for j in self.numeric if j < len(row.cells)]
        n_units = sum(cell == "-" or _is_word(cell) for cell in cells)
        return 2 * n_units >= len(self.numeric) and not any(map(is_number, cells))

    def fits_header(self, row: Row) -> bool:
        spare = len(row.cells) - self.width
        return (
            spare == 0
            or (spare > 0 and self.keeps_gaps)
            or (spare == -1 and self.may_lack_a_name and len(row.cells) > 1)
        )


def _uncommented(row: Row) -> Row:
    first = row.cells[0]
    is_mark = row.is_comment and (first.startswith("#") or first[1:2] in (" ", "/")) and len(first) > 1
    return row._replace(cells=[COMMENT.sub("", first, 1), *row.cells[1:]]) if is_mark else row


def _header_position(rows: list[Row], shape: _Shape, wanted: Sequence[str]) -> int | None:
    first_data = next((i for i, row in enumerate(rows) if shape.is_data(row) and not row.is_comment), len(rows))

    def merit(i: int) -> tuple:
        row = rows[i]
        n_words = len({cell for cell in row.cells if _is_word(cell)})
        is_all_words = not any(map(is_number, shape.numbers_in(row)))
        is_plausible = (
            i < first_data
            and 2 * sum(map(bool, row.cells)) >= shape.width
            and any(map(_is_word, shape.numbers_in(row)))
        )
        n_matched = n_named(row.cells, wanted)
        return (
            n_matched,
            is_plausible,
            is_all_words,
            not row.is_comment,
            n_words,
            -i if n_matched and i > first_data else i,
        )

    best = max(
        (i for i, row in enumerate(rows[: first_data + _LOOK]) if shape.fits_header(row)), key=merit, default=None
    )
    if best is not None and any(merit(best)[:2]):
        return best
    # A frame without column names is written with 0, 1, 2, … in their place.
    counted = [cell for cell in rows[0].cells if cell]
    return 0 if not rows[0].cells[0] and len(counted) > 1 and counted == list(map(str, range(len(counted)))) else None


def _skip(rows: Sequence[Row], why: str) -> None:
    if rows:
        warn(f"line {listing(row.line for row in rows)} of the table is left out, as {why}")


def _is_footnote(row: Row, above: Row, shape: _Shape) -> bool:
    first, is_ragged = row.cells[0], len(row.cells) != shape.raw_width
    if _SUMMARY.fullmatch(first):
        return True
    if shape.is_data(row) or not _is_word(first):
        return False
    is_apart, is_prose = row.line > above.line + 1, ": " in first + " " or len(first) > 40
    if any(map(is_number, row.cells)):
        return is_ragged and (is_apart or is_prose)
    return is_ragged or is_apart or is_prose


def _evened(row: Row, width: int, keeps_gaps: bool) -> Row:
    cells = row.cells if keeps_gaps else joined_labels(row.cells)
    if _filled(cells) > width or (len(cells) < width and not keeps_gaps):
        mend = (
            "quote any cell that holds the delimiter"
            if keeps_gaps
            else "write NA for a gap, and quote labels with spaces"
        )
        raise ValueError(f"line {row.line} has {len(row.cells)} cells and the table has {width} columns: {mend}")
    return row._replace(cells=(cells + [""] * width)[:width])


def find_layout(rows: list[Row], keeps_gaps: bool, wanted: Sequence[str]) -> Layout:
    shape, header = _Shape(rows, keeps_gaps), None
    if not any(shape.is_data(row) for row in rows if not row.is_comment):  # labels such as #1, #2
        rows = [row._replace(is_comment=False) if shape.is_data(row) else row for row in rows]
    position = _header_position(rows, shape, wanted)
    if position is None:
        start = next(
            (
                i
                for i, row in enumerate(rows)
                if not row.is_comment
                and any(map(is_number, shape.numbers_in(row)))
                and (keeps_gaps or shape.is_data(row) or is_number(row.cells[0]))
            ),
            0,
        )
        width = max(shape.width, len(rows[start].cells) * keeps_gaps)
    else:
        start, header = position + 1, _uncommented(rows[position]).cells
        header = [""] * (shape.width - len(header)) + header
        width = len(header)
        if any(map(is_number, shape.numbers_in(rows[position]))) and not n_named(header, wanted):
            warn(f"line {rows[position].line} of the table is taken as the header, though it holds numbers")
    _skip(
        [row for row in rows[: position or start * (position is None)] if shape.is_data(row) and not row.is_comment],
        "it is above the header",
    )
    _skip([row for row in rows[start:] if row.is_comment and shape.is_data(_uncommented(row))], "a comment")
    body = [row for row in rows[start:] if not row.is_comment]
    if header and body and shape.is_units(body[0]):
        _skip([body.pop(0)], "units or a second header")
    if header:
        names = list(map(folded, header))
        _skip(
            again := [row for row in body if row.cells[-1:] == header[-1:] and list(map(folded, row.cells)) == names],
            "a repeated header",
        )
        body = [row for row in body if row not in again] if again else body
    if not body:
        raise ValueError("it has no rows of data")
    end = len(body)
    while end > 1 and _is_footnote(body[end - 1], body[end - 2], shape):
        end -= 1
    _skip(body[end:], "a footnote or a total")
    return Layout(header, [row if len(row.cells) == width else _evened(row, width, keeps_gaps) for row in body[:end]])
