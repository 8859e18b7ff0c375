"""How numbers are written: rounded in decimal, as value(uncertainty), or to the digits that resampling has settled."""

import math
from decimal import ROUND_HALF_EVEN, Context, Decimal
from typing import Any

_EXACT = Context(prec=1000, rounding=ROUND_HALF_EVEN)
_PLAIN_EXPONENTS = range(-4, 9)  # Numbers with these powers of ten are written without an exponent.


class Written(str):
    """The text of a number, with the number itself and any uncertainty, so that a table can give them unrounded."""

    value: Any = math.nan
    u: float | None = None


def _standing_for(text: str, value: float, u: float | None = None) -> str:
    """Return a text that remembers the unrounded value and uncertainty behind it."""
    written = Written(text)
    written.value, written.u = value, u
    return written


def _decimal(value: float) -> Decimal:
    """Return the shortest decimal number that stands for a float, so that rounding goes by the digits one sees."""
    return Decimal(repr(float(value)))


def leading_place(value: float) -> int:
    """Return the power of ten of the first significant digit."""
    return _decimal(value).adjusted()


def _at_place(value: float, place: int) -> Decimal:
    """Round a value to a multiple of 10**place, with ties to even, and with no sign on zero."""
    rounded = _decimal(value).quantize(Decimal((0, (1,), place)), context=_EXACT)
    return rounded if rounded else rounded.copy_abs()


def round_at(value: float, place: int) -> float:
    """Return the float nearest to `value` rounded to a multiple of 10**place."""
    return float(_at_place(value, place))


def count_digits(value: float) -> int:
    """Count a value's significant digits, without trailing zeros. Zero has none."""
    return len(_decimal(value).normalize(_EXACT).as_tuple().digits) if value else 0


def _written(number: Decimal) -> str:
    """Write a decimal number, with an exponent only if it is very large or very small."""
    return f"{number:f}" if number.adjusted() in _PLAIN_EXPONENTS else f"{number:e}".replace("e+", "e")


def shortest(value: float) -> str:
    """Return the shortest text that parses back to exactly `value`."""
    if not math.isfinite(value):
        return _standing_for(str(float(value)), value)
    return _standing_for(_written(_decimal(value).normalize(_EXACT)) if value else "0", value)


def general(value: float, digits: int = 6) -> str:
    """Write a value with at most `digits` significant digits."""
    return _standing_for(shortest(float(f"{value:.{digits}g}")), value)


def settled(value: float, error: float) -> str:
    """Write a value with the fewest digits, and at least one, whose rounding is within its Monte Carlo `error`."""
    if not (math.isfinite(value) and value and error):
        return general(value)
    first = leading_place(value)
    place = min(first, math.floor(math.log10(2 * error))) if math.isfinite(error) else first
    return _standing_for(_written(_at_place(value, max(place, first - 15))), value)


def rounded_like(value: float, u: float) -> str:
    """Write a value down to the place of the second significant digit of `u`."""
    if not (math.isfinite(value) and math.isfinite(u) and u):
        return general(value, 15)
    return _standing_for(_written(_at_place(value, _last_place(u, 2))), value)


def _last_place(u: float, digits: int) -> int:
    """Return the power of ten of the last of `digits` digits of u, allowing for a carry as from 0.0996 to 0.10."""
    return _at_place(u, leading_place(u) - digits + 1).adjusted() - digits + 1


def format_value(value: float, u: float, *, digits: int = 2) -> str:
    """Write a value with its uncertainty, such as 1.234(56), giving `digits` significant digits of u."""
    if not (math.isfinite(value) and math.isfinite(u) and u):
        mantissa, e, power = general(value, 15).partition("e")
        return _standing_for(f"{mantissa}({general(u, digits)}){e}{power}", value, u)
    place = _last_place(u, digits)
    centre, spread = _at_place(value, place), _at_place(u, place)
    leading = max(centre.copy_abs(), spread).adjusted()
    exponent = 0 if leading in _PLAIN_EXPONENTS else leading
    in_last_digits = spread.scaleb(-min(place, exponent), _EXACT)
    text = f"{centre.scaleb(-exponent, _EXACT):f}({in_last_digits:f})" + (f"e{exponent}" if exponent else "")
    return _standing_for(text, value, u)
