"""`read_table`, which offers the command line's reader to Python programs."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fastboot import _checks
from fastboot._errors import listing
from fastboot._types import Array, FilePath
from fastboot.cautions.caution import warn
from fastboot.reading.cells import is_missing, is_spreadsheet_error
from fastboot.reading.dialect import DECIMALS, DELIMITERS, Condition, Dialect, condition, line_range, named_mark
from fastboot.reading.names import find_column
from fastboot.reading.sheet import Sheet
from fastboot.reading.steps import read_sheet

_T = TypeVar("_T")
_LABEL = re.compile(r"\d+[a-z'′]{1,2}|[A-Za-z]+[-_]?\d+[a-z]?")


# Users' pickles of what `read_table` returned hold this name and this module, so neither may change.
class _Columns(dict[str, Array]):
    """A dict that also finds a column by its name in another case or spacing, or by another row of its header."""

    aliases: Sequence[Sequence[str]] = ()

    def __missing__(self, asked: Any) -> Array:
        names = list(self)
        rows = [row for row in self.aliases if len(row) == len(names)]
        try:
            if not isinstance(asked, str) or asked.strip().isdecimal():
                raise ValueError(f"there is no column {asked!r}. The columns are: {listing(names, 60)}")
            return self[names[find_column(asked, names, range(1, len(names) + 1), rows)]]
        except ValueError as error:
            raise KeyError(str(error)) from None


def _converted(name: str, value: Any, convert: Callable[[str], _T]) -> _T:
    """Convert an argument from its text, as its flag would be, and name the argument in any error."""
    try:
        return convert(str(value))
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None


def _conditions(where: Any) -> tuple[Condition, ...]:
    """Read the argument `where`, which is a mapping, or one or more texts such as "run=2"."""
    if not isinstance(where, Mapping):
        return tuple(_converted("where", text, condition) for text in _checks.one_or_more(where))
    found = tuple(Condition(str(key), tuple(map(str, _checks.one_or_more(where[key])))) for key in where)
    if empty := [each.column for each in found if not each.values]:
        raise ValueError(f"where gives no value for {listing(empty)}")
    return found


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    """Say whether to return a column as numbers. One that has only gaps counts as numbers."""
    if column not in sheet.numeric_columns():
        return all(map(is_missing, sheet.cells[column]))
    # Labels such as 1, 2, 3a, 3b are mostly numbers, and must not stand in the way of the other columns.
    rows = sheet.faults(column)
    if rows and all(_LABEL.fullmatch(sheet.cells[column][row]) for row in rows):
        place, cell = sheet.place(rows[0], column), sheet.cells[column][rows[0]]
        warn("uncertain-reading", f"{place} holds {cell!r}, so that column is read as text")
        return False
    return True


def _values(sheet: Sheet, column: int) -> tuple[Array, Array | None]:
    """Return a column as numbers with any uncertainties, or as text with None."""
    sheet.refuse_formulas(column)
    if not _holds_numbers(sheet, column):
        return np.array(list(map(str, sheet.cells[column])), object), None
    _, values, u = sheet.numbers(column)
    gaps = () if sheet.is_plain(column) else np.flatnonzero(np.isnan(values)).tolist()
    if errors := [row for row in gaps if is_spreadsheet_error(sheet.cells[column][row])]:
        places = (f"{sheet.place(row, column)}: {sheet.cells[column][row]}" for row in errors)
        warn("uncertain-reading", f"a spreadsheet's errors are read as gaps: {listing(places, 5, '; ')}")
    return values, u


def _columns_of(sheet: Sheet, asked: list[str]) -> _Columns:
    """Return the columns that were asked for, or all of them, each under a distinct name."""
    chosen = list(dict.fromkeys(map(sheet.find, asked))) or range(len(sheet.cells))
    titles = [sheet.title(j) for j in chosen]
    table = _Columns()
    origins: list[int | None] = []  # Each entry's column in the sheet, or None for uncertainties.
    for j, title in zip(chosen, titles, strict=True):
        name = title if titles.count(title) == 1 else f"{title} (column {sheet.positions[j]})"
        try:
            table[name], u = _values(sheet, j)
        except ValueError as error:
            remedy = "" if asked else ". If that column is not needed, name the others in columns="
            raise ValueError(f"{error}{remedy}") from None
        origins.append(j)
        if u is not None:
            u_name = f"u({name})"
            table[f"{u_name} (column {sheet.positions[j]})" if u_name in titles else u_name] = u
            origins.append(None)
    table.aliases = [["" if j is None else row[j] for j in origins] for row in sheet.aliases]
    return table


def read_table(
    path: FilePath,
    *,
    columns: str | int | Iterable[str | int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    skip: int = 0,
    table: int | None = None,
    lines: str | tuple[int, int | None] | None = None,
    footer: int | None = None,
    missing: str | float | Iterable[str | float] = (),
    where: Mapping[str, Any] | str | Iterable[str] = (),
) -> dict[str, Array]:
    """Read a CSV, TSV, whitespace-separated or .xlsx table as the command line does.

    An option that is left as None is detected from the file.

    Parameters
    ----------
    path : the file, or "-" for standard input.
    columns : the columns to read, by name or by number from 1; by default all.
    delimiter : "comma", "semicolon", "tab", "bar" or "space", or that character.
    decimal : "point" or "comma", or that character.
    encoding : the encoding of a text file, such as "utf-8" or "cp1250".
    sheet : the sheet of a workbook, by name or else by number from 1.
    header : the line that names the columns, from 1; 0 for none.
    skip : how many lines to ignore at the top.
    table : which of the tables stacked in the file to read, from 1.
    lines : the first and last line to read, from 1, as (5, 20) or "5-20".
    footer : how many rows at the foot are summaries; 0 reads all as data.
    missing : more words or numbers that stand for a gap.
    where : keep the rows that have these values, as {"run": 2, "type": ["Blank", "Std"]}, "run=2" or "run!=2".

    Returns
    -------
    A dict of arrays by column name: floats with NaN for gaps, or strings for a column of text. Where the column `y`
    has cells like 0.76(3), their uncertainties follow it as the column `u(y)`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shifts.csv")
    ...     _ = path.write_text("Run 4\\nname;x;y\\na;1,5;0,76(3)\\nb;NA;0,81(12)\\n")
    ...     {name: column.tolist() for name, column in read_table(path).items()}
    {'name': ['a', 'b'], 'x': [1.5, nan], 'y': [0.76, 0.81], 'u(y)': [0.03, 0.12]}
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not {type(path).__name__}")
    if isinstance(lines, tuple | list) and len(lines) == 2:
        lines = "-".join("" if end is None else str(end) for end in lines)
    dialect = Dialect(
        encoding=encoding,
        delimiter=None if delimiter is None else _converted("delimiter", delimiter, partial(named_mark, DELIMITERS)),
        decimal=None if decimal is None else _converted("decimal", decimal, partial(named_mark, DECIMALS)),
        sheet=None if sheet is None else str(sheet),
        header=None if header is None else _checks.whole_number(header, "header", 0),
        skip=_checks.whole_number(skip, "skip", 0),
        table=None if table is None else _checks.whole_number(table, "table", 1),
        lines=None if lines is None else _converted("lines", lines, line_range),
        footer=None if footer is None else _checks.whole_number(footer, "footer", 0),
        missing=() if missing is None else tuple(map(str, _checks.one_or_more(missing))),
        where=() if where is None else _conditions(where),
    )
    asked = [] if columns is None else list(map(str, _checks.one_or_more(columns)))
    name = os.path.expanduser(os.fsdecode(path))
    return _columns_of(read_sheet(name, asked, dialect, least_columns=1), asked)
