"""The step that splits lines into rows of cells once the delimiter is known, minding quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from fastboot.reading.cells import is_number, with_gaps
from fastboot.reading.source import Row, Warn

Lines = list[tuple[int, str]]  # Each line comes with its number in the file, from 1.

# This matches the mark that starts a comment, but not a spreadsheet's #N/A or #REF!.
COMMENT = re.compile(r"\s*(#+(?!N/A|[¡¿]?[A-ZА-Я/0]+[!?])|%+|!|//)\s*")
_RULE = re.compile(r"(?=[-=_+:|\s]*$).*(---|===|___).*")
_QUOTED_OR_COMMENT = re.compile(r'"[^"]*"|(?<=\s)(#(?!N/A|[A-Z/0]+[!?])|%|!|//)')
_MOST_LINES = 1000  # The search for the end of a quoted cell gives up after this many lines.


class Way(NamedTuple):
    """One way of splitting a line into cells."""

    how: str | Callable[[str], list[str]]  # This is a delimiter, or a function that splits at whitespace.
    comment_after: int | None = None  # A comment may follow this many cells.
    gap_words: frozenset[str] = frozenset()

    def cells(self, text: str) -> list[str]:
        """Split one line, without regard to the lines around it."""
        if callable(self.how):
            return with_gaps(self.how(text), self.gap_words)
        cells = next(csv.reader([text[:100_000]], delimiter=self.how, skipinitialspace=True), [])
        return with_gaps([cell.strip() for cell in cells], self.gap_words)

    def uncommented(self, text: str) -> str:
        """Return a line without any comment that follows its cells."""
        for match in _QUOTED_OR_COMMENT.finditer(text) if self.comment_after is not None else ():
            # Between commas, a % is likelier to be a unit.
            is_mark = match[1] and (match[1] != "%" or self.how not in (",", ";", "|"))
            if is_mark and len(self.cells(before := text[: match.start()].rstrip())) >= (self.comment_after or 1):
                return before
        return text


def commonest(widths: Iterable[int]) -> tuple[int, int]:
    """Return the commonest width, the larger on a tie, and how often it occurs."""
    return max(Counter(widths).items(), key=lambda pair: pair[::-1])


def is_blank(text: str) -> bool:
    """Say whether a line is empty, or is only a rule such as -----."""
    return not text.strip() or bool(_RULE.fullmatch(text))


def whole_records(lines: Lines, delimiters: str) -> Lines:
    """Drop blank lines, and join the lines of each quoted cell, whichever of the delimiters is in use."""
    closed = r'"(?:[^"]|"")*+"'
    opens = re.compile(rf'(?<![^{delimiters}])(?:{closed}|("(?! )))')
    closes = re.compile(rf'(?:[^"]|"")*+"(?![^{delimiters}])')
    records, position = [], 0
    while position < len(lines):
        line, text = lines[position]
        position += 1
        while '"' in text and not COMMENT.match(text) and any(opens.findall(text)):
            following = range(position, min(position + _MOST_LINES, len(lines)))
            end = next((i for i in following if '"' in lines[i][1].replace('""', "")), None)
            if end is None or not closes.match(lines[end][1]):
                break
            text = "\n".join([text, *(part for _, part in lines[position : end + 1])])
            position = end + 1
        if not is_blank(text):
            records.append((line, text))
    return records


def _check_quotes(row: Row, texts: list[str], way: Way, width: int, warn: Warn) -> None:
    """Refuse or warn of a quoted cell that spans lines, if it may be rows that a stray quotation mark swallowed."""
    delimiter = str(way.how)
    fault = ValueError(f"line {row.line}: a quotation mark is not closed")
    try:
        list(csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        if "end of data" in str(error) or any(
            re.search(rf"{re.escape(delimiter)}\s*[-+]?\d.*\n", cell) for cell in row.cells
        ):
            raise fault from None
    bare = [way.cells(text.replace('"', "")) for text in texts if text.strip()]
    if all(len(cells) == width and any(map(is_number, cells)) for cells in bare):
        if len(row.cells) != width:
            raise fault
        warn(
            "uncertain-reading",
            f"lines {row.line} to {row.line + row.n_lines - 1} of the table are read as one row, since a quoted cell "
            "spans them: if they are rows of their own, remove the quotation marks",
        )


def _delimited(lines: Lines, way: Way, warn: Warn) -> list[Row]:
    """Split lines at a delimiter, as the `csv` module does, and keep comments as rows that are marked so."""
    rows, comments, spanning = [], [], []
    record: Lines = []

    def texts() -> Iterator[str]:
        """Feed the reader, which asks for a line only when it needs one, so `record` is empty outside quotes."""
        for line, text in lines:
            if not record:
                if is_blank(text):
                    continue
                if COMMENT.match(text):
                    comments.append(Row(line, way.cells(text), True))
                    continue
                text = text.strip().strip("|") if way.how == "|" and text.lstrip()[:1] == "|" else text
                text = way.uncommented(text) if way.comment_after and text.count('"') % 2 == 0 else text
            record.append((line, text))
            yield text + "\n"

    try:
        for raw in csv.reader(texts(), delimiter=str(way.how), skipinitialspace=True):
            if any(cells := [cell.strip() for cell in raw]):
                rows.append(Row(record[0][0], with_gaps(cells, way.gap_words), False, len(record)))
                if len(record) > 1 and any(text.strip() for _, text in record[1:]):
                    spanning.append((rows[-1], [text + "\n" for _, text in record]))
            record.clear()
    except csv.Error as error:
        cause = "a quotation mark is not closed" if len(record) > 1 else error
        raise ValueError(f"line {record[0][0]}: {cause}") from None
    width = commonest(len(row.cells) for row in rows if row.n_lines == 1 or row is rows[0])[0] if spanning else 0
    for row, parts in spanning:
        _check_quotes(row, parts, way, width, warn)
    return sorted(rows + comments) if comments else rows


def split_records(lines: Lines, way: Way, warn: Warn) -> list[Row]:
    """Return the rows of these lines, including the comments but not the blank lines."""
    if isinstance(way.how, str):
        return _delimited(lines, way, warn)
    rows = []
    for line, text in whole_records(lines, r"\s"):
        if COMMENT.match(text):
            rows.append(Row(line, way.cells(re.sub(r"^\s*([#%!]+|//)\s+", "#", text)), True))
        elif any(cells := way.cells(way.uncommented(text))):
            rows.append(Row(line, cells, False, 1 + text.count("\n")))
    return rows
