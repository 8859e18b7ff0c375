"""The fast path: a long table whose rows are all like its first, read in blocks by NumPy's parser.

The careful path, which looks at every cell, lays out the top of the file. If anything lower down would need its special
treatment, the attempt ends, and the careful path reads the whole file.
"""

import csv
import functools
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import filterfalse, islice
from typing import Any, BinaryIO

import numpy as np

from fastboot._types import Array
from fastboot.cautions.caution import warn
from fastboot.reading.cells import COMMA, PLAIN, POINT, is_missing, is_spreadsheet_error, proven_mark, with_gaps
from fastboot.reading.dialect import Dialect
from fastboot.reading.layout.body import Layout
from fastboot.reading.layout.shape import LOOK
from fastboot.reading.layout.summaries import FOOT
from fastboot.reading.source import Opener, Warn

HEAD_LINES = 1000
BLOCK_BYTES = 1 << 18
_TAIL = LOOK + FOOT  # The text of this many last rows is kept, for the search for summaries.
# This matches a line that starts as a comment or with a bar, or one that may end in a comment.
_SPECIAL = re.compile(r"\n[^\S\n]*([#%!|]|//)|\d\s+([#%!]|//)")


class _NotClean(ValueError):
    """The table holds something that only the careful path can read."""


class PlainCells(Sequence[str]):
    """A column of plain numbers and gaps. Its text is read again from the file only if it is asked for."""

    def __init__(self, values: Array, tail: Sequence[str], read: Callable[[], tuple[str, ...]]) -> None:
        self.values = values
        self._tail = tail
        self._read = functools.cache(read)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._read())

    def __getitem__(self, rows: Any) -> Any:
        chosen = range(len(self))[rows]
        start = len(self) - len(self._tail)
        if isinstance(chosen, int):
            return self._tail[chosen - start] if chosen >= start else self._read()[chosen]
        return tuple(self[row] for row in chosen)


def taken(column: Sequence[str], rows: Array) -> Sequence[str]:
    """Return the cells of a column in these rows. A plain column stays plain, so its text is not read."""

    def read() -> tuple[str, ...]:
        return tuple(map(tuple(column).__getitem__, rows.tolist()))

    return PlainCells(column.values[rows], (), read) if isinstance(column, PlainCells) else read()


def _whole_lines(stream: BinaryIO) -> Iterator[bytes]:
    """Yield the rest of a file in blocks that each end with a line."""
    while piece := stream.read(BLOCK_BYTES):
        yield piece + stream.readline()


class _BulkRows:
    """The rows of data, from a given byte of the file on."""

    def __init__(self, reopen: Opener, offset: int, top: Layout, plain: list[int], dialect: Dialect) -> None:
        self.reopen = reopen
        self.offset = offset
        self.delimiter = str(top.delimiter)
        self.gap_words = dialect.gap_words
        self.plain = plain  # These columns hold only plain numbers and gaps.
        self.width = len(top.columns)
        self.dtype = np.dtype([(str(j), float if j in plain else object) for j in range(self.width)])

    def most_rows(self) -> int:
        """Count the lines, which bounds the number of rows."""
        with self.reopen() as stream:
            stream.seek(self.offset)
            return 1 + sum(
                int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n"))) for piece in _whole_lines(stream)
            )

    def blocks(self) -> Iterator[tuple[str, list[str]]]:
        """Yield each block as one text and as lines. Empty lines may come only at the end of the file."""
        has_ended = False
        with self.reopen() as stream:
            stream.seek(self.offset)
            for piece in _whole_lines(stream):
                whole = piece.decode("utf-8-sig" if stream.tell() == len(piece) else "utf-8")
                whole = whole.replace("\r\n", "\n") if "\r" in whole else whole
                text = whole.rstrip("\n")
                if (text and has_ended) or any(char in text for char in "\r\x00\x1a\ufeff"):
                    raise _NotClean
                has_ended = not text or len(whole) > len(text) + 1
                if text:
                    yield text, text.split("\n")

    def cells(self, lines: Sequence[str]) -> list[Sequence[str]]:
        """Return the cells of these lines by column, as the careful path would split them."""
        if self.delimiter == " ":
            rows = [line.split() for line in lines]
        else:
            rows = list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
        if len(rows) != len(lines) or set(map(len, rows)) != {self.width}:
            raise _NotClean
        return [self._tidied(column) for column in zip(*rows, strict=True)]

    def _tidied(self, cells: Any) -> list[str]:
        return with_gaps(list(map(str.strip, cells)), self.gap_words)

    def _by_numpy(self, text: str, lines: list[str]) -> list[Any] | None:
        """Return a block's columns, or None if NumPy refuses it or might read it differently from the careful path."""
        if '"' in text:
            self.cells(lines[-1:])  # This raises if a quoted cell runs on into the next block.
            if ' "' in text:
                return None
        delimiter = None if self.delimiter == " " else self.delimiter
        try:
            block = np.loadtxt(lines, self.dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if len(block) != len(lines) or not all(np.isfinite(block[str(j)]).all() for j in self.plain):
            return None
        return [block[str(j)] if j in self.plain else self._tidied(block[str(j)].tolist()) for j in range(self.width)]

    def _with_gaps(self, lines: list[str]) -> list[Any]:
        """Return the columns of a block that NumPy could not read, as happens when it has gaps."""
        columns: list[Any] = self.cells(lines)
        for j in self.plain:
            odd = set(filterfalse(PLAIN.fullmatch, columns[j]))
            if not all(map(is_missing, odd)) or any(map(is_spreadsheet_error, odd)):
                raise _NotClean
            columns[j] = np.array([np.nan if cell in odd else float(cell) for cell in columns[j]])
        gaps = np.isnan(values := np.array([columns[j] for j in self.plain]))
        if gaps.all(axis=0).any() or np.isinf(values).any():  # A row without numbers may be a title or a footnote.
            raise _NotClean
        return columns

    def _text(self, j: int, stamp: int) -> tuple[str, ...]:
        """Read the text of column `j` from the file again, which must still have the same `stamp`."""
        parts, digest = [], 0
        for text, lines in self.blocks():
            parts.append(self.cells(lines)[j])
            digest = hash((digest, len(text), lines[0], lines[-1]))
        if digest != stamp:
            raise ValueError("the table changed while it was being read")
        return tuple(cell for part in parts for cell in part)

    def columns(self) -> list[Sequence[str]]:
        """Read all the rows, and return the columns. Those of plain numbers are `PlainCells`."""
        n_most = self.most_rows()
        n = 0
        stamp = 0  # This hash of the blocks shows whether the file has changed when its text is read again.
        found: list[Any] = [np.empty(n_most) if j in self.plain else [] for j in range(self.width)]
        tail = deque[str](maxlen=_TAIL)
        for text, lines in self.blocks():
            is_quoted_oddly = '"' in text and self.delimiter == " "
            if is_quoted_oddly or (any(mark in text for mark in "#%!/|") and _SPECIAL.search("\n" + text)):
                raise _NotClean
            for j, part in enumerate(self._by_numpy(text, lines) or self._with_gaps(lines)):
                found[j][n : n + len(lines)] = part
            n += len(lines)
            stamp = hash((stamp, len(text), lines[0], lines[-1]))
            tail.extend(lines[-_TAIL:])
        ends = self.cells(tail)
        if any(is_missing(ends[j][-1]) for j in self.plain[:1]):  # The careful path may see a footnote there.
            raise _NotClean
        return [
            PlainCells(column[:n], ends[j], functools.partial(self._text, j, stamp)) if j in self.plain else column
            for j, column in enumerate(found)
        ]


def _is_plain(cells: Sequence[str], top: Layout, dialect: Dialect) -> bool:
    """Say whether the cells are all gaps or numbers that NumPy would read as the careful path does."""
    present = [cell for cell in cells if not is_missing(cell)]
    if not present or not all(map(PLAIN.fullmatch, present)) or dialect.decimal == COMMA:
        return False
    # Between semicolons, a point may set off thousands.
    return top.delimiter != ";" or dialect.decimal == POINT or any(proven_mark(cell) for cell in present)


def read_in_bulk(reopen: Opener, dialect: Dialect, lay_out: Callable[[bytes, Warn], Layout]) -> Layout | None:
    """Read a long and clean table. For any other, return None and give no notice. `lay_out` is the careful path."""
    is_utf8 = (dialect.encoding or "utf8").lower().replace("-", "").replace("_", "") in ("utf8", "utf8sig")
    if not is_utf8 or dialect.table or dialect.last_line:
        return None
    with reopen() as stream:
        head = list(islice(stream, dialect.first_line + HEAD_LINES))
        is_long = bool(stream.read(1))
    held: list[Callable[[], None]] = []  # Notices wait here, since after a failure the careful path gives its own.
    try:
        data = b"".join(head)
        if not is_long or "\x00" in data.decode() or data.count(b"\r") != data.count(b"\r\n"):
            return None
        top = lay_out(data, lambda *notice: held.append(functools.partial(warn, *notice)))
        first, width = top.lines[0], len(top.columns)
        plain = [j for j, cells in enumerate(top.columns) if _is_plain(cells, top, dialect)]
        is_even = list(top.lines) == list(range(first, len(head) + 1)) and len(top.lines) > HEAD_LINES // 2
        if not is_even or not plain or top.positions[-1] != width or (top.delimiter == " " and len(plain) < width):
            return None
        body = _BulkRows(reopen, sum(map(len, head[: first - 1])), top, plain, dialect)
        columns = body.columns()
    except (ValueError, csv.Error):
        return None
    for give_notice in held:
        give_notice()
    return top._replace(lines=range(first, first + len(columns[0])), columns=columns)
