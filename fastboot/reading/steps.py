"""The steps from a file to a sheet: rows, layout, summaries, and the rows that the user asked for."""

import functools
from collections.abc import Sequence

import numpy as np

from fastboot._errors import listing
from fastboot._spelling import argument
from fastboot._types import Array
from fastboot.cautions.caution import warn
from fastboot.reading import source
from fastboot.reading.bulk import PlainCells, read_in_bulk, taken
from fastboot.reading.cells import COMMA, POINT, is_missing, read_number, with_gaps
from fastboot.reading.dialect import Condition, Dialect
from fastboot.reading.layout.body import Layout, find_layout, without_margins
from fastboot.reading.layout.stacked import one_table
from fastboot.reading.layout.summaries import find_summaries
from fastboot.reading.names import folded
from fastboot.reading.numbers import Numbers
from fastboot.reading.records import COMMENT
from fastboot.reading.sheet import Sheet
from fastboot.reading.source import Warn, naming
from fastboot.reading.splitting import Split, split_lines
from fastboot.reading.workbook import workbook_rows


def _lay_out(dialect: Dialect, wanted: Sequence[str], least_columns: int, data: bytes, on_notice: Warn) -> Layout:
    """Find the table in a file's bytes. This is the careful path, which looks at every cell."""
    if source.is_workbook(data):
        rows = [
            row._replace(cells=with_gaps(row.cells, dialect.gap_words), is_comment=bool(COMMENT.match(row.cells[0])))
            for row in workbook_rows(data, dialect.sheet, on_notice)
            if dialect.first_line <= row.line <= (dialect.last_line or row.line)
        ]
        split = Split(rows, None)
    else:
        texts = source.text_lines(data, dialect.encoding, on_notice)
        split = split_lines(texts, dialect, wanted, least_columns, on_notice)
    if dialect.lines and not split.rows:
        asked = argument("lines", f"{dialect.lines[0]}-{dialect.lines[1] or ''}")
        raise ValueError(f"{asked}: there is nothing in those lines")
    split, positions = without_margins(one_table(split, dialect.table, wanted, dialect.header, on_notice))
    return find_layout(split, positions, wanted, dialect.header, on_notice)


def _without_empty_columns(layout: Layout) -> Layout:
    """Drop the columns that have neither a name nor any cells."""
    names = layout.header or [""] * len(layout.columns)
    used = [j for j, cells in enumerate(layout.columns) if names[j] or isinstance(cells, PlainCells) or any(cells)]
    return layout._replace(
        header=layout.header and [names[j] for j in used],
        aliases=[[row[j] for j in used] for row in layout.aliases],
        positions=[layout.positions[j] for j in used],
        columns=[layout.columns[j] for j in used],
    )


def _summary_rows(layout: Layout, dialect: Dialect) -> Sequence[int]:
    """Return the rows to leave out as summaries, and warn of those and of any that may be summaries."""
    n = len(layout.lines)
    if dialect.footer is not None:
        if not 0 <= dialect.footer < n:
            asked = argument("footer", dialect.footer)
            raise ValueError(f"{asked}: give from 0 to {n - 1}, since the table has {n} rows")
        return range(n - dialect.footer, n)
    numbers = Numbers(layout.columns, layout.delimiter, dialect)
    foot = find_summaries(layout.columns, numbers.numeric, lambda j: numbers.parsed(j).values, layout.breaks)
    no_footer = argument("footer", 0)
    if foot.summaries:
        places = listing(
            f"line {layout.lines[row]} (the {name})" if name else f"line {layout.lines[row]}"
            for row, name in foot.summaries.items()
        )
        warn("lines-left-out", f"left out as a summary of the rows above: {places}; {no_footer} reads all rows as data")
    for row, name in foot.doubts.items():
        label = next((cell for cells in layout.columns if (cell := cells[row])), "")
        grounds = f"equals the {name} of" if name else f"starts with {label[:40]!r}, but equals no statistic of"
        is_last = n - row - 1 <= len(foot.summaries) + len(foot.doubts)
        below = "" if is_last else " with all below"
        warn(
            "uncertain-reading",
            f"line {layout.lines[row]} of the table {grounds} the rows above, and is read as data: "
            f"{argument('footer', n - row)} leaves it out{below}, and {no_footer} keeps all rows",
        )
    return list(foot.summaries)


def _without_rows(layout: Layout, dropped: Sequence[int]) -> Layout:
    if not dropped:
        return layout
    rows = np.delete(np.arange(len(layout.lines)), dropped)
    is_at_foot = rows[-1] == len(rows) - 1
    lines = layout.lines[: len(rows)] if is_at_foot else [layout.lines[row] for row in rows.tolist()]
    return layout._replace(lines=lines, columns=[taken(cells, rows) for cells in layout.columns])


def _rows_with(sheet: Sheet, column: int, value: str) -> Array:
    """Return a mask of the rows with this value. Numbers match by value, and text exactly or else in any case."""
    reading = read_number(value, POINT) or read_number(value, COMMA)
    if column in sheet.numeric_columns():
        is_equal = sheet.values(column) == reading.value if reading else np.zeros(len(sheet.lines), bool)
        if is_equal.any() or (reading and sheet.is_plain(column)):
            return is_equal
    cells = sheet.cells[column]
    known = set(cells)
    same = known & {value} or {cell for cell in known if folded(cell) == folded(value)}
    if not value:
        same |= set(filter(is_missing, known))
    return np.array([cell in same for cell in cells], bool)


def _select(sheet: Sheet, conditions: Sequence[Condition]) -> None:
    """Keep the rows that have one of the values given for each column, and none of the values that are negated."""
    where = argument("where")
    allowed: dict[int, Array] = {}
    stays = np.ones(len(sheet.lines), bool)
    for asked, values, is_negated in conditions:
        column = sheet.find(asked)
        for value in values:
            if not (found := _rows_with(sheet, column, value)).any():
                known = listing(dict.fromkeys(sheet.cells[column]), 12)
                problem = f"{sheet.name}: {where}: no row has {value!r} in {sheet.title(column)!r}, which holds {known}"
                if not is_negated:
                    raise ValueError(problem)
                warn("unmatched-condition", problem)
            if is_negated:
                stays &= ~found
            else:
                allowed[column] = allowed.get(column, False) | found
    stays = np.all([stays, *allowed.values()], axis=0)
    if not stays.any():
        raise ValueError(f"{sheet.name}: no row meets all the conditions of {where}")
    sheet.keep(np.flatnonzero(stays))


def read_sheet(path: str, wanted: Sequence[str], dialect: Dialect, least_columns: int = 2) -> Sheet:
    """Read the table in a file, or in standard input if the path is "-".

    `wanted` are the columns that will be asked for, and `least_columns` is how many the table must have. Both help to
    find the delimiter and the header.
    """
    name = "standard input" if path == "-" else path
    wanted = [*wanted, *(condition.column for condition in dialect.where)]
    lay_out = functools.partial(_lay_out, dialect, wanted, least_columns)
    with naming(name):
        reopen = source.opener(path)
        layout = read_in_bulk(reopen, dialect, lay_out) or lay_out(source.read_bytes(reopen), warn)
        layout = _without_empty_columns(layout)
        sheet = Sheet(name, _without_rows(layout, _summary_rows(layout, dialect)), dialect)
    if dialect.where:
        _select(sheet, dialect.where)
    return sheet
