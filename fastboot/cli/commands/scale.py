"""The scale command."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from fastboot._result import Result, report_of
from fastboot.cautions.caution import Caution
from fastboot.cli.data import open_table, read_data
from fastboot.cli.flags import SEVERAL, add_data, add_output
from fastboot.cli.groups import column_labels
from fastboot.cli.output import deliver
from fastboot.fitting.scale.factor import LEAST_ROWS, PRIORS, scale_factor
from fastboot.output.tables import Report, Table
from fastboot.reading.sheet import Sheet

SUMMARY = "Find a scale factor and its prediction uncertainty."
EXAMPLE = "scale freq.csv --x calc --y exp --predict 3000"


def add_flags(parser: ArgumentParser) -> None:
    """Add the command's flags to its parser."""
    add_data(parser, {})
    add = parser.add_argument
    add("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="use only rows with x in this range")
    add("--predict", type=float, metavar="X", help="computed values to scale", **SEVERAL)
    add("--groups", metavar="COL", help="rows with the same value here share an error; adds the robust interval of s")
    add("--level", type=float, default=0.95, metavar="P", help="the level of the intervals (default: 0.95)")
    add("--prior", choices=PRIORS, default="jeffreys", help="the prior on the model error (default: jeffreys)")
    add("--sigma-min", type=float, metavar="S", help="the smallest model error allowed")
    add_output(parser, ())


def _keep_range(sheet: Sheet, column: int, low: float, high: float) -> str:
    """Keep only the rows whose x lies in the range, and return the line of the report that says so."""
    n_rows = len(sheet.lines)
    values = sheet.numbers(column).values
    is_outside = (values < low) | (values > high)
    if is_outside.all():
        raise ValueError(
            f"--range {low:g} {high:g} holds no row: x runs from {np.nanmin(values):g} to {np.nanmax(values):g}"
        )
    sheet.keep(np.flatnonzero(~is_outside))
    return f"Range: {len(sheet.lines):,} of {n_rows:,} rows have x from {low:g} to {high:g}."


def _further_report(result: Result, shown: set[Caution], **options: Any) -> Report:
    """Return a result's report with those of its cautions that have not been `shown` above it, and note them there."""
    fresh = [each for each in result.cautions if each not in shown]
    shown.update(fresh)
    return report_of(result, cautions=fresh, **options)


def run(args: Namespace) -> None:
    """Print the scale factor, followed by its interval by groups, its validation and the scaled values."""
    sheet = open_table(args, args.file, [args.x, args.y, args.u, args.groups])
    x_at = sheet.find(args.x)
    more: list[str | Table] = []
    if args.range:
        more.append(_keep_range(sheet, x_at, *args.range))
    x, y, options = read_data(sheet, args, [x_at], u_may_be_zero=True)
    factor = scale_factor(x, y, prior=args.prior, sigma_min=args.sigma_min, **options)
    shown = set(factor.cautions)
    extra = {}
    if groups := column_labels(sheet, args):
        interval = factor.interval(args.level, groups=groups)
        more += ["", f"By {args.groups}; u_s above takes the rows as independent.", *_further_report(interval, shown)]
        extra["interval"] = interval.to_dict()
    if not args.json and (factor.n or 0) >= 2 * LEAST_ROWS - 1:  # Validation calibrates on every other row.
        for model in "bayesian", "multiplicative":
            more += ["", *_further_report(factor.validate(model, level=args.level), shown)]
    if args.predict:
        prediction = factor.predict(args.predict, level=args.level)
        more += ["Scaled values", *_further_report(prediction, shown, most=None)]
        extra["prediction"] = prediction.to_dict()
    deliver(args, factor, more, extra, level=args.level)
