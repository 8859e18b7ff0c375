"""The step that finds out which delimiter is in use, and whether lines end in comments."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fastboot.reading.cells import PLUS_MINUS, is_missing, is_number, with_gaps
from fastboot.reading.dialect import Dialect
from fastboot.reading.names import n_named
from fastboot.reading.records import COMMENT, Lines, Way, commonest, is_blank, split_records, whole_records
from fastboot.reading.source import MAX_COLUMNS, Row, Warn

_QUOTED = re.compile(r'(?<!\S)"((?:[^"]|"")*)"(?!\S)')
_JOINED = re.compile(rf"(?<=[\d.])\s*({PLUS_MINUS})\s*(?=[\d.])|(?<=\d) (?=\([\d.,]+\))")
_RUN_TOGETHER = re.compile(r"[-+.,;|\seE]*\d[-+.,;|\seE\d]*")
_FIRST_CELL = re.compile(r" *(\S+(?: \S+)*) {2,}(?=\S)")
_MAY_END_IN_COMMENT = re.compile(r"\d\S*\s+(#|%|!|//)")
_SAMPLE = 150  # Each way of splitting is tried on this many lines from the top, and about as many from the rest.


class Split(NamedTuple):
    """A file's rows of cells, and the delimiter at which they were split."""

    rows: list[Row]
    delimiter: str | None  # This is " " for any whitespace, and None in a workbook.

    @property
    def keeps_gaps(self) -> bool:
        """Whether an empty cell still takes its place."""
        return self.delimiter != " "


def _words(line: str) -> list[str]:
    """Split a line at whitespace, but keep quoted text and values like 1.2 ± 0.3 whole, and drop a final comment."""

    def tidied(text: str) -> str:
        return _JOINED.sub(lambda match: match[1] or "", text)

    if '"' not in line:
        return tidied(re.sub(r"(?<=\d)\s+#\s.*", "", line)).split()
    parts = _QUOTED.split(line)
    words = []
    for bare, quoted in zip(parts[::2], [*parts[1::2], None], strict=True):
        before, n_comments = re.subn(r"(?<=\d)\s+#\s.*", "", bare)
        words += tidied(before).split()
        if n_comments or quoted is None:
            break
        words.append(quoted.replace('""', '"').strip())
    return words


def _aligned(line: str) -> list[str]:
    """Split a line whose columns are set apart by tabs or by several spaces."""
    return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]


def joined_labels(cells: list[str]) -> list[str]:
    """Join neighbouring words into one label, if the row also has numbers."""
    joined: list[str] = []
    was_word = False
    has_numbers = any(map(is_number, cells))
    for cell in cells:
        is_word = has_numbers and not is_number(cell) and not is_missing(cell)
        joined.append(f"{joined.pop()} {cell}" if is_word and was_word else cell)
        was_word = is_word
    return joined


def _labelled_words(line: str, gap_words: frozenset[str]) -> list[str]:
    """Split a line at whitespace, taking neighbouring words as one label."""
    return joined_labels(with_gaps(_words(line), gap_words))


class _SplitMerit(NamedTuple):
    """How well a way of splitting suits some lines. Earlier fields count first, and more is better."""

    is_wide_enough: bool = False
    n_names_asked_for: int = -1
    is_regular: bool = False  # There is a header, and every row is as wide as it.
    tidiness: int = 0  # This falls with the cells that hold several numbers.
    n_alike: int = 0  # This many rows have the commonest width.
    is_deliberate: bool = False  # The delimiter is a character that labels and numbers seldom hold.
    has_header: bool = False
    purity: int = 0  # This falls with the columns that hold both numbers and words.


def _trial(lines: Lines, way: Way) -> list[Row]:
    """Split lines without any notice. If their quotation marks do not pair up, ignore those."""
    try:
        return split_records(lines, way, lambda *_: None)
    except ValueError:
        return split_records([(line, text.replace('"', "")) for line, text in lines], way, lambda *_: None)


def _with_comments(lines: Lines, way: Way) -> list[Way]:
    """Return a list of the same way with comments allowed after the last column, if any line seems to have one."""
    if not any(way._replace(comment_after=1).uncommented(text) != text for _, text in lines):
        return []
    rows = [row for row in _trial(lines, way._replace(comment_after=1)) if not row.is_comment]
    widths = [len(row.cells) for row in rows if any(map(is_number, row.cells))]
    return [way._replace(comment_after=commonest(widths)[0])] if widths else []


def _merit(lines: Lines, way: Way, wanted: Sequence[str], least: int) -> _SplitMerit:
    """Judge a way of splitting on some lines, which should have the `wanted` names and at least `least` columns."""
    rows = _trial(lines, way)
    how = way.how
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    data = [row.cells for row in numeric if not row.is_comment] or [row.cells for row in numeric]
    if not data:
        return _SplitMerit()
    width, n_alike = commonest(map(len, data))
    heads = [
        row.cells
        for row in rows[:_SAMPLE]
        if len(row.cells) >= width - 1 and (isinstance(how, str) or len(row.cells) <= width)
    ]
    n_run_together = sum(bool(_RUN_TOGETHER.fullmatch(cell)) and not is_number(cell) for row in data for cell in row)
    table = [row.cells for row in rows if not row.is_comment] or data
    columns = zip(*(cells for cells in data if len(cells) == width), strict=True)
    return _SplitMerit(
        is_wide_enough=width >= max(least, 2 if isinstance(how, str) else 1),
        n_names_asked_for=max(
            (n_named(cells, wanted) for cells in heads if len(cells) >= width or len(cells) > 1), default=0
        ),
        is_regular=width > 1 and not any(map(is_number, table[0])) and all(len(cells) == width for cells in table),
        tidiness=-round(n_run_together / len(data)),
        n_alike=n_alike,
        is_deliberate=how in ("\t", ";", "|"),
        has_header=any(len(cells) == width and not any(map(is_number, cells)) for cells in heads),
        purity=-sum(len({is_number(cell) for cell in column if not is_missing(cell)}) > 1 for column in columns),
    )


def _by_alignment(lines: Lines) -> Callable[[str], list[str]]:
    """Return a function that splits at whitespace, but keeps a label such as "Run 2" whole in aligned columns.

    A number belongs to the label if it ends before the place where the second column starts.
    """
    regular = [text for _, text in lines if not COMMENT.match(text) and _aligned(text) == _words(text)]
    firsts = [_FIRST_CELL.match(text) for text in regular]
    second_column = min((first.end() for first in firsts if first), default=0) if 2 * len(regular) > len(lines) else 0

    def split(line: str) -> list[str]:
        first = _FIRST_CELL.match(line) if second_column else None
        is_label = first and first.end(1) < second_column and not is_number(first[1].split()[0]) and line[0] not in '#"'
        return [first[1], *_words(line[first.end() :])] if first and is_label else _words(line)

    return split


def split_lines(texts: list[str], dialect: Dialect, wanted: Sequence[str], least_columns: int, warn: Warn) -> Split:
    """Split lines in the way that suits them best. `wanted` are the names asked for, which help to choose it."""
    lines = list(enumerate(texts, 1))[dialect.first_line - 1 : dialect.last_line]
    delimiter = dialect.delimiter
    top = next((i for i, (_, text) in enumerate(lines) if not is_blank(text)), None)
    if top is not None and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[top][1], re.IGNORECASE)):
        delimiter = delimiter or declared[1]  # Excel names the delimiter in a first line such as sep=;
        lines = lines[top + 1 :]
    records = whole_records(lines, r"\s,;|")
    sample = records[:_SAMPLE] + records[_SAMPLE :: 1 + len(records) // _SAMPLE]
    sample = [(line, text.replace("\n", " ")) for line, text in sample]
    if any(max(len(text.split()) // 4, *map(text.count, ",;\t|")) > 2 * MAX_COLUMNS for _, text in sample):
        raise ValueError(f"it is above the limit of {MAX_COLUMNS:,} columns")
    gap_words = dialect.gap_words
    hows: list[str | Callable[[str], list[str]]]
    hows = [_words, _aligned, functools.partial(_labelled_words, gap_words=gap_words)]
    if delimiter is None:
        hows = [*(mark for mark in "\t;|," if any(mark in text for _, text in sample)), *hows]
    elif delimiter != " ":
        hows = [delimiter]
    ways = [Way(how, None, gap_words) for how in hows]
    marked = [(line, text.replace("\n", " ")) for line, text in records if _MAY_END_IN_COMMENT.search(text)]
    sample = sorted({*sample, *marked[:3]})
    ways = [each for way in ways for each in (way, *_with_comments(sample, way))]
    way = max(ways, key=lambda way: _merit(sample, way, wanted, least_columns))
    if way.how is _words:
        way = way._replace(how=_by_alignment([(line, way.uncommented(text)) for line, text in sample]))
    return Split(split_records(lines, way, warn), way.how if isinstance(way.how, str) else " ")
