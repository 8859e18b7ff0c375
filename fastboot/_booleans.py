"""Arguments that are True or False."""

from typing import Any

import numpy as np

from fastboot.cautions.caution import warn

_DENIALS = frozenset(("no", "n", "false", "f", "off", "none", "0"))


def flag(value: Any, name: str) -> bool:
    """Return the value as True or False. 1, 0 and None serve too.

    Python takes every other word or number as true. A word that says the opposite is refused, and the rest get a
    warning, since `center=20` does not do what it seems to.
    """
    is_denial = isinstance(value, str) and value.strip().lower() in _DENIALS
    if is_denial or np.ndim(value):
        raise ValueError(f"{name} must be True or False, not {value!r:.60}")
    if value and value != 1:
        warn("taken-as-true", f"{name} should be True or False, so {value!r:.60} is taken as True")
    return bool(value)
