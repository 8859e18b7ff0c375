"""`fit_nonlinear`: from its arguments to the kind of nonlinear fit that they ask for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fastboot._booleans import flag
from fastboot._result import keeps_cautions
from fastboot._types import Values
from fastboot.fitting.estimators import ESTIMATORS, checked_method
from fastboot.fitting.fit import Fit
from fastboot.fitting.generalised.nonlinear import fit_generalised
from fastboot.fitting.models.formula import Formula
from fastboot.fitting.models.function import Function, ModelFunction, checked_bounds, parameter_names, starting_point
from fastboot.fitting.models.program import Program
from fastboot.fitting.nonlinear.fits import NonlinearRecipe, fit_model
from fastboot.fitting.nonlinear.model import as_given
from fastboot.inputs.columns import column_names, real_array, vector
from fastboot.inputs.covariances import Stated
from fastboot.inputs.labels import by_name, check_alignment
from fastboot.inputs.sample import read_sample
from fastboot.inputs.units import has_own_u, measured


def _from_text(text: str, x: Values, p0: Values, fixed: Any) -> tuple[Program, Values, dict[str, Any]]:
    """Parse a formula, and return its model, the columns of x that it uses, and the starting values by name."""
    formula = Formula(text)
    if not isinstance(p0, Mapping) or not all(isinstance(name, str) for name in p0):
        raise ValueError(f"a formula needs p0 by name, such as {{'a': 1, 'k': 0.5}}, not {p0!r:.60}")
    held = {name: value for name, value in fixed.items() if isinstance(name, str)} if isinstance(fixed, Mapping) else {}
    p0, columns = dict(p0) | held, column_names(x)
    if columns is None:
        width = math.prod(real_array(x, "x").shape[1:])
        columns = ("",) if width == 1 else tuple(f"x{j + 1}" for j in range(width))
    predictors = formula.predictors(list(p0), columns)
    if len(columns) > 1 and column_names(x):
        used, keys = sorted(set(predictors.values())) or [0], list(x.columns if hasattr(x, "columns") else x)
        x, predictors = {keys[j]: x[keys[j]] for j in used}, {name: used.index(j) for name, j in predictors.items()}
    return Program(formula.operations(list(p0), predictors), "plain"), x, p0


@keeps_cautions
def fit_nonlinear(
    model: Function | str,
    x: Values,
    y: Values,
    p0: Values,
    *,
    u: Values = None,
    jac: Function | None = None,
    fixed: Sequence[str | int] | dict[str, float] = (),
    bounds: Any = None,
    absolute_u: bool = False,
    labels: Values = None,
    nan_policy: str = "raise",
    method: str | None = None,
    scatter: str = "constant",
    missing_u: str | None = None,
    u_x: Values = None,
    cov_y: Values = None,
) -> Fit:
    """Fit `model(x, *params)`, as `scipy.optimize.curve_fit` takes it, or a formula, starting from `p0`.

    Parameters
    ----------
    model : a function that gives one value for each row, or a formula such as "a*exp(-k*x) + c".
    x : the predictors. They go to the model as an array in the layout given; its rows may run along either axis.
    y : the reference values.
    p0 : starting values, in order or by name. A formula's names are its keys and the columns of `x`.
    u : standard uncertainty of `y`, one per row or one for all.
    jac : `jac(x, *params)` gives the derivatives, rows by parameters. Without it they are found numerically.
    fixed : names or positions to hold at `p0`, or a mapping from names to values.
    bounds : `(lower, upper)`, or a mapping from names to such pairs.
    method : "ordinary", "weighted" or "reml", as for `fit`.
    absolute_u, labels, nan_policy, scatter, missing_u, u_x, cov_y : as for `fit`.

    Returns
    -------
    A `Fit`. If no minimum is found, `ConvergenceError` is raised.

    >>> import numpy as np
    >>> decay = fit_nonlinear(lambda t, a, k: a * np.exp(-k * t), [0, 1, 2, 3], [2.0, 1.2, 0.75, 0.44], [1, 1])
    >>> decay.names, decay.params.round(2)
    (('a', 'k'), array([2. , 0.5]))
    >>> fit_nonlinear("a*exp(-k*x)", [0, 1, 2, 3], [2.0, 1.2, 0.75, 0.44], {"a": 1, "k": 1}).params.round(2)
    array([2. , 0.5])
    """
    stated = Stated(u_x, None, cov_y)
    has_u = u is not None or cov_y is not None or has_own_u(y)
    stated.check(u is not None, has_own_u(y), method, scatter)
    absolute_u = flag(absolute_u, "absolute_u")
    method, scatter = checked_method(method, scatter, has_u=has_u, absolute_u=absolute_u, is_linear=False)
    if jac is not None and not callable(jac):
        raise ValueError(f"jac must be a function, jac(x, *params), or None, not {jac!r}")
    p0 = by_name(p0)
    text = model if isinstance(model, str) else None
    if isinstance(model, str):
        model, x, p0 = _from_text(model, x, p0, fixed)
    names = tuple(p0) if text is not None else parameter_names(model, p0)
    start, free = starting_point(p0, fixed, names)
    shape = real_array(x, "x").shape
    n = len(vector(measured(y, "y").values, "y"))
    layout = "plain"
    if text is None and len(shape) == 2 and shape[0] != n == shape[1]:
        check_alignment(y, x)
        x, layout = real_array(x, "x").T, "across"
    elif text is None and shape[1:] == (1,):
        layout = "column"
    may_be_zero = ESTIMATORS[method].allows_zero_u or stated.allows_zero_u
    sample = read_sample(
        x, y, u, nan_policy, missing_u=missing_u, labels=labels, u_may_be_zero=may_be_zero, stated=stated
    )
    function = ModelFunction(model, jac, as_given(sample.x, layout), len(sample), checked_bounds(bounds, names, start))
    recipe = NonlinearRecipe(free, names, layout, method, scatter, absolute_u, text)
    return (fit_generalised if stated.called else fit_model)(function, sample, start, recipe)
