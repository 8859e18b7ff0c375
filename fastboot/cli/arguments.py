"""The commands' flags and help."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from fastboot._tables import FORMATS
from fastboot._version import __version__
from fastboot.cli import commands
from fastboot.cli.predict import run_predict
from fastboot.cli.reading.cells import COMMA, POINT
from fastboot.cli.reading.splitting import DELIMITERS
from fastboot.fitting.linear import METHODS
from fastboot.fitting.scale import PRIORS
from fastboot.kernels.schemes import SCHEMES
from fastboot.kernels.scores import MEASURES
from fastboot.reporting.rounding import ORDERS, STRATEGIES

PROGRAM = "python -m fastboot"
_CALIBRATE_EXAMPLE = "calibrate shifts.csv --x density --y shift -B 1e6 --seed 1 --save line.fastboot"
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *, example: str, **options: Any) -> None:
        # An abbreviation that works today could clash with tomorrow's flag.
        options |= {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
        super().__init__(epilog=f"example:\n  {PROGRAM} {example}", **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is no flag


def _whole(text: str) -> int:
    try:
        return int(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text)
    except ValueError:
        if re.fullmatch(r"\d+(\.\d+)?[eE]\+?\d\d?", text) and float(text).is_integer():
            return int(float(text))
        raise argparse.ArgumentTypeError(f"must be a whole number, such as 100000 or 1e5, not {text!r}") from None


def _mark(marks: dict[str, str]) -> Callable[[str], str]:
    def convert(text: str) -> str:
        if (mark := marks.get(text.lower(), text.replace("\\t", "\t"))) not in marks.values():
            raise argparse.ArgumentTypeError(f"must be one of {', '.join(marks)}, not {text!r}")
        return mark

    return convert


def _add_dialect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table (each is found out unless given)").add_argument
    add("--delimiter", type=_mark(DELIMITERS), metavar="NAME", help=", ".join(DELIMITERS))
    add("--decimal", type=_mark({"point": POINT, "comma": COMMA}), metavar="MARK", help="point or comma")
    add("--encoding", metavar="NAME", help="of a text file, such as utf-8 or cp1250")
    add("--sheet", metavar="NAME", help="of a workbook, by name or number")
    add("--header", type=_whole, metavar="LINE", help="the line that names the columns; 0 for none")
    add("--skip", type=_whole, default=0, metavar="N", help="lines to ignore at the top")


def _add_data(parser: argparse.ArgumentParser, x: dict[str, Any] | None) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, whitespace-separated or .xlsx table; - for standard input")
    if x is not None:
        add("--x", required=True, metavar="COL", help="the computed values, by name or number from 1", **x)
    add("--y", required=True, metavar="COL", help="the reference values; cells like 0.76(3) bring their own u")
    add("--u", metavar="COL", help="standard uncertainties of y: a column, or one value with a decimal point")
    add("--drop-missing", action="store_true", help="drop rows that have gaps")
    add("--missing-u", choices=["rms"], help="give rows without a u the rms of the others")
    _add_dialect(parser)


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--degree", type=_whole, default=1, metavar="N", help="of the polynomial (default: 1)")
    parser.add_argument("--no-intercept", dest="intercept", action="store_false", help="fit no constant term")


def _add_running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("-B", dest="n_resamples", type=_whole, default=10_000, metavar="N", help="resamples (default: 10000)")
    add("--seed", type=_whole, metavar="N", help="makes the run repeatable (default: a new one, which is reported)")
    add("--workers", type=_whole, metavar="N", help="threads (default: one for each core)")
    add("--checkpoint", metavar="FILE", help="keep the run's state here; the same command resumes it")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster (needs the dask extra)")


def _add_output(parser: argparse.ArgumentParser, plots: tuple[str, ...] | None, default: str | None = None) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print strict JSON in place of the report")
    add("--save", metavar="FILE", help="save the result, for predict or fastboot.load")
    if plots is not None:
        add("--plot", metavar="FILE", help="draw to a .png, .pdf or .svg file (needs the plot extra)")
    if plots:
        add("--plot-kind", choices=plots, default=default, help="what to draw")
    return add


def _calibrate(parser: argparse.ArgumentParser) -> None:
    _add_data(parser, _SEVERAL)
    _add_model(parser)
    add = parser.add_argument
    add("--method", choices=METHODS, help="default: weighted if there is a u, else ordinary")
    add("--penalty", type=float, metavar="P", help="for --method ridge")
    add("--scheme", choices=SCHEMES, default="pairs", help="what to resample (default: pairs)")
    add("--groups", metavar="COL", help="resample whole groups of rows with the same value here")
    add("--label", metavar="COL", help="names of the rows (default: their numbers from 1)")
    add("--exclude", default=[], metavar="ROW", help="rows to leave out, by label", **_SEVERAL)
    add("--keep", type=_whole, metavar="N", help="replicates to retain for intervals and --save (default: 256 MiB)")
    _add_running(parser)
    _add_output(parser, ("calibration", "parameters", "influence"), "calibration")
    parser.set_defaults(run=commands.run_calibrate)


def _rank(parser: argparse.ArgumentParser) -> None:
    _add_data(parser, None)
    add = parser.add_argument
    add("--methods", default=[], metavar="COL", help="default: every other numeric column", **_SEVERAL)
    add("--sizes", type=_whole, metavar="N", help="rows in a synthetic set (default: all)", **_SEVERAL)
    add("--measure", type=str.lower, choices=MEASURES, default="rmse", help="default: rmse")
    _add_model(parser)
    add("--raw", action="store_true", help="compare raw errors, with no calibration")
    add("--resolution", type=float, metavar="R", help="round scores to multiples of this; ties all count first")
    add("--extra-digits", type=_whole, default=0, metavar="N", help="simulate data with more digits than that")
    add("--inner-resamples", type=_whole, default=200, metavar="N", help="of each set, for r632 (default: 200)")
    _add_running(parser)
    _add_output(parser, ("first", "places"))
    parser.set_defaults(run=commands.run_rank)


def _round(parser: argparse.ArgumentParser) -> None:
    _add_data(parser, _SEVERAL)
    _add_model(parser)
    add = parser.add_argument
    add("--center", action="store_true", help="make the parameters refer to x less its mean")
    add("--strategy", choices=STRATEGIES, default="sequential", help="default: sequential")
    add("--order", choices=ORDERS, default="relative", help="of sequential rounding (default: relative)")
    add("--digits", type=_whole, default=1, metavar="N", help="round at this digit of the uncertainty (default: 1)")
    add("--max-dse", type=float, metavar="D", help="for fewest (default: what sequential reaches)")
    _add_output(parser, None)("--format", choices=FORMATS, help="print only the table of parameters, in this form")
    parser.set_defaults(run=commands.run_round)


def _scale(parser: argparse.ArgumentParser) -> None:
    _add_data(parser, {})
    add = parser.add_argument
    add("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="use only rows with x in this range")
    add("--predict", type=float, metavar="X", help="computed values to scale", **_SEVERAL)
    add("--prior", choices=PRIORS, default="jeffreys", help="on the model error (default: jeffreys)")
    add("--sigma-min", type=float, metavar="S", help="the smallest model error allowed")
    _add_output(parser, ())
    parser.set_defaults(run=commands.run_scale)


def _predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="SAVED", help="a file from --save")
    add("inputs", nargs="*", metavar="X", help="values (1,2 for several predictors), or a table, which gives CSV")
    add("--table", metavar="FILE", help="the table of inputs; - for standard input")
    add("--x", default=[], metavar="COL", help="its columns (default: named as in the calibration)", **_SEVERAL)
    add("--u", type=float, metavar="U", help="the new measurement's uncertainty (default: like the data's)")
    add("--level", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    add("--json", action="store_true", help="print strict JSON")
    _add_dialect(parser)
    parser.set_defaults(run=run_predict)


_COMMANDS = {
    "calibrate": (_calibrate, "Fit y to centred x, and bootstrap the fit.", _CALIBRATE_EXAMPLE),
    "rank": (
        _rank,
        "Say how often each method is best.",
        "rank gaps.csv --y reference --sizes 10 40 --resolution 0.01",
    ),
    "round": (_round, "Fit, and give the digits worth publishing.", "round lines.csv --x J --y energy --degree 3"),
    "scale": (
        _scale,
        "Find a scale factor and its prediction uncertainty.",
        "scale freq.csv --x calc --y exp --predict 3000",
    ),
    "predict": (_predict, "Apply a saved calibration or scale factor.", "predict line.fastboot 11816.4 11817.1"),
}


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = _Parser(prog=PROGRAM, description="How far a calibrated model can be trusted.", example=_CALIBRATE_EXAMPLE)
    parser.add_argument("--version", action="version", version=f"fastboot {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (add_flags, summary, example) in _COMMANDS.items():
        add_flags(choices.add_parser(name, help=summary, description=summary, example=example))
    args, rest = parser.parse_known_args(argv)
    if hasattr(args, "inputs") and not any(word.startswith("--") for word in rest):
        args.inputs += rest  # values that follow a flag
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args
