"""The library's errors, its warning class, and helpers for their messages."""

import importlib
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any


class FastbootWarning(UserWarning):
    """A result was produced, but there is reason to doubt it, or something to know about how it was reached."""

    code: str = ""  #: The kind of warning, such as "few-rows". docs/cautions.md lists them all.


class ConvergenceError(ValueError):
    """A nonlinear fit found no minimum."""


class FileFormatError(ValueError):
    """A saved result or checkpoint is damaged, foreign, or from a newer release."""


class UnavailableError(ValueError, AttributeError):
    """This result cannot give the quantity asked for. `hasattr` is False for it."""


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """Return the items as text for a message, cut short if there are more than `most`."""
    names = [str(item) for item in items]
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def names_where(names: Sequence[str], flags: Any, most: int = 8) -> str:
    """Return the `listing` of the names whose flag is true, which is empty if there is none."""
    return listing((name for name, is_named in zip(names, flags, strict=True) if is_named), most)


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a module that only one of the extras installs, or raise an ImportError that names the extra."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(f"this needs {package}, fastboot's '{extra}' extra: pip install {package}") from error
