"""The options with which a user says how a table is to be read."""

import re
from typing import NamedTuple

from fastboot.reading.cells import COMMA, POINT, is_number

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": POINT, "comma": COMMA}


class Condition(NamedTuple):
    """A rule that keeps the rows with one of the values in the column or, if it is negated, all the other rows."""

    column: str
    values: tuple[str, ...]
    is_negated: bool = False


class Dialect(NamedTuple):
    """The user's options for one table. Whatever is None is detected from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header: int | None = None  # The header's line, or 0 if there is none.
    skip: int = 0
    table: int | None = None  # Which of the tables stacked in the file to read, from 1.
    lines: tuple[int, int | None] | None = None  # The first and the last line to read.
    footer: int | None = None  # How many rows at the foot are summaries.
    missing: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()

    @property
    def first_line(self) -> int:
        """The first line to read, counted from 1."""
        return max(self.skip + 1, self.header or 1, self.lines[0] if self.lines else 1)

    @property
    def last_line(self) -> int | None:
        """The last line to read, or None to read to the end."""
        return self.lines[1] if self.lines else None

    @property
    def gap_words(self) -> frozenset[str]:
        """The user's words for a gap, in lower case. Numbers such as -999 are left out, as they match by value."""
        return frozenset(word.strip().casefold() for word in self.missing if not is_number(word.strip()))


def named_mark(marks: dict[str, str], text: str) -> str:
    """Return the delimiter or decimal mark that `text` gives, by its name or as the character itself."""
    if (mark := marks.get(text.lower(), text.replace("\\t", "\t"))) not in marks.values():
        raise ValueError(f"must be one of {', '.join(marks)}, not {text!r}")
    return mark


def line_range(text: str) -> tuple[int, int | None]:
    """Read a range of lines such as "5-20", or "5-", whose last line is then None."""
    if match := re.fullmatch(r"(\d*)\s*(?:[-–:]|\.\.)\s*(\d*)", text.strip()):
        first = int(match[1] or 1)
        last = int(match[2]) if match[2] else None
        if first >= 1 and (last is None or last >= first):
            return first, last
    raise ValueError(f"must be the first and last line, counting from 1, such as 5-20 or 5-, not {text!r}")


def condition(text: str) -> Condition:
    """Read a condition such as "run=2" or "run!=2"."""
    if not (match := re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)) or match[1][-1] in "<>":
        raise ValueError(f"must be COL=VALUE or COL!=VALUE, not {text!r}")
    return Condition(match[1].strip(), (match[3].strip(),), match[2] == "!=")
