"""The first step of reading, which opens a file and decodes it into lines of text."""

import codecs
import contextlib
import io
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fastboot._errors import listing
from fastboot._spelling import Placeholder, argument

Opener = Callable[[], BinaryIO]
# A function that takes a notice's code and text. Steps that may be only a trial are given one, so that their notices
# can be held back or dropped.
Warn = Callable[[str, str], None]

MAX_BYTES = 200_000_000
MAX_COLUMNS = 5_000
_STRAY = re.compile("[\udc80-\udcff]")  # This matches a byte that could not be decoded.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}


class Row(NamedTuple):
    """The cells of one row, with the line of the file on which it starts, counted from 1."""

    line: int
    cells: list[str]
    is_comment: bool = False
    n_lines: int = 1  # A row has more lines if a quoted cell spans them.

    def is_apart_from(self, above: "Row") -> bool:
        """Say whether any line, such as an empty one, lies between this row and the row above."""
        return self.line > above.line + above.n_lines


def opener(name: str) -> Opener:
    """Return a function that opens the table as often as needed. A pipe can be read only once, so it is stored."""
    path = Path(name).absolute()
    data = None
    if name == "-":
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
    elif not path.is_file():
        with open(name, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    if (path.stat().st_size if data is None else len(data)) > MAX_BYTES:
        raise ValueError(f"it is above the limit of {MAX_BYTES // 10**6} MB: load it with NumPy, pandas or Polars")
    return lambda: path.open("rb") if data is None else io.BytesIO(data)


def read_bytes(reopen: Opener) -> bytes:
    """Return the whole file, or raise ValueError if it is in a known format that cannot be read."""
    with reopen() as stream:
        data = stream.read()
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(f"it is {kind}: save it as CSV or .xlsx")
    return data


def _encoding_option() -> str:
    return argument("encoding", Placeholder("NAME"))


def _with_stray_bytes(data: bytes, warn: Warn) -> str | None:
    """Decode UTF-8 into which some Western text was pasted. Return None if a code page throughout is likelier."""
    text = data.decode("utf-8", "surrogateescape")
    runs = re.findall(r"[^\x00-\x7f]+", text)
    faulty = [run for run in runs if _STRAY.search(run)]
    # Other encodings form valid UTF-8 now and then, but seldom in whole words.
    n_valid = sum(map(len, runs)) - sum(map(len, faulty))
    if not n_valid or (n_valid < len(faulty) and not data.startswith(codecs.BOM_UTF8) and not _is_western(runs)):
        return None
    lines = [line for line, part in enumerate(_lines(text), 1) if _STRAY.search(part)]
    warn(
        "uncertain-reading",
        f"the table is UTF-8 but for stray bytes in line {listing(lines)}, which are read as cp1252; "
        f"if names look wrong, give {_encoding_option()}",
    )
    return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _is_western(runs: list[str]) -> bool:
    """Say whether the stray bytes stand alone, beside UTF-8 that no Western text would form by chance."""
    is_alone = all(len(run) == 1 for run in runs if _STRAY.search(run))
    return is_alone and any(re.search(r"[\xa0-\xff\u0391-\u03c9\u2000-\u22ff]", run) for run in runs)


def _legacy_encoding(data: bytes) -> str:
    """Return the likeliest code page. Only names and labels depend on it, since digits are the same in all."""
    from charset_normalizer import from_bytes

    unusual = b"\n".join([line for line in data[:1_000_000].splitlines() if not line.isascii()][:200])
    # A sign or an accent here and there suggests Western text, and is too little for the detector to go by.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", unusual):
        return "cp1252"
    best = from_bytes(unusual, cp_exclusion=["utf_16", "utf_16_be", "utf_16_le"]).best()
    return best.encoding if best else "latin-1"


def _decoded(data: bytes, given: str | None, warn: Warn) -> str:
    """Decode a file by the encoding `given`, or else by its byte-order mark, or else by what its bytes suggest."""
    encoding = given or next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if not encoding and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{argument('encoding', encoding)} is unknown; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if not given and encoding in (None, "utf-8-sig") and 0 not in data and (text := _with_stray_bytes(data, warn)):
            return text
        if encoding:
            raise ValueError(f"it is not valid {encoding} ({error}): give {_encoding_option()}") from None
    if 0 in data:
        raise ValueError("it is not text or an .xlsx workbook")
    encoding = _legacy_encoding(data)
    warn(
        "uncertain-reading",
        f"the table is not UTF-8, and is read as {encoding}; if names look wrong, give {_encoding_option()}",
    )
    return data.decode(encoding, errors="replace")


def _lines(text: str) -> list[str]:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def text_lines(data: bytes, encoding: str | None, warn: Warn) -> list[str]:
    """Return the lines of a text file, whatever its encoding and its line endings."""
    text = _decoded(data, encoding, warn).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"it is damaged, or not text: line {line} holds a zero byte")
    return _lines(text)


def is_workbook(data: bytes) -> bool:
    """Say whether the bytes start as a ZIP archive does, which is what an .xlsx workbook is."""
    return data.startswith(b"PK\x03\x04")


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before the message of any ValueError that is raised within this block."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
