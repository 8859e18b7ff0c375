"""The entry point, which runs a command and turns its errors and warnings into lines on standard error."""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from fastboot._errors import FastbootWarning
from fastboot._spelling import spelled_by
from fastboot.cli.arguments import parse
from fastboot.cli.output import check_destinations
from fastboot.output.tables import printable


def _say(kind: str, message: object) -> None:
    """Print one line on standard error, such as "fastboot: error: …"."""
    print(f"fastboot: {kind}: {printable(str(message))}", file=sys.stderr)


@contextlib.contextmanager
def _showing_warnings() -> Iterator[None]:
    """Show each distinct warning once within this block, as one line, wherever it is raised."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say("warning", message)

    with warnings.catch_warnings(action="always", category=FastbootWarning):
        warnings.showwarning = show
        yield


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return its exit status.

    The status is 0 on success, 2 for bad input, 130 after Ctrl-C, and 141 if the output's pipe was closed.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args, spelling = parse(argv)
    try:
        with spelled_by(spelling), _showing_warnings():
            check_destinations(args)
            args.run(args)
            sys.stdout.flush()
    except BrokenPipeError:  # A program such as `head` has stopped reading the output.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("interrupted", "the same command resumes the run" if getattr(args, "checkpoint", None) else "no result")
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except (ValueError, ImportError, MemoryError) as error:
        _say("error", str(error) or "out of memory")
        return 2
    return 0


def program() -> None:
    """Run the command that the process was started with, and exit with its status."""
    gc.freeze()  # This spares a short run the garbage collector's passes over everything that was imported.
    sys.exit(main())
