"""A user's function of the parameters: its values at many points, and its slopes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastboot._algebra import EPS, row_lengths
from fastboot._types import Array
from fastboot.cautions.caution import warn_of
from fastboot.cautions.predictions import nonlinear_function
from fastboot.engine.memory import require_memory
from fastboot.fitting.models.derivatives import Section, derivative
from fastboot.inputs.columns import finite_array
from fastboot.reporting.sources import Gaussian

_MANY = 2000  # From so many points on, it pays to try passing many to the function at once.
_CELLS = 1 << 16  # About so many numbers go into one such call, or come out of it.
# The first trial has this few points, as a function that pairs every point with every other would fill the memory.
_TRIED = 13


class Quantity:
    """A user's function, whose answer must always have the shape that it has at the fitted values."""

    def __init__(self, func: Callable[[Array], Any], centre: Array) -> None:
        if not callable(func):
            raise ValueError(f"func must be a function of the parameter vector, not {func!r:.60}")
        try:
            with np.errstate(all="ignore"):
                value = finite_array(func(centre.copy()), "what func returns for the fitted values")
        except (TypeError, IndexError) as error:
            raise ValueError(
                f"func must take one array, of {len(centre)} values in order, or one argument for each source: {error}"
            ) from error
        self.func, self.shape, self.value = func, value.shape, value.reshape(-1)

    def at(self, points: Array) -> Array:
        """Return the function's values with shape (values, points), and NaN where it fails."""
        require_memory(24 * self.value.size * len(points), "this propagation", "lower n_samples")
        if len(points) < _MANY:
            return self._singly(points)
        for is_leading in (False, True) if self.shape else (False,):
            if self._together(points[:_TRIED], is_leading) is not None:
                step = max(_TRIED, _CELLS // max(self.value.size, points.shape[1]))
                out = np.empty((self.value.size, len(points)))
                for start in range(0, len(points), step):
                    found = self._together(some := points[start : start + step], is_leading)
                    out[:, start : start + step] = self._singly(some) if found is None else found
                return out
        return self._singly(points)

    def _together(self, points: Array, is_leading: bool) -> Array | None:
        """Evaluate all the points in one call, with an array of their values in the place of each parameter.

        The points run along the first axis of the answer if `is_leading`, and otherwise along the last. The answer is
        checked against single calls at the extremes, where a function that mixed the points would show it most. None is
        returned if the call fails or they disagree.
        """
        n, given = len(points), np.array(points.T, order="C")
        extremes = [*given.argmin(axis=1), *given.argmax(axis=1)][:: 1 + len(given) // 8]
        extra_axes = [1] * len(self.shape) if is_leading else []
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(self.func(given.reshape(*given.shape, *extra_axes)))
        except Exception:  # The user's function may raise anything.
            return None
        if found.dtype != float or found.shape != ((n, *self.shape) if is_leading else (*self.shape, n)):
            return None
        values = found.reshape(n, -1).T if is_leading else found.reshape(-1, n)
        checked = np.unique([0, n // 2, n - 1, *extremes, values.argmin() % n, values.argmax() % n])
        expected, scatter = self._singly(points[checked]), np.abs(values[:, :1] - self.value[:, None])
        with np.errstate(all="ignore"):
            is_close = np.abs(values[:, checked] - expected) <= 1e-14 * np.abs(expected) + 1e-9 * scatter
        return values if (is_close | ~(np.isfinite(expected) | np.isfinite(values[:, checked]))).all() else None

    def _singly(self, points: Array) -> Array:
        """Evaluate the points by one call for each."""
        out = np.empty((len(points), *self.shape))
        with np.errstate(all="ignore"):
            for i, point in enumerate(np.array(points)):
                try:
                    value = self.func(point)
                except (ArithmeticError, ValueError):  # For example, math.sqrt(-1) raises ValueError.
                    value = math.nan
                out[i] = value
        return out.reshape(len(points), -1).T

    def slopes(self, gaussian: Gaussian) -> Array:
        """Return the derivative along each independent direction of the uncertainty, which keeps correlations exact."""
        centre, slopes = gaussian.centre, np.zeros((self.value.size, gaussian.factor.shape[1]))
        bend = np.zeros(self.value.size)
        for k, direction in enumerate(gaussian.factor.T):
            if (moves := direction != 0).any():
                # Shorter steps would be lost in the rounding of the parameters.
                finest = 1e6 * EPS * float(np.min(np.abs(centre[moves] / direction[moves])))

                def along(step: float, direction: Array = direction) -> Array:
                    return self.at((centre + step * direction)[None])[:, 0]

                with np.errstate(all="ignore"):
                    slopes[:, k] = derivative(
                        Section(along, self.value, size=np.abs), max(0.5, 16 * finest), 1e-9, finest
                    )
                    bend = np.fmax(bend, np.abs(along(1.0) + along(-1.0) - 2 * self.value))
        if not np.isfinite(slopes).all():
            raise ValueError("func has no finite derivative at the fitted values: try method='monte-carlo'")
        warn_of(nonlinear_function(bend, row_lengths(slopes), 1e-12 * np.abs(self.value).max(initial=0.0)))
        return slopes
