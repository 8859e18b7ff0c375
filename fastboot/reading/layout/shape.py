"""What the rows of data in a table look like, going by most of them."""

import re
from collections.abc import Sequence

from fastboot.reading.cells import is_missing, is_number
from fastboot.reading.records import commonest
from fastboot.reading.source import MAX_COLUMNS, Row
from fastboot.reading.splitting import joined_labels

LOOK = 300  # A table is judged by samples of about this many rows.


def filled(cells: Sequence[str]) -> int:
    """Return a row's width without the empty cells at its end."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1]), 0)


def is_word(cell: str) -> bool:
    """Say whether a cell is neither a number nor a gap."""
    return not is_number(cell) and not is_missing(cell)


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number, perhaps with a mark or a unit attached, as in 1.5* or <0.1."""
    return is_number(cell) or bool(re.match(r"[-−+<>~(]?\d+[.,]\d+(?![\d,]*-)", cell))


def is_numeric(cells: Sequence[str]) -> bool:
    """Say whether a column has at least as many numbers as words, going by cells that are spread over it."""
    present = [cell for cell in cells[:: 1 + len(cells) // (10 * LOOK)] if not is_missing(cell)]
    if len(present) < LOOK < len(cells) // 10:  # The column is mostly gaps, so the sample found too little.
        present = [cell for cell in filter(None, cells) if not is_missing(cell)][: 10 * LOOK]
    return 2 * sum(map(is_number, present)) >= len(present) > 0


class Shape:
    """The width of most rows of data and their numeric columns, by which other rows are judged."""

    def __init__(self, rows: list[Row], keeps_gaps: bool) -> None:
        sample = [row for row in rows[:LOOK] + rows[LOOK :: 1 + len(rows) // LOOK] if any(map(is_number, row.cells))]
        if not sample:
            raise ValueError("it holds no numbers" if rows else "it is empty")
        cells = [row.cells for row in sample if not row.is_comment] or [row.cells for row in sample]
        self.width = commonest(map(filled, cells))[0]
        self.raw_width = commonest(map(len, cells))[0]  # This also counts empty cells at the end.
        if self.width > MAX_COLUMNS:
            raise ValueError(f"it is above the limit of {MAX_COLUMNS:,} columns")
        columns = list(zip(*(row[: self.width] for row in cells if len(row) >= self.width), strict=True))
        self.numeric = [j for j, column in enumerate(columns) if is_numeric(column)]
        first = list(columns[0][:LOOK])
        is_counted = first[:3] == ["1", "2", "3"] and not keeps_gaps
        # R writes no name above its row names.
        self.may_lack_a_name = len(set(first)) == len(first) and (0 not in self.numeric or is_counted)
        self.keeps_gaps = keeps_gaps

    def numbers_in(self, row: Row) -> list[str]:
        """Return a row's cells in the numeric columns, without the gaps."""
        return [row.cells[j] for j in self.numeric if j < len(row.cells) and not is_missing(row.cells[j])]

    def is_data(self, row: Row) -> bool:
        """Say whether a row is wide enough, and has numbers but no words in the numeric columns."""
        fits = self.keeps_gaps or len(joined_labels(row.cells)) == self.width or len(row.cells) == self.width
        return (
            fits and len(row.cells) >= self.width and bool(cells := self.numbers_in(row)) and all(map(is_number, cells))
        )

    def is_units(self, row: Row) -> bool:
        """Say whether a row has no numbers in the numeric columns, but mostly words or the dash for no unit."""
        cells = [row.cells[j] for j in self.numeric if j < len(row.cells)]
        n_units = sum(cell == "-" or is_word(cell) for cell in cells)
        return 2 * n_units >= len(self.numeric) and not any(map(looks_numeric, cells))

    def fits_header(self, row: Row) -> bool:
        """Say whether a row has the right number of cells to name the columns."""
        spare = len(row.cells) - self.width
        return (
            spare == 0
            or (spare > 0 and self.keeps_gaps)
            or (spare == -1 and self.may_lack_a_name and len(row.cells) > 1)
        )
