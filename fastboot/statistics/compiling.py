"""Compiles a user's statistic, and keeps the compilation for as long as nothing that it reads has changed."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fastboot.engine.snapshot import Snapshot
from fastboot.kernels.statistics import callbacks


class Compilation(NamedTuple):
    """The outcome of trying to compile a statistic."""

    compiled: callbacks.Compiled | None
    reason: str  # Why it could not be compiled, if so.
    has_jitted: bool  # Whether the user compiled some of it, which may then hold older globals than this does.


@dataclass(frozen=True)
class _CompileRequest:
    """A function to compile. Two requests are equal if the functions, and all that they read, are the same."""

    key: Any
    dtypes: tuple[str, ...]
    call: functools.partial = field(compare=False)


def _cause(error: Exception) -> str:
    """Return the first line of a compiler's error that says what is wrong."""
    text = re.sub(r"\x1b\[[0-9;]*m|Failed in \w+ mode pipeline.*", "", str(error))
    if text.strip().startswith("Untyped global name 'function'"):  # That name is the statistic itself.
        return "it is a library's function or an object that Numba does not support"
    return re.sub(r":\s*\n\s*(>>> )?", ": ", text.strip()).partition("\n")[0][:240] or type(error).__name__


@functools.lru_cache(maxsize=32)
def _compiled(request: _CompileRequest) -> tuple[callbacks.Compiled | None, str]:
    try:
        return callbacks.compiled(request.call.func, request.dtypes, request.call.args, request.call.keywords), ""
    except Exception as error:  # Numba raises errors of many kinds.
        return None, _cause(error)


def compile_statistic(function: Any, dtypes: tuple[str, ...], keywords: Mapping[str, Any]) -> Compilation:
    """Compile a function of one array of each of the `dtypes`, or find its earlier compilation."""
    snapshot = Snapshot(functools.partial(function, **keywords), for_numba=True)
    return Compilation(*_compiled(_CompileRequest(snapshot.key, dtypes, snapshot.function)), snapshot.has_jitted)
