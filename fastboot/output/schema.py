"""Checks the fields of a saved record. Kernels check no bounds, so a file must pass these before it is used.

Every field must be of its annotated type. A field that is declared with `saved(form)` must also have that form,
unless it is None. A form is a kind of value from `_KINDS`, or "text", followed by the sizes of its axes:

- a number is that size, and a letter stands for the same size throughout one record;
- `*` stands for the same shape throughout one record, and `#` for the number of entries in that shape;
- `...` allows any further axes, and a form without sizes is a single number.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Callable
from typing import Any

import numpy as np

_LARGEST = 1e300
_LARGEST_COUNT = 10**15
# For each kind of value: the kind of its NumPy dtype, the test that it must pass, and that test in words.
_KINDS: dict[str, tuple[str, Callable[[Any], Any], str]] = {
    "real": ("f", lambda values: True, "real"),
    "finite": ("f", lambda values: np.abs(values) < _LARGEST, "finite"),
    "size": ("f", lambda values: (values >= 0) & (values < _LARGEST), "finite and not negative"),
    "positive": ("f", lambda values: (values > 0) & (values < _LARGEST), "finite and positive"),
    "spread": ("f", lambda values: ~(values < 0), "zero or more"),
    "share": ("f", lambda values: (values >= 0) & (values <= 1), "from 0 to 1"),
    "level": ("f", lambda values: (values > 0) & (values < 1), "a probability"),
    "count": ("i", lambda values: (values >= 0) & (values <= _LARGEST_COUNT), "a count"),
    "tally": ("i", lambda values: (values >= 1) & (values <= _LARGEST_COUNT), "a count of one or more"),
    "flag": ("b", lambda values: True, "true or false"),
}


def require(condition: Any, problem: str) -> None:
    """Raise ValueError with the `problem` unless the `condition` holds."""
    if not condition:
        raise ValueError(problem)


def require_groups(cluster: Any, n_rows: int, names: tuple[str, ...] | None) -> None:
    """Raise ValueError unless `cluster` numbers the groups from 0 without a gap, since kernels index with it."""
    found = np.unique(cluster)
    is_sound = len(cluster) == n_rows and len(found) > 1 and np.array_equal(found, np.arange(len(found)))
    require(is_sound and (names is None or len(names) == len(found)), "its groups do not number its rows")


def _is_of(value: Any, kind: Any) -> bool:
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return any(_is_of(value, part) for part in parts)
    if origin is tuple and parts and isinstance(value, tuple):
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        return len(parts) == len(value) and all(map(_is_of, value, parts))
    if origin is float or origin is int:
        return isinstance(value, int | origin) and not isinstance(value, bool)
    if origin is np.ndarray or "NDArray" in str(kind):  # A result for a single input holds plain numbers.
        return isinstance(value, np.ndarray | int | float)
    if kind is Any:
        return value is not None
    return not isinstance(origin, type) or isinstance(value, origin)


def _check_shape(shape: tuple[int, ...], sizes: list[str], known: dict[str, Any]) -> bool:
    """Return whether a shape has these sizes, and note in `known` what each new letter stands for."""
    wanted: list[int] = []
    for size in sizes:
        rest = shape[len(wanted) :]
        if size == "...":
            wanted += rest
        elif size == "*":
            wanted += known.setdefault(size, rest)
        elif size == "#":
            wanted.append(math.prod(known["*"]))
        else:
            wanted.append(int(size) if size.isdigit() else known.setdefault(size, rest[0] if rest else -1))
    return tuple(wanted) == shape


def _check_form(value: Any, name: str, form: str, known: dict[str, Any]) -> None:
    kind, *sizes = form.split()
    shape = (len(value),) if kind == "text" else np.shape(value)
    require(_check_shape(shape, sizes, known), f"{name} has shape {shape}, which does not go with the rest")
    if kind != "text":
        values, (dtype, holds, words) = np.asarray(value), _KINDS[kind]
        is_typed = values.dtype.kind == dtype or (dtype == "f" and type(value) is int and values.dtype.kind == "i")
        is_typed &= values.dtype.itemsize >= {"f": 8, "i": 4, "b": 1}[dtype]
        require(is_typed and np.all(holds(values)), f"{name} is not {words}")


_annotations: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def check(record: Any) -> None:
    """Raise ValueError unless each field of a record has its type and its form."""
    fields = [field for field in dataclasses.fields(record) if "is_supplied" not in field.metadata]
    for field in fields:
        value, name = getattr(record, field.name), field.name.lstrip("_")
        require(_is_of(value, _annotations(type(record))[field.name]), f"{name} cannot be {value!r:.40}")
        require(name != "seed" or value is None or value >= 0, "its seed is negative")
    forms = {field: form for field in fields if (form := field.metadata.get("form"))}
    known: dict[str, Any] = {}
    # A form with # or ... can be checked only once another field has shown what * stands for.
    for field in sorted(forms, key=lambda field: "#" in forms[field] or "..." in forms[field]):
        value, name = getattr(record, field.name), field.name.lstrip("_")
        if value is not None and (part := field.metadata["of"]):
            value, name = getattr(value, part), f"{name}.{part}"
        if value is not None:
            _check_form(value, name, forms[field], known)
