"""How a message names an argument: as a keyword in Python, and as a flag on the command line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A spelling takes the name of an argument, followed by its value if the message gives one.
Spelling = Callable[..., str]


class Placeholder(str):
    """A word such as N that stands for a value of the user's choice. It is written without quotes."""

    def __repr__(self) -> str:
        return str(self)


def as_keyword(name: str, *value: object) -> str:
    """Return an argument as a Python program writes it, such as `keep` or `scheme='wild'`."""
    return f"{name}={value[0]!r}" if value else name


_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


def argument(name: str, *value: object) -> str:
    """Return the name of an argument, with any value, as the user would have to write it."""
    return _SPELLING.get()(name, *value)


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    """Make the messages that are written within this block name their arguments by `spelling`."""
    token = _SPELLING.set(spelling)
    try:
        yield
    finally:
        _SPELLING.reset(token)
