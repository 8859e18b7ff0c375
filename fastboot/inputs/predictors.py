"""A user's x as numbers: the x of a fit, and the new values of x and y at which that fit is used."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from fastboot._errors import UnavailableError, listing
from fastboot._spelling import argument
from fastboot._types import Array, Values
from fastboot.inputs.categories import Categories, codes_of, levels_of
from fastboot.inputs.columns import (
    column_names,
    columns_of,
    finite_array,
    is_table,
    quantity_in,
    real_array,
    same_length,
    vector,
)
from fastboot.inputs.labels import by_name, check_alignment
from fastboot.inputs.units import Measured, exact, in_unit, measured, uncertainty_of

Units = tuple[str | None, ...]


class Predictors(NamedTuple):
    """A user's x, read as numbers."""

    numbers: Array  # A categorical predictor holds the positions of its levels.
    units: Units | None
    categories: Categories | None


def _named_columns(x: Values, name: str) -> list[tuple[str, Values]]:
    """Return each column with the name that messages give it. Anything but a table counts as one column."""
    return [(f"{name}[{key!r}]", column) for key, column in columns_of(x)] if is_table(x) else [(name, x)]


def _joined(x: Values, columns: Sequence[tuple[str, Values]], name: str) -> Array:
    """Return the `columns` as one array of doubles, in the layout of `x`."""
    if not is_table(x) or not columns:
        return real_array(columns[0][1] if columns else x, name, order="F")
    vectors = [(called, vector(column, called)) for called, column in columns]
    same_length(dict(vectors))
    return np.array([vector for _, vector in vectors]).T


def read(x: Values, name: str, target: tuple[str | None, str] | None, intercept: bool | None) -> Predictors:
    """Read the x of a fit.

    `target` is the unit to convert it to, with the name of what has that unit. Without one, x keeps its own units.
    Categories are read only if `intercept` says whether the model has one.
    """
    columns, units, levels = [], [], []
    for called, column in _named_columns(x, name):
        found = in_unit(column, called, *target) if target else measured(column, called)
        column = exact(found, called)
        own = () if intercept is None or hasattr(column, "collect") else levels_of(column, called)
        columns.append((called, codes_of(column, own, called) if own else column))
        units.append(found.unit)
        levels.append(own)
    numbers, categories = _joined(x, columns, name), None
    if any(levels):
        categories = Categories(names=column_names(x) or (name,), levels=tuple(levels), intercept=bool(intercept))
    if len(units) == 1 and numbers.ndim == 2:
        units *= numbers.shape[1]
    return Predictors(numbers, tuple(units) if any(units) else None, categories)


def _new_column(values: Values, name: str, unit: str | None, levels: Sequence[str] = ()) -> Values:
    """Return new values of one predictor in its unit, or as codes if it has `levels`."""
    if levels:
        codes = codes_of(values, levels, name)
        return codes if np.ndim(values) else codes[0]
    return exact(in_unit(values, name, unit, "that predictor of the fit"), name)


def _by_position(x: Values, width: int) -> list[Values]:
    """Split one row, or a list of rows, into columns. The cells of a row may differ in their kind or unit."""
    if quantity_in(x) is not None:
        raise ValueError("x is one quantity, and the fit's predictors differ in their units: give a mapping of columns")
    rows = list(x) if np.iterable(x) and not isinstance(x, str) else []
    if rows and all(isinstance(row, list | tuple | np.ndarray) and len(row) == width for row in rows):
        return [[row[j] for row in rows] for j in range(width)]
    if len(rows) != width or any(isinstance(cell, list | tuple) or np.ndim(cell) for cell in rows):
        raise ValueError(f"x must have {width} columns, one for each predictor as it was given to the fit: {x!r:.60}")
    return rows


def _new_numbers(x: Values, units: Units, levels: Sequence[Sequence[str]]) -> Array:
    """Return a new x as an array of doubles, given the unit and the levels of each of the fit's predictors."""
    if is_table(x):
        given, columns = _named_columns(x, "x"), []
        if len(given) != len(units) and (any(units) or any(levels)):
            raise ValueError(f"x must have {len(units)} columns, one for each predictor, but has {len(given)}")
        for (called, column), unit, own in zip(given, cycle(units), cycle(levels)):
            columns.append((called, _new_column(column, called, unit, own)))
        n_rows = max((len(column) for _, column in columns if np.ndim(column)), default=1)
        return _joined(x, [(called, each if np.ndim(each) else [each] * n_rows) for called, each in columns], "x")
    if len(units) == 1 or (len(set(units)) == 1 and not any(levels)):
        return real_array(_new_column(x, "x", units[0], levels[0]), "x")
    parts = zip(_by_position(x, len(units)), units, levels, strict=True)
    return real_array([_new_column(column, "x", unit, own) for column, unit, own in parts], "x").T


def _read_new(
    x: Values, names: tuple[str, ...] | None, width: int, units: Units | None, levels: Sequence[Sequence[str]] = ()
) -> tuple[Array, tuple[int, ...]]:
    """Return a new x with a row for each input, or a number if the `width` is 1, and the shape of the answer."""
    if width > 1 and names and isinstance(row := by_name(x), dict) and row is not x:
        return _read_new(row, names, width, units, levels)[0], ()
    given = column_names(x) if is_table(x) else None
    if given and names and given != names and (width > 1 or len(given) > 1):
        if missing := [name for name in names if name not in given]:
            raise ValueError(f"x lacks the column {listing(missing)}; it has {listing(given)}")
        keys = dict(zip(given, x.columns if hasattr(x, "columns") else x, strict=True))
        x = {name: x[keys[name]] for name in names}
    check_alignment(x)
    array = finite_array(_new_numbers(x, units or (None,) * width, levels or [()] * width), "x")
    if width == 1:
        return array.reshape(-1), array.shape[:1] if array.shape[1:] == (1,) else array.shape
    if array.ndim == 0 or array.shape[-1] != width:
        raise ValueError(f"x must have {width} columns, one for each predictor, but has shape {array.shape}")
    return array.reshape(-1, width), array.shape[:-1]


def u_x_in_units(u_x: Values, units: Units | None) -> Values:
    """Return the uncertainties of x as plain numbers in the units of x."""
    if units and len(set(units)) > 1:
        return u_x  # They must be plain numbers, each in its own predictor's unit.
    return exact(in_unit(u_x, "u_x", units[0] if units else None, "x", is_difference=True), "u_x")


class Variables(NamedTuple):
    """What the x and y of a calibration are, so that new values can be read to match them."""

    x: Array  # Values that span the range of the calibration, with any categories as dummy columns.
    x_names: tuple[str, ...] | None  # The names of those columns.
    y_name: str | None = None
    x_units: Units | None = None  # The unit of each of the user's predictors.
    y_unit: str | None = None
    categories: Categories | None = None
    has_range: bool = True  # It is False for a published calibration whose range is unknown.
    is_transposed: bool = False  # Whether the user's model takes each predictor as a row of x.

    @property
    def width(self) -> int:
        """The number of columns of x."""
        return 1 if self.x.ndim == 1 else self.x.shape[1]

    @property
    def x_title(self) -> str:
        """What tables and plots call a single predictor."""
        return self.x_names[0] if self.x_names else "x"

    @property
    def has_dummies(self) -> bool:
        """Whether any column stands for a category."""
        return self.categories is not None and self.categories.has_dummies

    def require_numeric(self, purpose: str) -> None:
        """Raise UnavailableError if any predictor is a category."""
        if self.has_dummies:
            raise UnavailableError(f"{purpose} needs a fit of one predictor that is a number: fit each category alone")

    def is_outside(self, x: Array) -> Array:
        """Return whether each of these inputs lies outside the range of the calibration."""
        if not self.has_range:
            return np.zeros(len(x), bool)
        beyond = (x < self.x.min(axis=0)) | (x > self.x.max(axis=0))
        return beyond if beyond.ndim == 1 else beyond.any(axis=1)

    def inputs(self, x: Values) -> tuple[Array, tuple[int, ...]]:
        """Return a user's new x laid out like `self.x`, and the shape that the answer should have."""
        if self.is_transposed:
            check_alignment(x)
            x = real_array(x, "x").T
            if self.width > 1 and x.shape[-1:] != (self.width,):
                raise ValueError(
                    f"x must have {self.width} rows, one for each predictor as in the fit, not shape {x.T.shape}"
                )
        if self.categories is None:
            return _read_new(x, self.x_names, self.width, self.x_units)
        names = self.categories.names
        codes, shape = _read_new(x, names, len(names), self.x_units, self.categories.levels)
        return self.categories.expanded(codes.reshape(-1, len(names))), shape

    def new_u(self, u: Values) -> Values:
        """Return the uncertainty of new measurements as plain numbers in the unit of y."""
        return uncertainty_of(None, Measured(None, unit=self.y_unit), u, "y", "the fit's y")

    def new_u_x(self, u_x: Values, shape: tuple[int, ...]) -> Array | None:
        """Return the uncertainty of new inputs, laid out like them."""
        if u_x is None:
            return None
        if self.has_dummies:
            raise ValueError(f"{argument('u_x')} needs predictors that are numbers, and this fit has categories")
        array = finite_array(u_x_in_units(u_x, self.x_units), "u_x")
        wanted = shape if self.width == 1 else (*shape, self.width)
        if (array < 0).any() or (array.size != 1 and array.shape not in (wanted, wanted[len(shape) :])):
            raise ValueError(f"{argument('u_x')} must be zero or more: one number, or one for each x (shape {wanted})")
        return np.broadcast_to(array if array.size != 1 else array.item(), wanted).reshape(-1, *self.x.shape[1:])

    def signals(self, y: Values, u: Values) -> tuple[Values, Values]:
        """Return new values of y and their uncertainties, as plain numbers in the unit of y."""
        found = in_unit(y, "y", self.y_unit, "the fit's y")
        return found.values, uncertainty_of(y, found._replace(unit=self.y_unit), u, "y", "the fit's y")
