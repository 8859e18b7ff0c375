"""The step that reads the rows of one sheet from an .xlsx workbook."""

import contextlib
import io
import re
import threading
import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from fastboot._errors import listing
from fastboot._spelling import Placeholder, argument
from fastboot.reading.cells import Stored, Uncalculated
from fastboot.reading.source import Row, Warn

_MAX_UNPACKED_BYTES = 1_000_000_000
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_FILTERS = threading.RLock()  # Threads that overlap in `catch_warnings` would restore each other's filters.


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    """Silence openpyxl's warnings within this block, and turn its errors into a ValueError."""
    try:
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Its warnings are about styles.
            yield
    except Exception as error:  # openpyxl raises many kinds of error.
        raise ValueError(f"it cannot be read as an .xlsx workbook ({error}): save it as CSV or .xlsx") from None


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value).strip()


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs record them wrongly.
    return sheet.iter_rows()


class _Book:
    """An open workbook, which knows whether it has formulas and whether their stored results may be stale."""

    def __init__(self, data: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB")
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            self.has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "worksheets/" in name)
            # openpyxl reports this setting as true where it is absent.
            self.is_stale = any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts if "workbook" in name)
        self.data = data
        self.sheets = self._sheets(data_only=True)

    def _sheets(self, data_only: bool) -> list[Any]:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self.data), read_only=True, data_only=data_only).worksheets

    def _formulas(self, index: int, n_rows: int) -> dict[tuple[int, int], str]:
        """Return the text of a sheet's formulas, by row and column from 0."""
        from openpyxl.utils import range_boundaries

        found: dict[tuple[int, int], str] = {}
        for row in _cells(self._sheets(data_only=False)[index]) if self.has_formulas else ():
            for cell in (cell for cell in row if cell.data_type == "f"):
                # An array formula is written in the first of its cells only.
                left, top, right, bottom = range_boundaries(getattr(cell.value, "ref", cell.coordinate))
                text = str(getattr(cell.value, "text", cell.value))
                found |= {(i, j): text for i in range(top - 1, min(bottom, n_rows)) for j in range(left - 1, right)}
        return found

    def rows(self, index: int) -> tuple[list[list[str]], list[int]]:
        """Return the cells of a sheet, and the lines in which a formula's result of zero is taken on trust."""
        rows, empty_results = [], set()
        for i, cells in enumerate(_cells(self.sheets[index])):
            rows.append([_cell_text(cell.value) for cell in cells])
            empty_results |= {(i, j) for j, cell in enumerate(cells) if cell.data_type == "str"}
        formulas = self._formulas(index, len(rows))
        zeros = defaultdict(list)  # For each column, the rows whose formula has a result of 0 that may be stale.
        n_results = Counter[int]()
        for (i, j), formula in formulas.items():
            rows[i] += [""] * (j + 1 - len(rows[i]))
            if not rows[i][j] and (i, j) not in empty_results:
                rows[i][j] = Uncalculated(formula)
            elif self.is_stale and rows[i][j] == "0":
                zeros[j].append(i)
            else:
                n_results[j] += 1
        # XlsxWriter stores 0 unless it is given the result, so a zero is believed only among results.
        trusted = []
        for j, found in zeros.items():
            if n_results[j] >= len(found):
                trusted += [i + 1 for i in found]
            else:
                for i in found:
                    rows[i][j] = Uncalculated(formulas[i, j])
        return rows, sorted(set(trusted))


def _sheet_index(wanted: str, names: list[str]) -> int:
    """Find a sheet by its exact name, then in any case, then by its number from 1."""
    numbers = [str(number + 1) for number in range(len(names))]
    for keys, key in (names, wanted), ([name.casefold() for name in names], wanted.casefold()), (numbers, wanted):
        if key in keys:
            return keys.index(key)
    raise ValueError(f"it has no sheet {wanted!r}; the sheets are {listing(names)}")


def workbook_rows(data: bytes, wanted: str | None, warn: Warn) -> list[Row]:
    """Return the rows of the sheet that is wanted, or else of the first visible sheet that holds a table."""
    with _reading():
        book = _Book(data)
    names = [sheet.title for sheet in book.sheets]
    visible = [index for index, sheet in enumerate(book.sheets) if sheet.sheet_state == "visible"]
    for index in [_sheet_index(wanted, names)] if wanted else visible:
        with _reading():
            rows, trusted = book.rows(index)
        if wanted or sum(any(char.isdigit() for char in "".join(row)) for row in rows) > 1:
            break
    else:
        raise ValueError(f"no sheet holds a table; the sheets are {listing(names)}")
    if len(names) > 1 and not wanted:
        option = argument("sheet", Placeholder("NAME"))
        warn("uncertain-reading", f"reading the sheet {names[index]!r}; {option} picks another of {listing(names)}")
    if trusted:
        warn(
            "uncertain-reading",
            f"a formula gives 0 in line {listing(trusted)} of a workbook that is yet to be calculated: "
            "if that is not its result, recalculate the workbook in a spreadsheet program and save it",
        )
    width = max(map(len, rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in enumerate(rows, 1) if any(cells)]
