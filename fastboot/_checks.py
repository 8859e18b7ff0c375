"""Checks of the arguments that are single numbers or words. `inputs` has the checks of data."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from fastboot._errors import listing
from fastboot._spelling import argument

MAX_DEGREE = 30


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """Return the value as an integer from `least` to `most`. A float such as 1e6 is accepted."""
    is_whole = _is_number(value) and (isinstance(value, numbers.Integral) or float(value).is_integer())
    if not is_whole or not least <= value <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(f"{argument(name)} must be a whole number {span}, not {value!r}")
    return int(value)


def one_or_more(values: Any) -> list[Any]:
    """Return the items of a collection as a list, or a list of the one value given. A string is one value."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def whole_numbers(values: Any, name: str, least: int, most: float) -> tuple[int, ...]:
    """Return one whole number or several as a tuple. They must all differ."""
    checked = tuple(whole_number(value, f"each of {argument(name)}", least, most) for value in one_or_more(values))
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"{argument(name)} must list one value or more, each once, not {list(checked)}")
    return checked


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Return the value as a finite float above zero, or with `or_zero` as one that is not negative."""
    if not _is_number(value) or not math.isfinite(value) or value < 0 or (value == 0 and not or_zero):
        wanted = "a positive number or zero" if or_zero else "a positive number"
        raise ValueError(f"{argument(name)} must be {wanted}, not {value!r}")
    return float(value)


def probability(level: Any) -> float:
    """Return the level of an interval as a float strictly between 0 and 1."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"{argument('level')} must be a probability between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Return the value in lower case, if it is one of the options."""
    if not isinstance(value, str) or value.lower() not in options:
        raise ValueError(f"{argument(name)} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value.lower()


def position_of(parameter: Any, names: tuple[str, ...], given_in: str) -> int:
    """Return the position of a parameter that the argument `given_in` gives by name or by position."""
    if isinstance(parameter, str) and parameter in names:
        return names.index(parameter)
    if isinstance(parameter, int | np.integer) and not isinstance(parameter, bool) and 0 <= parameter < len(names):
        return int(parameter)
    raise ValueError(f"{given_in} names {parameter!r}, but the parameters are {listing(names, 20)}")


def seed_from(rng: Any) -> int:
    """Return the seed to use and to record. One that is drawn here has 53 bits, so that it survives JSON."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(1 << 53))
    if not isinstance(rng, numbers.Integral) or isinstance(rng, bool) or int(rng) < 0:
        raise ValueError(
            f"{argument('rng')} must be a seed (a whole number, 0 or more) or a NumPy Generator, not {rng!r}"
        )
    return int(rng)
