"""Numbers that come with a unit (pint, Astropy) or with an uncertainty (the `uncertainties` package)."""

from typing import Any, NamedTuple

import numpy as np

from fastboot import _checks
from fastboot._types import Array, Values
from fastboot.cautions.caution import warn_of
from fastboot.cautions.fits import shared_error
from fastboot.inputs.columns import (
    annotated_cell,
    columns_of,
    is_categorical,
    is_table,
    is_uncertain,
    quantity_in,
    real_array,
)


class Measured(NamedTuple):
    """Numbers that have been separated from their unit and their uncertainties."""

    values: Values  # They are left as they were given if they had neither a unit nor an uncertainty.
    u: Array | None = None  # It is NaN for a plain number among uncertain ones.
    unit: str | None = None


def _unit_name(quantity: Any) -> str:
    """Return the unit of a quantity as text that its own package can parse."""
    # With pint, str() uses the default format, which may be one that it cannot parse, such as LaTeX.
    return format(quantity.units, "D") if hasattr(quantity, "m_as") else str(quantity.unit)


def _converted(numbers: Array, like: Any, unit: str, name: str, is_difference: bool) -> Array:
    """Convert numbers from the unit of the quantity `like` to `unit`. A difference of 1 °C is 1 K, not 274.15 K."""
    if _unit_name(like) == unit:
        return numbers
    try:
        if not hasattr(like, "m_as"):
            return np.asarray(like.unit.to(unit, numbers))
        make = (1.0 * like.units).__class__
        if not is_difference:
            return np.asarray(make(numbers, like.units).m_as(unit))
        own, wanted = (make(1.0, each) - make(0.0, each) for each in (like.units, unit))
        if not np.isclose(make(2.0, own.units).m_as(wanted.units), 2 * own.m_as(wanted.units), atol=0):
            raise ValueError("one of them is logarithmic")
        return np.asarray(numbers * own.m_as(wanted.units))
    except (TypeError, ValueError, AttributeError, KeyError) as error:
        raise ValueError(f"{name} is in {_unit_name(like)}, which cannot be converted to {unit} ({error})") from None


def _of_quantity(quantity: Any, name: str, unit: str | None, is_difference: bool) -> Measured:
    """Do the work of `measured` for one quantity, which may hold an array."""
    inner = measured(quantity.magnitude if hasattr(quantity, "m_as") else quantity.value, name)
    numbers, unit = real_array(inner.values, name), unit or _unit_name(quantity)
    if unit in ("", "dimensionless"):
        return Measured(numbers, inner.u)
    u = None if inner.u is None else _converted(inner.u, quantity, unit, f"the uncertainty of {name}", True)
    return Measured(_converted(numbers, quantity, unit, name, is_difference), u, unit)


def _of_cells(cells: list[Any], name: str, unit: str | None, is_difference: bool) -> Measured:
    """Do the work of `measured` cell by cell. Without a `unit`, the first one found is used for all."""
    parts: list[Measured] = []
    for cell in cells:
        parts.append(measured(np.nan if cell is None else cell, name, unit, is_difference=is_difference))
        unit = unit or parts[-1].unit
    numbers = [real_array(part.values, name) for part in parts]
    has_units = [part.unit is not None for part in parts]
    if any(has_units) and not all(has or np.isnan(each).all() for has, each in zip(has_units, numbers, strict=True)):
        raise ValueError(f"{name} mixes plain numbers with quantities in {unit}: give all of them a unit, or none")
    values = real_array(numbers, name)
    if all(part.u is None for part in parts):
        return Measured(values, None, unit)
    u = [np.full(values.shape[1:], np.nan) if part.u is None else part.u for part in parts]
    return Measured(values, np.array(u), unit)


def measured(values: Values, name: str, unit: str | None = None, *, is_difference: bool = False) -> Measured:
    """Separate values into plain numbers, any uncertainties and a unit, which is their own unless `unit` is given."""
    if is_table(values):
        columns = columns_of(values)
        return (
            measured(columns[0][1], name, unit, is_difference=is_difference) if len(columns) == 1 else Measured(values)
        )
    if (quantity := quantity_in(values)) is not None:
        return _of_quantity(quantity, name, unit, is_difference)
    if is_uncertain(values):
        return Measured(np.array(values.nominal_value), np.array(values.std_dev))
    if is_categorical(values) or annotated_cell(values) is None:
        return Measured(values)
    if isinstance(values, np.ndarray) and not values.ndim:
        return measured(values.item(), name, unit, is_difference=is_difference)
    return _of_cells(list(values), name, unit, is_difference)


def exact(found: Measured, name: str) -> Values:
    """Return the plain numbers, and raise ValueError if they came with uncertainties."""
    if found.u is not None:
        remedy = "give their nominal values"
        if name.startswith("x"):
            remedy += ", and their standard deviations as u_x"
        raise ValueError(f"{name} holds numbers with uncertainties, which only y may have: {remedy}")
    return found.values


def in_unit(values: Values, name: str, unit: str | None, owner: str, *, is_difference: bool = False) -> Measured:
    """Convert values to the `unit` of what a message calls `owner`. Plain numbers are taken to be in that unit."""
    found = measured(values, name, unit, is_difference=is_difference)
    if found.unit and not unit:
        raise ValueError(
            f"{name} is in {found.unit}, but {owner} has no unit to convert it to: give both a unit, or neither"
        )
    return found


def has_own_u(y: Values) -> bool:
    """Return whether y holds numbers of the `uncertainties` package."""
    return measured(y, "y").u is not None


def _warn_if_correlated(y: Values, name: str) -> None:
    """Raise a caution if two of the uncertain numbers in y depend on the same source of error."""
    y = columns_of(y)[0][1] if is_table(y) else y
    y = getattr(y, "magnitude", y) if hasattr(type(y), "m_as") else y
    cells = (
        getattr(cell, "magnitude", cell) for cell in (y.flat if isinstance(y, np.ndarray) else _checks.one_or_more(y))
    )
    sources = [
        id(source) for cell in filter(is_uncertain, cells) for source, part in cell.error_components().items() if part
    ]
    if len(set(sources)) < len(sources):
        warn_of(shared_error(name))


def uncertainty_of(y: Values, found: Measured, u: Values, name: str, owner: str) -> Values:
    """Return `u` in the unit of y, or else the uncertainties that y holds. `found` is y as `measured` read it."""
    if found.u is None:
        return None if u is None else exact(in_unit(u, "u", found.unit, owner, is_difference=True), "u")
    if u is not None:
        raise ValueError(f"{name} holds its own uncertainties: leave u out, or give the nominal values of {name}")
    _warn_if_correlated(y, name)
    return found.u
