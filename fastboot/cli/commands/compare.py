"""The compare command."""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot.cautions.caution import quietly
from fastboot.cli.data import column_titles, method_columns, open_table, refuse_gaps
from fastboot.cli.flags import SEVERAL, add_dialect, add_output, add_running, running, whole
from fastboot.cli.groups import group_labels
from fastboot.cli.output import deliver
from fastboot.output.tables import FORMATS, report_text
from fastboot.ranking.comparing.compare import compare
from fastboot.ranking.comparing.measures import DEFAULT_MEASURES, MEASURES
from fastboot.ranking.comparing.report import opening
from fastboot.ranking.comparing.result import PLOTS
from fastboot.reading.sheet import Sheet

SUMMARY = "Score methods, with their uncertainties and the set that cannot be told from the best."
EXAMPLE = "compare benchmark.csv --y reference --pairwise --format latex --plot scores.pdf > table.tex"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, whitespace-separated or .xlsx table; - for standard input")
    add("--y", metavar="COL", help="the reference values, by name or number from 1; without it the table holds errors")
    others = "default: every other numeric column but row numbers and uncertainties"
    add("--methods", default=[], metavar="COL", help=others, **SEVERAL)
    names = f"{', '.join(MEASURES)}; the first sorts the table (default: {' '.join(DEFAULT_MEASURES)})"
    add("--measures", "--measure", type=str.lower, choices=MEASURES, metavar="NAME", help=names, **SEVERAL)
    add("--relative", action="store_true", help="divide each error by the magnitude of its reference value")
    add(
        "--degree",
        type=whole,
        metavar="N",
        help="0 removes each method's mean error; more calibrates it (default: raw)",
    )
    add("--groups", metavar="COL", help="resample whole groups of rows with the same value here")
    gaps = parser.add_mutually_exclusive_group().add_argument
    gaps("--pairwise", action="store_true", help="with gaps: score each method on its own rows, each pair on theirs")
    gaps("--drop-missing", action="store_true", help="drop rows that have gaps")
    add("--level", type=float, default=0.95, metavar="P", help="of the intervals and best sets (default: 0.95)")
    add("--keep", type=whole, metavar="N", help="replicates to retain for those and --save (default: 100000)")
    add_dialect(parser)
    add_running(parser)
    add_output(parser, PLOTS, PLOTS[0])(
        "--format", choices=FORMATS, help="print only the table of scores, in this form"
    )


def _methods(sheet: Sheet, args: Namespace, y_at: int | None) -> list[int]:
    chosen_by = [sheet.find(condition.column) for condition in args.where]
    groups_at = sheet.find(args.groups) if args.groups else None
    columns = list(map(sheet.find, args.methods)) or method_columns(sheet, y_at, [groups_at], chosen_by, takes_u=False)
    if not columns:
        raise ValueError(f"{sheet.name}: there is no numeric column to compare{' beside --y' * (y_at is not None)}")
    if len(set(columns)) < len(columns):
        raise ValueError(f"a column is given twice among {listing(map(sheet.title, columns))}")
    if y_at in columns:
        raise ValueError(f"{sheet.title(y_at)!r} is the column of --y, and cannot also be a method")
    return columns


def run(args: Namespace) -> None:
    level = _checks.probability(args.level)
    if args.json and args.format:
        raise ValueError("--json and --format each replace the report: choose one")
    if args.plot and args.plot_kind == "scores" and args.keep is not None and args.keep < 2:
        raise ValueError(f"--keep {args.keep} leaves no replicates for the intervals of --plot")
    sheet = open_table(args, args.file, [args.y, args.groups, *args.methods], least_columns=1 + bool(args.y))
    y_at = sheet.find(args.y) if args.y else None
    columns = _methods(sheet, args, y_at)
    read = {at: sheet.numbers(at) for at in (*columns, y_at) if at is not None}
    if ignored := [column.name for column in read.values() if column.u is not None]:
        warn(f"the uncertainties written in {listing(ignored)} are not used")
    if not (args.pairwise or args.drop_missing):
        mend = "--pairwise scores each method on its own rows; --drop-missing drops those rows, and {survivors} would"
        refuse_gaps(sheet, {at: np.isnan(column.values) for at, column in read.items()}, f"{mend} survive")
    methods = {name: read[at].values for name, at in zip(column_titles(sheet, columns), columns, strict=True)}
    options: dict[str, Any] = {name: getattr(args, name) for name in ("relative", "degree", "keep")} | {
        "measures": args.measures or DEFAULT_MEASURES,
        "groups": group_labels(sheet, args),
        "nan_policy": "pairwise" if args.pairwise else "omit" if args.drop_missing else "raise",
    }
    with running(args) as how:
        found = compare(methods, None if y_at is None else read[y_at].values, args.n_resamples, **options, **how)
    if args.format:
        print(report_text(opening(found)), file=sys.stderr)
    if args.format or args.json:  # these have no room for cautions
        for caution in (*found._doubts(range(len(found.measures))), *found._few_replicates(level)):
            warn(caution)
    report = () if args.json or args.format else found._report(level)
    extra = found._at_level(level) if args.json else None
    with quietly():  # the table and the plot would repeat a caution
        deliver(args, found, extra=extra, report=report, table={"level": level}, kind=args.plot_kind, level=level)
