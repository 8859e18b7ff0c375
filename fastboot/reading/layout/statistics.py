"""The figures that people put at the foot of a column."""

from collections.abc import Callable, Sequence

import numpy as np

from fastboot._types import Array

Statistic = Callable[[Array], Sequence[float]]  # It gives a value for each convention that is in use.


def _deviations(values: Array) -> Array:
    """Return the standard deviation both of a sample and of a population."""
    return np.std(values) * np.sqrt([len(values) / (len(values) - 1), 1.0])


def _half_widths(values: Array) -> Sequence[float]:
    """Return the half-width of the mean's 95% interval, by the normal law and by Student's t."""
    from scipy.special import stdtrit

    return _deviations(values)[0] / len(values) ** 0.5 * np.array([1.959964, stdtrit(len(values) - 1, 0.975)])


def _skewness_or_kurtosis(values: Array, power: int) -> Sequence[float]:
    """Return the skewness for power 3, or the excess kurtosis for power 4, as spreadsheets define them."""
    n = np.float64(len(values))
    total = np.sum(((values - values.mean()) / _deviations(values)[0]) ** power)
    if power == 3:
        return [n * total / ((n - 1) * (n - 2))]
    return [(n * (n + 1) * total / (n - 1) - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3))]


# These are quick enough for any number of rows.
BASIC: dict[str, Statistic] = {
    "sum": lambda values: [values.sum()],
    "mean": lambda values: [values.mean()],
    "standard deviation": lambda values: list(_deviations(values)),
    "count": lambda values: [len(values)],
    "minimum": lambda values: [values.min()],
    "maximum": lambda values: [values.max()],
}
COMMON: dict[str, Statistic] = BASIC | {
    "median": lambda values: [np.median(values)],
    "variance": lambda values: list(_deviations(values) ** 2),
    "standard error": lambda values: list(_deviations(values) / len(values) ** 0.5),
    "relative standard deviation": lambda values: list(np.outer([1, 100], _deviations(values)).ravel() / values.mean()),
    "range": lambda values: [np.ptp(values)],
    "rms": lambda values: [np.mean(values**2) ** 0.5],
    "mean absolute value": lambda values: [np.abs(values).mean()],
    "largest absolute value": lambda values: [np.abs(values).max()],
}
# The rarer a statistic is at the foot of a table, the more digits it takes to be believed.
ALL: dict[str, Statistic] = COMMON | {
    "sum or mean": lambda values: [values.sum(), values.mean(), len(values)],
    "sum of squares": lambda values: [np.sum(values**2), len(values) * np.var(values)],
    "mean square": lambda values: [np.mean(values**2)],
    "geometric mean": lambda values: [np.exp(np.log(values).mean())],
    "mean deviation": lambda values: [np.abs(values - values.mean()).mean()],
    "median deviation": lambda values: [np.median(np.abs(values - np.median(values)))],
    "lower quartile": lambda values: [np.quantile(values, 0.25)],
    "upper quartile": lambda values: [np.quantile(values, 0.75)],
    "interquartile range": lambda values: [np.ptp(np.quantile(values, [0.25, 0.75]))],
    "95% quantile": lambda values: [np.quantile(values, 0.95), np.quantile(np.abs(values), 0.95)],
    "multiple of the standard deviation": lambda values: list(_deviations(values)[0] * np.array([2, 3])),
    "95% half-width": _half_widths,
    "skewness": lambda values: _skewness_or_kurtosis(values, 3),
    "kurtosis": lambda values: _skewness_or_kurtosis(values, 4),
}


def _line(values: Array, reference: Array) -> tuple[Array, Array]:
    """Return the slopes and the intercepts of the two straight lines that take either column as x."""
    means = np.array([values.mean(), reference.mean()])
    cov = np.cov(values, reference)
    slopes = cov[0, 1] / np.diag(cov)[::-1]
    return slopes, means - slopes * means[::-1]


# These compare a column with a reference column.
PAIRED: dict[str, Callable[[Array, Array], Sequence[float]]] = {
    "mean error": lambda a, b: [np.mean(a - b), np.mean(b - a)],
    "mean absolute error": lambda a, b: [np.abs(a - b).mean()],
    "rms error": lambda a, b: [np.mean((a - b) ** 2) ** 0.5],
    "mean squared error": lambda a, b: [np.mean((a - b) ** 2)],
    "largest error": lambda a, b: [np.abs(a - b).max(), np.max(a - b), np.min(a - b), np.max(b - a), np.min(b - a)],
    "standard deviation of the errors": lambda a, b: list(_deviations(a - b)),
    "mean relative error": lambda a, b: [np.abs(a / b - 1).mean(), 100 * np.abs(a / b - 1).mean()],
    "correlation": lambda a, b: list(np.corrcoef(a, b)[0, 1] ** np.array([1, 2])),
    "slope": lambda a, b: list(_line(a, b)[0]),
    "intercept": lambda a, b: list(_line(a, b)[1]),
}
