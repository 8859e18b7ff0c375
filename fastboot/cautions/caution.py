"""`Caution`, and the ways in which one reaches the user.

A check returns a list of cautions, which is empty if all is well. Whatever computes a figure passes that list to
`warn_of`, and `keeps_cautions` then stores it in the result, which prints it.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

from fastboot._errors import FastbootWarning
from fastboot.output.record import Record

_PACKAGE = str(Path(__file__).parents[1])


class Caution(Record, saved_as="caution"):
    """A reason to doubt a figure. docs/cautions.md gives the meaning of each code, and its remedy."""

    code: str  #: The kind of caution, such as "few-rows". It stays the same in later releases.
    text: str  #: What is wrong and what to do about it, in words that may change.

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Caution(code={self.code!r}, text={self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Caution) and (self.code, self.text) == (other.code, other.text)

    def __hash__(self) -> int:
        return hash((self.code, self.text))


_IS_QUIET = ContextVar("is_quiet", default=False)
_RAISED: ContextVar[list[Caution] | None] = ContextVar("raised", default=None)


def caution(code: str, text: str) -> list[Caution]:
    """Return a list of one caution, as a check does when it finds a fault.

    The text begins in lower case and has no final full stop, like the message of any warning.
    """
    return [Caution(code=code, text=text)]


def from_notes(notes: Iterable[str]) -> list[Caution]:
    """Return the cautions of a file of format 2, which kept them as sentences without codes."""
    texts = (note.removeprefix("Caution: ").removesuffix(".") for note in notes)
    return [each for text in texts for each in caution("uncoded", text[:1].lower() + text[1:])]


def printed(cautions: Iterable[Caution]) -> list[str]:
    """Return the lines that a report prints for these cautions, without repeats."""
    return [f"Caution: {each.text}." for each in dict.fromkeys(cautions)]


def warn(code: str, text: str) -> None:
    """Raise a warning that points at the user's own line.

    Call this directly only for a notice, which says how input was read or how a run went, and which no result keeps.
    A reason to doubt a figure goes through `warn_of`.
    """
    if _IS_QUIET.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warning = FastbootWarning(text)
    warning.code = code
    warnings.warn(warning, stacklevel=level)


def warn_of(cautions: Iterable[Caution]) -> None:
    """Raise each caution as a warning, once, and note it for the result that is being made."""
    raised = _RAISED.get()
    raised = [] if raised is None else raised
    for each in cautions:
        if each not in raised:
            raised.append(each)
            warn(each.code, each.text)


class CautionLog:
    """A context that lists the cautions raised within it. Those of a log inside it stay in that inner log."""

    def __enter__(self) -> list[Caution]:
        raised: list[Caution] = []
        self._token = _RAISED.set(raised)
        return raised

    def __exit__(self, *_: object) -> None:
        _RAISED.reset(self._token)


@contextmanager
def quietly() -> Iterator[None]:
    """Raise no warning within this block, as for a refit that the user did not ask for.

    Results that are made in it still keep their cautions. Unlike `warnings.catch_warnings`, it leaves other threads
    alone.
    """
    token = _IS_QUIET.set(True)
    try:
        with CautionLog():
            yield
    finally:
        _IS_QUIET.reset(token)
