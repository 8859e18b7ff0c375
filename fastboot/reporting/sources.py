"""What `propagate` can start from, one at a time or several that are independent."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastboot._errors import warn_of
from fastboot._result import Result
from fastboot._types import Array
from fastboot.engine.memory import require_memory
from fastboot.fitting.fit import Fit
from fastboot.fitting.intervals.student import bias_notes
from fastboot.fitting.predictions.inverse import Inversion
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.scale.factor import ScaleFactor
from fastboot.fitting.view import view_of
from fastboot.inputs.columns import finite_array, new_uncertainty
from fastboot.reporting.estimate import Estimate
from fastboot.resampling.result import Bootstrap


class Gaussian(NamedTuple):
    """What is known of a source's values: centre + factor @ standard normals."""

    centre: Array
    factor: Array
    dof: float | None = None
    shrink: float = 1.0  # Student's scale over the standard uncertainty
    is_number: bool = False  # one value that is no vector


def _measurement(value: Any, u: Any) -> Gaussian:
    centre = finite_array(value, "a measurement")
    require_memory(24 * centre.size**2, "this propagation", "give fewer values at once")
    return Gaussian(centre.reshape(-1), np.diag(new_uncertainty(u, centre.shape)), is_number=not centre.ndim)


def _is_measurement(source: Any) -> bool:
    """A pair of a value and its uncertainty, and not a pair of sources."""
    return (
        isinstance(source, tuple | list)
        and len(source) == 2
        and not any(isinstance(part, Result) for part in source)
        and any(isinstance(part, Real | np.ndarray) for part in source)
    )


def gaussian_of(source: Any) -> Gaussian:
    if isinstance(source, Fit):
        warn_of(bias_notes(view := view_of(source)) + view.doubts())
        return Gaussian(source.params, view.factor, view.dof)
    if isinstance(source, Bootstrap):
        warn_of(bias_notes(view_of(source.fit)))
        return Gaussian(source.mean, source._factor)
    if isinstance(source, ScaleFactor):
        if source.u_s is None:
            raise ValueError("this scale factor has no u_s: give from_summary one, or propagate its predict() instead")
        return Gaussian(np.array([source.s]), np.array([[source.u_s]]), **source._student())
    if isinstance(source, Prediction | Inversion):
        require_memory(24 * len(source._own) ** 2, "this propagation", "predict fewer values at once")
        centre, factor = (
            finite_array(source.value, "the source"),
            np.hstack([source._factor, np.diag(source._own)]),
        )
        return Gaussian(centre.reshape(-1), factor, source._dof, getattr(source, "_shrink", 1.0), not centre.ndim)
    if isinstance(source, Estimate):
        return Gaussian(np.ravel(source.value), source._factor, source._dof, is_number=not np.ndim(source.value))
    if _is_measurement(source):
        return _measurement(*source)
    if hasattr(source, "nominal_value"):
        return _measurement(source.nominal_value, source.std_dev)
    raise ValueError(
        "source must be a Fit, Bootstrap, ScaleFactor, Prediction, Inversion or Estimate, a measurement as (value, u), "
        f"or a list of those, not a {type(source).__name__}"
    )


def origins(source: Any) -> tuple[str, ...]:
    """Marks of the calibrations that it comes from."""
    if isinstance(source, Fit | Bootstrap):
        return (view_of(source if isinstance(source, Fit) else source.fit).origin,)
    return (source._origin,) if isinstance(source, ScaleFactor) else getattr(source, "_origins", ())


def listed(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, tuple | list) and source and not _is_measurement(source) else [source]
    marks = [mark for each in sources if not isinstance(each, tuple | list) for mark in origins(each) or [id(each)]]
    if len(set(marks)) < len(marks):
        raise ValueError(
            "the sources must be independent, but two of them come from one calibration or result: "
            "predict or invert all the values in one call, which keeps their correlation"
        )
    return sources


def is_unbounded(source: Any) -> bool:
    return isinstance(source, Inversion | Estimate) and bool(np.isinf([source.low, source.high]).any())


def joined(parts: Sequence[Gaussian]) -> Gaussian:
    if len(parts) == 1:
        return parts[0]
    from scipy.linalg import block_diag

    return Gaussian(np.concatenate([part.centre for part in parts]), block_diag(*(part.factor for part in parts)))


def of_one_vector(func: Callable[..., Any], parts: Sequence[Gaussian]) -> Callable[[Array], Any]:
    """A function that takes one argument for each source, as one of all their values end to end."""
    edges = np.cumsum([len(part.centre) for part in parts])[:-1]

    def call(values: Array) -> Any:
        pieces = zip(np.split(values, edges), parts, strict=True)
        return func(*(piece[0] if part.is_number else piece for piece, part in pieces))

    return call


def effective_dof(parts: Sequence[Gaussian], slopes: Array) -> tuple[Array | float, float]:
    """Of each quantity, by Welch and Satterthwaite, and Student's scale over its standard uncertainty."""
    if len(parts) == 1:
        return parts[0].dof or np.inf, parts[0].shrink
    edges = np.cumsum([part.factor.shape[1] for part in parts])[:-1]
    variances = np.array([np.sum(piece**2, axis=1) for piece in np.split(slopes, edges, axis=1)])
    shares = variances / np.where(variances.any(axis=0), variances.sum(axis=0), 1.0)
    inverse = np.array([1 / (part.dof or np.inf) for part in parts]) @ shares**2
    return 1 / np.maximum(inverse, 1e-300), 1.0
