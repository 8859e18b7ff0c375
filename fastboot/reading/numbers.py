"""A table's columns as numbers, under the decimal mark that its cells prove."""

import contextlib
import functools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastboot._types import Array
from fastboot.reading.bulk import PlainCells
from fastboot.reading.cells import COMMA, POINT, Reading, is_missing, is_number, proven_mark, read_number
from fastboot.reading.dialect import Dialect
from fastboot.reading.layout.shape import is_numeric

_SIMPLE = {mark: re.compile(rf"[-+{mark}\deE]*", re.ASCII) for mark in (POINT, COMMA)}
_TWO_POINTS = re.compile(r"\.\d{3}\.\d")


class Parsed(NamedTuple):
    """One column as numbers, with any uncertainties and the rows that could not be read with certainty."""

    values: Array  # A gap or a fault is NaN.
    u: Array | None
    faults: Sequence[int] = ()  # These rows hold neither a number nor a gap.
    ambiguous: Sequence[int] = ()  # These rows hold cells like 1,234, whose mark was taken as the decimal one.


class Numbers:
    """A table's columns, each of which is converted to numbers when it is first asked for."""

    def __init__(self, columns: list[Sequence[str]], delimiter: str | None, dialect: Dialect) -> None:
        self.columns = columns
        self.delimiter = delimiter
        self.decimal = dialect.decimal
        codes = (read_number(word.strip(), POINT) or read_number(word.strip(), COMMA) for word in dialect.missing)
        self._gap_codes = [code.value for code in codes if code]
        self._parsed: dict[int, Parsed] = {}
        self._proofs: dict[int, set[tuple[str, bool]]] = {}

    @functools.cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return [j for j, cells in enumerate(self.columns) if isinstance(cells, PlainCells) or is_numeric(cells)]

    @functools.cached_property
    def _has_other_marks(self) -> bool:
        """Whether any number has a comma or two points, so that a single point need not be the decimal mark."""
        texts = (" ".join(self.columns[j]) for j in self.numeric if not isinstance(self.columns[j], PlainCells))
        return any(COMMA in text or _TWO_POINTS.search(text) for text in texts)

    def _proven(self, j: int) -> set[tuple[str, bool]]:
        """Return what the cells of column `j` prove about the decimal mark, as `proven_mark` gives it."""
        if j not in self._proofs:
            self._proofs[j] = set(filter(None, map(proven_mark, set(self.columns[j]))))
        return self._proofs[j]

    def _has_bare_cells(self, j: int) -> bool:
        """Say whether column `j` has any number without a point."""
        return any(POINT not in cell and is_number(cell) for cell in self.columns[j])

    def _mark_in_doubt(self, written: str, j: int) -> str | None:
        """Return the decimal mark for a cell such as 1,234, which has the mark `written` and stands in column `j`.

        The column's other cells decide, and then the rest of the table. If neither does, return None.
        """
        if written == POINT and not self._has_other_marks and self.delimiter != ";":
            return POINT
        proofs = set().union(*map(self._proven, self.numeric))
        marks = {mark for mark, _ in self._proven(j) or proofs}
        if not marks:
            # Semicolons go with decimal commas, and 510 beside 1.020 is then how thousands are written.
            return POINT if written == POINT and not (self.delimiter == ";" and self._has_bare_cells(j)) else None
        # The written mark is dropped as a thousands separator only if some other cell proves that it is used so.
        mark = marks.pop()
        return mark if not marks and (mark == written or (mark, True) in proofs) else None

    def _simple(self, j: int) -> Array | None:
        """Return the values of a column of simple numbers whose decimal mark is beyond doubt, or else None."""
        cells = self.columns[j]
        is_settled = self.decimal == POINT or (not self.decimal and not self._has_other_marks)
        if isinstance(cells, PlainCells) and is_settled:
            return cells.values
        text = "".join(cells)
        mark = COMMA if COMMA in text else POINT
        if not _SIMPLE[mark].fullmatch(text) or (mark in text and self.decimal not in (None, mark)):
            return None
        is_settled = bool(self.decimal) or mark not in text or (is_settled and mark == POINT and self.delimiter != ";")
        with contextlib.suppress(ValueError):
            values = np.array([float(cell.replace(COMMA, POINT) or "nan") for cell in cells])
            if not np.isinf(values).any() and (is_settled or any(map(proven_mark, cells))):
                return values
        return None

    def _cell_by_cell(self, j: int) -> Parsed:
        """Convert a column that may hold uncertainties, grouped thousands, faults or ambiguous cells."""
        cells = self.columns[j]
        mark_in_doubt = functools.cache(self._mark_in_doubt)

        @functools.lru_cache(1 << 12, typed=True)
        def read(cell: str) -> tuple[Reading | None, bool]:
            readings = {mark: read_number(cell, mark) for mark in self.decimal or (POINT, COMMA)}
            if len({reading[:2] for reading in readings.values() if reading}) < 2:
                return next(filter(None, readings.values()), None), False
            written = COMMA if COMMA in cell else POINT
            mark = mark_in_doubt(written, j)
            return readings[mark or written], mark is None

        values, u = np.full((2, len(cells)), np.nan)
        faults, ambiguous = [], []
        for row, cell in enumerate(cells):
            reading, is_ambiguous = read(cell)
            if reading and math.isfinite(reading.value + (reading.u or 0.0)):
                values[row] = reading.value
                u[row] = math.nan if reading.u is None else reading.u
            elif not is_missing(cell):
                faults.append(row)
            if is_ambiguous:
                ambiguous.append(row)
        return Parsed(values, u if np.isfinite(u).any() else None, faults, ambiguous)

    def parsed(self, j: int) -> Parsed:
        """Return column `j` as numbers. A value that the user has declared to mean a gap becomes NaN."""
        if j not in self._parsed:
            values = self._simple(j)
            found = self._cell_by_cell(j) if values is None else Parsed(values, None)
            if self._gap_codes:
                found = found._replace(values=np.where(np.isin(found.values, self._gap_codes), np.nan, found.values))
            self._parsed[j] = found
        return self._parsed[j]

    def suspect_row(self, j: int) -> int | None:
        """Return the row of a cell like 1.020 that may mean a thousand and twenty, or None.

        Such a cell is suspect if those without a point in its column are far larger, like 510.
        """
        values = np.abs(self.parsed(j).values[:1000])
        is_whole, is_broken = values == np.round(values), values % 1 > 0
        if self.decimal or self.delimiter in (";", None) or not is_broken.any() or not (values[is_whole] >= 100).any():
            return None
        if values[is_broken].min() < 1 or values[is_whole].max() > 999 or values[is_broken].max() >= 100:
            return None
        is_proven = any(proven_mark(cell) for each in self.numeric for cell in self.columns[each][-300:])
        return None if is_proven or self._proven(j) or not self._has_bare_cells(j) else int(is_broken.argmax())
