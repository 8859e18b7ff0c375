"""The names by which pickles find fastboot's classes and functions.

New pickles use only names in the package itself, so that modules can move. Older pickles, and pickles of a class
itself, name the modules of their time, which must therefore still be found.
"""

import inspect
import sys
from types import ModuleType

from fastboot._result import Result
from fastboot.output.record import RECORDS, blank_record

# The names in each module of version 1.0. A public one is written as it is, and a private record as "Class=saved name".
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
# The same for those classes of the release with format 2 that have moved since.
_VERSION_2 = {"fitting.intervals.result": ["Interval"], "output.result": ["Result"]}


def register(package: ModuleType) -> None:
    """Make the names in old and new pickles resolve. Call this once the package has imported its public names."""
    blank_record.__module__ = package.__name__
    blank_record.__qualname__ = "_blank_record"
    vars(package)["_blank_record"] = blank_record
    for value in map(vars(package).get, package.__all__):
        if inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            value.__module__ = package.__name__
    known = vars(package) | {"Result": Result}  # A pickled method, such as `Fit.save`, names the class that defines it.
    for path, entries in (_VERSION_1 | _VERSION_2).items():
        module_name = f"{package.__name__}.{path}"
        module = sys.modules.setdefault(module_name, ModuleType(module_name))
        for entry in entries:
            name, _, saved_as = entry.partition("=")
            setattr(module, name, RECORDS[saved_as] if saved_as else known[name])
