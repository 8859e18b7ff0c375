"""Hints for users who pass the keywords of another library, such as `seed=` or `sigma=`."""

import functools
import inspect
import sys
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any

_SEED = "rng", "give the seed as rng=", "it draws no random numbers of its own; the functions that do take rng="
_NO_U = "it takes no uncertainties of y; a fit takes them as u="
_SIGMA = "u", "give the standard uncertainties as u=", _NO_U
_WEIGHTS = "u", "give standard uncertainties, so for weights w that multiply the squared residuals, u=w**-0.5", _NO_U
# Each foreign keyword has our own keyword, the hint for a function that takes ours, and the hint for one that does not.
_HINTS = {
    "seed": _SEED,
    "random_state": _SEED,
    "sigma": _SIGMA,
    "yerr": _SIGMA,
    "weights": _WEIGHTS,
    "sample_weight": _WEIGHTS,
    "absolute_sigma": ("absolute_u", "it is called absolute_u=", "a fit takes that as absolute_u="),
    "confidence_level": ("level", "it is called level=", "give it as level= to the result's interval() or predict()"),
}
# These keywords of scipy.stats.bootstrap get a hint in `bootstrap_statistic` only, being ambiguous elsewhere.
_BOOTSTRAP_HINTS = {
    "method": "choose it afterwards, in the result's interval(method=)",
    "alternative": "for a one-sided 95% limit, take one end of the result's interval(0.9)",
    "axis": "rows run along the first axis, and each column gets its own statistic",
    "batch": "leave it out, since memory is bounded without it",
    "vectorized": "leave it out, since that is found out from the function",
}


def _hint(keyword: str, accepted: Collection[str]) -> str:
    """Return the hint for a foreign keyword that was given to a function with the `accepted` parameters."""
    own, if_there, if_not = _HINTS[keyword]
    return if_there if own in accepted else if_not


def _hinting(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function so that a foreign keyword raises a TypeError with a hint."""
    accepted = inspect.signature(function).parameters
    if any(each.kind == each.VAR_KEYWORD for each in accepted.values()):
        return function
    hints = {keyword: _hint(keyword, accepted) for keyword in _HINTS}
    if function.__name__ == "bootstrap_statistic":
        hints |= _BOOTSTRAP_HINTS
    foreign = hints.keys() - accepted

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keyword := min(foreign.intersection(keywords), default=None):
            raise TypeError(f"{function.__name__}() has no argument {keyword}=: {hints[keyword]}")
        return function(*arguments, **keywords)

    return call


def add_to(package: ModuleType) -> None:
    """Add the hints to each public function of the package, and to each public method of its public classes."""
    for name in package.__all__:
        if inspect.isfunction(value := getattr(package, name)):
            # It is replaced in its own module too, so that pickle and doctest find one and the same function.
            hinting = vars(package)[name] = _hinting(value)
            setattr(sys.modules[value.__module__], value.__name__, hinting)
    classes = filter(inspect.isclass, map(vars(package).get, package.__all__))
    owners = {base for each in classes for base in each.__mro__ if base.__module__.startswith(package.__name__)}
    for owner in owners:  # A public class inherits some of its methods from private bases.
        for method_name, method in list(vars(owner).items()):
            if inspect.isfunction(method) and not method_name.startswith("_"):
                setattr(owner, method_name, _hinting(method))
