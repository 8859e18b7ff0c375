"""How one cell is read: as a gap, or as a number with any uncertainty, under either decimal mark."""

import functools
import re
from decimal import Decimal
from typing import NamedTuple

POINT, COMMA = ".", ","
PLUS_MINUS = r"(?:±|\+/?[-−])"
PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)  # Every program reads these numbers alike.
_SIMPLE = re.compile(r"-?\d+([.,]\d+)?", re.ASCII)
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-nan",
    "null",
    "none",
    "#n/a",
    "<na>",
    "-",
    "--",
    "---",
    "?",
    ".",
    "nd",
    "n.d.",
}
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#NV|#N/[BD]|Err:\d{3}")  # Such as #DIV/0!, in any language.
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒－", "-")
    | dict.fromkeys("\xa0\u202f\u2009", " ")
    | {"\u200b": None, "’": "'"}
    | dict(zip("０１２３４５６７８９．＋", "0123456789.+", strict=True))
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")


class Stored(str):
    """A number that a workbook stores as one, so that its decimal mark is beyond doubt."""


class Uncalculated(str):
    """A workbook's formula without a result. It stands where a number would."""


class Gap(str):
    """A word that the user has declared to mean a gap."""


class Reading(NamedTuple):
    """The number in a cell, and any uncertainty that was written with it."""

    value: float
    u: float | None
    is_grouped: bool  # Whether the other mark stands between its thousands.


@functools.cache
def _patterns(mark: str) -> list[re.Pattern[str]]:
    """Return a pattern for each way of writing a number and its uncertainty with this decimal mark."""
    point = re.escape(mark)
    other = COMMA if mark == POINT else POINT
    whole = "|".join([*(rf"[1-9]\d{{0,2}}(?:{re.escape(gap)}\d{{3}})+" for gap in (other, " ", "'")), r"\d+"])
    digits = rf"(?:(?:{whole})(?:{point}\d{'*' if mark == POINT else '+'})?|{point}\d+)"
    power = r"(?:[eEdD]| ?[×x*·] ?10\^)(?P<{}>[-+]?\d{{1,3}})".format
    value, spread = rf"(?P<value>[-+]?{digits})", rf"(?P<u>{digits})"
    forms = [
        rf"{value}(?:{power('own')})?(?: *{PLUS_MINUS} *{spread}(?:{power('of_u')})?)?",  # 1.2e3 ± 4e1
        rf"{value} ?\((?P<last>{digits})\)(?:{power('shared')})?",  # 1.20(4)e3
        rf"{value}{power('shared')} ?\((?P<last>\d+)\)",  # 1.20e3(4)
        rf"\( *{value} *{PLUS_MINUS} *{spread} *\)(?:{power('shared')})?",  # (1.20 ± 0.04)e3
    ]
    return [re.compile(form, re.ASCII) for form in forms]


def _tidied(cell: str) -> str:
    """Replace typographic signs, spaces and superscript powers of ten by their ASCII forms."""
    cell = cell.translate(_SIGNS).strip()
    return re.sub("(?<=10)[⁰¹²³⁴-⁹⁻⁺]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), cell)


def is_spreadsheet_error(cell: str) -> bool:
    """Say whether a cell is a spreadsheet's error, such as #DIV/0!."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Say whether a cell is a gap: empty, a word such as NA, a spreadsheet's error, or one of the user's words."""
    return isinstance(cell, Gap) or (len(cell) < 8 and _tidied(cell).lower() in _MISSING) or is_spreadsheet_error(cell)


def with_gaps(cells: list[str], words: frozenset[str]) -> list[str]:
    """Mark as a `Gap` each cell that is one of the user's `words`, which are in lower case."""
    return [Gap(cell) if cell.casefold() in words else cell for cell in cells] if words else cells


@functools.lru_cache(maxsize=1 << 10)
def last_place(cell: str) -> float:
    """Return the value of one unit in a number's last digit, taking its last point or comma as the decimal mark."""
    match = re.search(r"((?:[\d.,']| (?=\d))+)(?:(?:[eEdD]| ?[×x*·] ?10\^)([-+]?\d{1,3}))?", _tidied(cell))
    digits, power = match.groups("0") if match else ("", "0")
    _, *parts = re.split("[.,]", digits)
    return float(f"1e{int(power) - len(parts[-1] if parts else '')}")


def read_number(cell: str, mark: str) -> Reading | None:
    """Return the number in a cell, or None if the cell is no number with this decimal mark."""
    if isinstance(cell, Stored):
        return Reading(float(cell), None, False)
    text = cell if cell.isascii() else _tidied(cell)
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _patterns(mark))), None)
    if match is None:
        return None
    parts = {name: part for name, part in match.groupdict().items() if part}
    other = COMMA if mark == POINT else POINT

    def number(name: str, power: object) -> Decimal:
        plain = re.sub(f"[{other} ']", "", parts[name]).replace(mark, ".")
        return Decimal(f"{plain}e{power}")

    shared = parts.get("shared", 0)
    value = number("value", parts.get("own", shared))
    u = None
    if "u" in parts:
        u = number("u", parts.get("of_u", shared))
    elif "last" in parts:  # 0.76(3) counts in the last digit, and 12.3(1.2) in the value's units.
        u = number("last", shared if mark in parts["last"] else value.as_tuple().exponent)
    return Reading(float(value), None if u is None else float(u), other in text)


@functools.lru_cache(maxsize=1 << 16, typed=True)
def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark, or a formula that stands in place of one."""
    return bool(
        isinstance(cell, Uncalculated)
        or _SIMPLE.fullmatch(cell)
        or read_number(str(cell), POINT)
        or read_number(str(cell), COMMA)
    )


def proven_mark(cell: str) -> tuple[str, bool] | None:
    """Return the only decimal mark with which a cell is a number, and whether its thousands are grouped.

    Return None if the cell is a number with both marks, as 1,234 is, or with neither.
    """
    if (POINT not in cell and COMMA not in cell) or isinstance(cell, Stored):
        return None
    readings = [(mark, reading.is_grouped) for mark in (POINT, COMMA) if (reading := read_number(cell, mark))]
    return readings[0] if len(readings) == 1 else None
