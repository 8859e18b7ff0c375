"""A table's header and rows, without its titles, comments and footnotes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from fastboot._errors import listing
from fastboot._spelling import argument
from fastboot.reading.cells import is_missing, is_number
from fastboot.reading.layout.header import header_position, is_merged, merged_names, uncommented
from fastboot.reading.layout.shape import Shape, filled, is_word, looks_numeric
from fastboot.reading.layout.summaries import SUMMARY_WORD
from fastboot.reading.names import n_named, one_line
from fastboot.reading.source import Row, Warn
from fastboot.reading.splitting import Split, joined_labels


class Layout(NamedTuple):
    """A table's header and its cells by column, with their places in the file."""

    header: list[str] | None
    aliases: list[list[str]]  # A header in two rows gives these other names for the columns.
    positions: list[int]  # Each column's number in the file, from 1.
    lines: Sequence[int]  # Each row's line in the file, from 1.
    columns: list[Sequence[str]]
    breaks: set[int]  # These rows stand below an empty line.
    delimiter: str | None


def _warn_of_skipped(rows: Sequence[Row], why: str, warn: Warn) -> None:
    """Give notice that these rows, if there are any, are left out. `why` says what they were taken for."""
    if rows:
        noun = "lines" if len(rows) > 1 else "line"
        warn("lines-left-out", f"left out as {why}: {noun} {listing(row.line for row in rows)} of the table")


def _is_footnote(row: Row, above: Row, shape: Shape) -> bool:
    """Say whether a row at the foot is a footnote. One that could be data is left for its values to decide."""
    first = row.cells[0]
    is_ragged = len(row.cells) != shape.raw_width
    is_apart = row.is_apart_from(above)
    if shape.is_data(row) or not is_word(first):
        return False
    is_prose = ": " in first + " " or len(first) > 40
    is_summary = bool(SUMMARY_WORD.fullmatch(first))
    if any(map(is_number, row.cells)):
        return is_ragged and (is_apart or is_prose or is_summary)
    return is_ragged or is_apart or is_prose or is_summary


def _evened(row: Row, width: int, keeps_gaps: bool) -> Row:
    """Pad or trim a row to the table's width, or raise ValueError if its cells cannot be matched to the columns."""
    cells = row.cells if keeps_gaps else joined_labels(row.cells)
    if filled(cells) > width or (len(cells) < width and not keeps_gaps):
        remedy = (
            "quote any cell that holds the delimiter"
            if keeps_gaps
            else "write NA for a gap, and quote labels with spaces"
        )
        raise ValueError(f"line {row.line} has {len(row.cells)} cells and the table has {width} columns: {remedy}")
    return row._replace(cells=(cells + [""] * width)[:width])


def _first_data(rows: list[Row], shape: Shape) -> int:
    """Return the row at which a table without a header starts. That row may have gaps or faults."""
    for position, row in enumerate(rows):
        is_no_title = shape.keeps_gaps or shape.is_data(row) or is_number(row.cells[0])
        cells = [row.cells[j] for j in shape.numeric if j < len(row.cells) and row.cells[j]]
        if not row.is_comment and is_no_title and any(looks_numeric(cell) or is_missing(cell) for cell in cells):
            return position
    return 0


def _body(rows: list[Row], heads: list[list[str]], shape: Shape, warn: Warn) -> list[Row]:
    """Return the data among the rows below any header. `heads` are the header's rows."""
    _warn_of_skipped([row for row in rows if row.is_comment and shape.is_data(uncommented(row))], "a comment", warn)
    body = [row for row in rows if not row.is_comment]
    if heads:
        if body and shape.is_units(body[0]):
            _warn_of_skipped([body.pop(0)], "units or a second header", warn)
        _warn_of_skipped([row for row in body if row.cells in heads], "a repeated header", warn)
        body = [row for row in body if row.cells not in heads]
    if not body:
        raise ValueError("it has no rows of data")
    end = len(body)
    while end > 1 and _is_footnote(body[end - 1], body[end - 2], shape):
        end -= 1
    _warn_of_skipped(body[end:], "a footnote or a summary", warn)
    return body[:end]


def without_margins(split: Split) -> tuple[Split, list[int] | None]:
    """Drop a spreadsheet's columns that are empty throughout, and return the others' numbers in the file too.

    In place of those numbers there is None if the rows were left as they are.
    """
    rows = split.rows
    if not split.keeps_gaps or not rows or (split.delimiter and any(row.cells[0] for row in rows)):
        return split, None
    used = sorted({j for row in rows for j, cell in enumerate(row.cells) if cell})
    rows = [row._replace(cells=[row.cells[j] for j in used if j < len(row.cells)]) for row in rows]
    return split._replace(rows=rows), [j + 1 for j in used]


def _header(rows: list[Row], position: int, shape: Shape, warn: Warn) -> tuple[range, list[str], list[list[str]]]:
    """Return the positions of the header's one or two rows, the columns' names, and their aliases."""
    for top in position, position - 1:
        if 0 <= top < len(rows) - 1 and is_merged(rows[top], rows[top + 1], shape):
            return range(top, top + 2), *merged_names(rows[top], rows[top + 1])
    header = uncommented(rows[position]).cells
    if len(header) < shape.width:
        warn(
            "uncertain-reading",
            f"the header has {len(header)} names for {shape.width} columns, and is taken to name the last",
        )
    elif shape.keeps_gaps and "" in header[1 : shape.width] and header[0] and len(rows) > position + 2:
        below, next_below = rows[position + 1 : position + 3]
        if not below.cells[0] and next_below.cells[0] and shape.is_data(below):
            remedy = f"if it names the columns, give {argument('header', below.line)}"
            warn("uncertain-reading", f"line {below.line} of the table is read as data; {remedy}")
    return range(position, position + 1), [""] * (shape.width - len(header)) + header, []


def find_layout(
    split: Split, positions: list[int] | None, wanted: Sequence[str], header_line: int | None, warn: Warn
) -> Layout:
    """Find the header and the data among the rows. `header_line` is 0 for no header, and None to look for one."""
    rows, keeps_gaps = split.rows, split.keeps_gaps
    if header_line and (not rows or rows[0].line != header_line):
        raise ValueError(f"{argument('header', header_line)}: that line is empty or missing")
    shape = Shape(rows[1:] if header_line else rows, keeps_gaps)
    if not any(shape.is_data(row) for row in rows if not row.is_comment):  # Labels such as #1 and #2 are no comments.
        rows = [row._replace(is_comment=False) if shape.is_data(row) else row for row in rows]
    position = 0 if header_line else None
    if header_line is None:
        position = header_position(rows, shape, wanted)
    header, aliases, heads = None, list[list[str]](), []
    if position is None:
        start = _first_data(rows, shape)
        width = max(shape.width, len(rows[start].cells)) if keeps_gaps else shape.width
        if start and not (above := rows[start - 1]).is_comment and filled(above.cells) > 1:
            _warn_of_skipped(
                [above], f"a title, since its {filled(above.cells)} cells do not name the {width} columns", warn
            )
    else:
        taken, header, aliases = _header(rows, position, shape, warn)
        start = taken.stop
        width = len(header)
        heads = [header, *(rows[i].cells for i in taken)]
        if any(map(is_number, shape.numbers_in(rows[start - 1]))) and not (header_line or n_named(header, wanted)):
            warn(
                "uncertain-reading",
                f"line {rows[position].line} of the table is taken as the header, though it holds numbers",
            )
        earlier = [row for row in rows[: taken.start] if shape.is_data(row) and not row.is_comment]
        _warn_of_skipped(earlier, "data above the header", warn)
    body = _body(rows[start:], heads, shape, warn)
    cells = ((row if len(row.cells) == width else _evened(row, width, keeps_gaps)).cells for row in body)
    set_off = {row.line for above, row in pairwise(rows) if row.is_apart_from(above)}
    known = positions or [0]
    return Layout(
        header=header and [one_line(name) for name in header],
        aliases=aliases,
        positions=[*(positions or ()), *range(known[-1] + 1, known[-1] + 1 + width)][:width],
        lines=[row.line for row in body],
        columns=list(zip(*cells, strict=True)),
        breaks={i for i, row in enumerate(body) if i and row.line in set_off},
        delimiter=split.delimiter,
    )
