"""The names that pickles use: new ones only the package's own, and those of version 1.0 its modules of that time."""

import inspect
import sys
from types import ModuleType

from fastboot.output.record import RECORDS, blank_record

# For each module of version 1.0, its public names and its records, as "Class" or as "Class=saved name".
_VERSION_1 = {
    "_errors": ["ConvergenceError", "FastbootWarning", "FileFormatError", "UnavailableError"],
    "_notation": ["format_value"],
    "_result": ["load"],
    "fitting.design": ["Design=design"],
    "fitting.diagnostics": ["Normality", "Validation"],
    "fitting.fit": ["Fit"],
    "fitting.linear": ["fit", "LinearFit=linear fit"],
    "fitting.nonlinear": ["fit_nonlinear", "NonlinearFit=nonlinear fit"],
    "fitting.prediction": ["Prediction"],
    "fitting.sample": ["Sample=sample"],
    "fitting.scale": ["ScaleFactor", "scale_factor"],
    "reporting.averaging": ["average_models"],
    "reporting.estimate": ["Estimate"],
    "reporting.propagation": ["propagate"],
    "reporting.rounding": ["Rounded", "round_parameters"],
    "resampling.bootstrap": ["bootstrap"],
    "resampling.degree": ["DegreeSelection", "select_degree"],
    "resampling.influence": ["Influence"],
    "resampling.intervals": ["Interval"],
    "resampling.mc_error": ["MonteCarloError"],
    "resampling.rank": ["rank"],
    "resampling.ranking": ["Ranking"],
    "resampling.result": ["Bootstrap"],
    "resampling.sums": ["Sums=bootstrap sums"],
}


def register(package: ModuleType) -> None:
    """Call once the package has imported its public names."""
    blank_record.__module__, blank_record.__qualname__ = package.__name__, "_blank_record"
    vars(package)["_blank_record"] = blank_record
    for value in map(vars(package).get, package.__all__):
        if inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            value.__module__ = package.__name__
    for path, entries in _VERSION_1.items():
        module = sys.modules.setdefault(name := f"{package.__name__}.{path}", ModuleType(name))
        for name, _, saved_as in (entry.partition("=") for entry in entries):
            setattr(module, name, RECORDS[saved_as] if saved_as else getattr(package, name))
