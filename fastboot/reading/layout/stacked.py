"""The search for several tables in one file, each under its own header, and the choice among them."""

import re
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

from fastboot._errors import listing
from fastboot._spelling import Placeholder, argument
from fastboot.reading.cells import is_number
from fastboot.reading.layout.header import uncommented
from fastboot.reading.layout.shape import filled, is_word, looks_numeric
from fastboot.reading.names import n_named, one_line
from fastboot.reading.source import Row, Warn
from fastboot.reading.splitting import Split, joined_labels

_MEASURED = re.compile(r"[-+<>~]?\s*\d+\s*[%*]?")


class _Head(NamedTuple):
    """A header with numbers below it. `top` and `first_data` are positions in the file's list of rows."""

    top: int
    first_data: int
    names: list[str]
    width: int
    numeric: list[int]


class _StackedTable(NamedTuple):
    """One of the tables in a file. As text, it is described as messages list it."""

    rows: list[Row]  # These start with any title.
    head: _Head
    title: str
    n_data: int  # This counts the rows of data among the first ten below the header.
    is_repeat: bool  # It has the same header as the table above, with no title between.

    def __str__(self) -> str:
        names = listing(map(one_line, filter(None, self.head.names)), 4)
        title = f"{self.title!r}: " if self.title else ""
        return f"lines {self.rows[0].line}-{self.rows[-1].line} ({title}{names})"


class _TableFinder:
    """The search for headers among a file's rows, and for the tables that they start."""

    def __init__(self, split: Split) -> None:
        self.rows, self.keeps_gaps = split.rows, split.keeps_gaps

    def _cells(self, row: Row, width: int) -> list[str]:
        return row.cells if self.keeps_gaps or len(row.cells) <= width else joined_labels(row.cells)

    def _is_apart(self, i: int) -> bool:
        """Say whether an empty line stands above row `i`."""
        return i > 0 and self.rows[i].is_apart_from(self.rows[i - 1])

    def _is_names(self, i: int) -> bool:
        """Say whether row `i` has words, and nothing that looks like a measurement."""
        cells = self.rows[i].cells
        return not any(looks_numeric(cell) or _MEASURED.fullmatch(cell) for cell in cells) and any(map(is_word, cells))

    def _is_data(self, row: Row, head: _Head) -> bool:
        """Say whether a row has numbers, and no words, in the numeric columns under this header."""
        cells = self._cells(row, head.width)
        found = [cells[j] for j in head.numeric if j < len(cells)]
        fits = len(cells) == head.width or self.keeps_gaps
        return fits and not row.is_comment and any(map(is_number, found)) and not any(map(is_word, found))

    def _head_above(self, i: int) -> _Head | None:
        """Return the header whose first row of data is row `i`, or None if it has none."""
        found = None
        for top in range(i - 1, max(i - 4, -1), -1):
            row = self.rows[top]
            names = uncommented(row).cells
            cells = self._cells(self.rows[i], len(names))
            numeric = [j for j, cell in enumerate(cells) if is_number(cell)]
            n_words = sum(is_word(names[j]) for j in numeric if j < len(names))
            fits = len(names) >= filled(cells) if self.keeps_gaps else len(names) == len(cells)
            is_title = filled(names) <= 1 < filled(cells)
            if not self._is_names(top) or not fits or is_title or 2 * n_words < len(numeric):
                if found or not self._is_names(top):
                    break
            # Above a header's last row, only its other rows count, and units are never the only ones.
            elif not found or (self.keeps_gaps and not row.is_comment and not self._is_apart(top + 1)):
                found = _Head(top, i, names, len(cells), numeric)
        return found

    def heads(self) -> list[_Head]:
        """Return every header that stands above a run of rows with numbers."""
        has_numbers = [not row.is_comment and any(map(is_number, row.cells)) for row in self.rows]
        starts = [i for i in range(1, len(has_numbers)) if has_numbers[i] and not has_numbers[i - 1]]
        return [head for i in starts if (head := self._head_above(i))]

    def _title_start(self, head: _Head, above: _Head) -> int:
        """Return the row at which a table starts: the first of its title, or else its header."""
        start = head.top
        while start > above.first_data + 1 and not self._is_data(self.rows[start - 1], above):
            start -= 1
        # A title such as "Run,2" passes for data, but stands apart from it.
        is_set_off = start > above.first_data + 1 and self._is_apart(start - 1) and not self._is_apart(start)
        if is_set_off and filled(self.rows[start - 1].cells) < filled(self.rows[above.first_data].cells):
            start -= 1
        return start

    def tables(self) -> list[_StackedTable]:
        """Return the file's tables, or an empty list if it has fewer than two headers."""
        heads, starts, repeats = list[_Head](), [], []
        for head in self.heads():
            start = self._title_start(head, heads[-1]) if heads else 0
            is_same = bool(heads) and head.names == heads[-1].names
            if heads and not is_same:
                # It may be a row with faults, or a comment, in the midst of a table.
                words = [name for name in head.names if name]
                is_related = bool(set(words) & set(heads[-1].names))
                is_set_off = start < head.top or self._is_apart(head.top) or head.width != heads[-1].width
                if not (is_related if self.rows[head.top].is_comment else is_set_off or is_related):
                    continue
                if not is_related and len(set(words)) < len(words):
                    continue
            heads.append(head)
            starts.append(start)
            repeats.append(is_same and start == head.top)
        if len(heads) < 2:
            return []
        if not all(repeats[1:]):  # Among distinct tables, a header that is only repeated starts no new one.
            own = [not is_repeat for is_repeat in repeats]
            heads = list(compress(heads, own))
            starts = list(compress(starts, own))
            repeats = [False] * len(heads)
        tables = []
        for head, (start, stop), is_repeat in zip(heads, pairwise([*starts, len(self.rows)]), repeats, strict=True):
            nearest = max((i for i in range(start, head.top) if self._is_apart(i)), default=start)
            title = " ".join(filter(None, uncommented(self.rows[nearest]).cells)) if start < head.top else ""
            n_data = sum(self._is_data(row, head) for row in self.rows[head.first_data : stop][:10])
            tables.append(_StackedTable(self.rows[start:stop], head, one_line(title)[:40], n_data, is_repeat))
        return tables


def _is_note(table: _StackedTable, main: _StackedTable) -> bool:
    """Say whether a table only gives settings or results beside the main one: a list of values, or a single row."""
    width, main_width = filled(table.head.names), filled(main.head.names)
    if table is main or table.head.names == main.head.names:
        return False
    if width == main_width and table.head.top > main.head.top:
        return False
    is_list = len(table.head.numeric) == 1 and (width < main_width or len(main.head.numeric) > 1)
    return is_list or table.n_data == 1 < main.n_data


def _only_candidate(tables: list[_StackedTable], wanted: Sequence[str]) -> _StackedTable | None:
    """Return the only table that can be meant, going by the wanted names or else by the others being notes."""
    counts = [
        max(n_named(row.cells, wanted) for row in table.rows[: len(table.rows) - table.n_data] or table.rows)
        for table in tables
    ]
    if max(counts) and counts.count(max(counts)) == 1:
        chosen = tables[counts.index(max(counts))]
        # A later table of the same width may be meant to carry on from it.
        later = tables[counts.index(max(counts)) + 1 :]
        return None if any(filled(each.head.names) == filled(chosen.head.names) for each in later) else chosen
    main = max(tables, key=lambda table: (table.n_data > 1, len(table.head.numeric), table.n_data))
    return main if all(table is main or _is_note(table, main) for table in tables) else None


def one_table(split: Split, number: int | None, wanted: Sequence[str], header_line: int | None, warn: Warn) -> Split:
    """Return the rows of the table with this number, or of the only one that can be meant."""
    tables = _TableFinder(split).tables()
    listed = listing((f"{count}) {table}" for count, table in enumerate(tables, 1)), 12, "; ")
    if number is not None and not 1 <= number <= max(len(tables), 1):
        held = f"{len(tables)} tables: {listed}" if tables else "one table"
        raise ValueError(f"{argument('table', number)}: it holds {held}")
    if not tables or (number is None and all(table.is_repeat for table in tables[1:])):
        return split
    chosen = tables[number - 1] if number else tables[0] if header_line else _only_candidate(tables, wanted)
    by_number = argument("table", Placeholder("N"))
    if chosen is None:
        by_lines = argument("lines", "FIRST-LAST")
        raise ValueError(f"it holds {len(tables)} tables: {listed}. Choose one with {by_number} or {by_lines}")
    if number is None:
        others = listing((f"{count}) {each}" for count, each in enumerate(tables, 1) if each is not chosen), 12, "; ")
        warn(
            "lines-left-out",
            f"reading only the table from line {chosen.rows[0].line}; {by_number} picks another of {others}",
        )
    return split._replace(rows=chosen.rows)
