"""A user's own number in value(uncertainty) notation."""

import numpy as np

from fastboot import _checks
from fastboot.inputs.columns import refuse_annotated
from fastboot.output import notation


def format_value(value: float, u: float, *, digits: int = 2) -> str:
    """Write a number in value(uncertainty) notation.

    Parameters
    ----------
    value, u : a number and its uncertainty.
    digits : the number of significant digits of the uncertainty.

    Returns
    -------
    The text, with an exponent for very large or small values.

    >>> format_value(1.23456, 0.0996), format_value(9.996, 0.12), format_value(12345.6, 234)
    ('1.23(10)', '10.00(12)', '12350(230)')
    >>> format_value(-3.14159e-9, 2.1e-12), format_value(-0.001, 0.5), format_value(2.5, 0)
    ('-3.1416(21)e-9', '0.00(50)', '2.5(0)')
    """
    digits = _checks.whole_number(digits, "digits", 1, 17)
    refuse_annotated(value, "value")
    refuse_annotated(u, "u")
    if not (np.ndim(value) == np.ndim(u) == 0 and hasattr(value, "__float__") and hasattr(u, "__float__")) or u < 0:
        raise ValueError(f"value and u must be single numbers, and u not negative, but they are {value!r} and {u!r}")
    return str(notation.format_value(value, u, digits=digits))
