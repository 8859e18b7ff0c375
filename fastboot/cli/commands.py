"""What each command does with its arguments."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastboot._errors import optional_module
from fastboot._tables import Table
from fastboot.cli.data import labelled_rows, open_table, other_numeric_columns, read_data, refuse_gaps, u_column
from fastboot.cli.output import deliver
from fastboot.fitting.linear import fit
from fastboot.fitting.scale import LEAST_ROWS, scale_factor
from fastboot.reporting.rounding import round_parameters
from fastboot.resampling.bootstrap import bootstrap
from fastboot.resampling.rank import rank

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def _running(args: Namespace) -> Iterator[dict[str, Any]]:
    """The library's arguments for how to run."""
    options = {"rng": args.seed, "workers": args.workers, "checkpoint": args.checkpoint}
    if args.scheduler is None:
        yield options
        return
    try:
        client = optional_module("distributed", "dask").Client(args.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {args.scheduler}: no Dask scheduler answers there ({error})") from None
    with client:
        yield options | {"executor": client}


def run_calibrate(args: Namespace) -> None:
    if args.plot and args.plot_kind == "influence" and args.scheme != "pairs":
        raise ValueError("--plot-kind influence needs --scheme pairs, the only one that leaves rows out")
    sheet = open_table(args, args.file, [*args.x, args.y, args.u, args.groups, args.label])
    n_rows, labels = len(sheet.lines), labelled_rows(sheet, args)
    x, y, options = read_data(sheet, args, list(map(sheet.find, args.x)))
    groups = None
    if args.groups:
        groups = sheet.cells[at := sheet.find(args.groups)]
        refuse_gaps(sheet, {at: np.array([not label for label in groups])}, "Every row needs a group")
    model = {"degree": args.degree, "intercept": args.intercept, "center": args.intercept}
    fitted = fit(x, y, method=args.method, penalty=args.penalty, labels=labels, **model, **options)
    with _running(args) as how:
        boot = bootstrap(fitted, args.n_resamples, scheme=args.scheme, groups=groups, keep=args.keep, **how)
    more: list[str | Table] = [f"Excluded {n_rows - len(labels)} of {n_rows} rows."] * bool(args.exclude)
    more += boot.influence()._report(most=5) if args.scheme == "pairs" and not args.json else []
    deliver(args, boot, more, kind=args.plot_kind)


def run_rank(args: Namespace) -> None:
    if args.raw and args.degree != 1:
        raise ValueError(f"--raw compares the methods without a calibration, so it cannot have --degree {args.degree}")
    sheet = open_table(args, args.file, [args.y, args.u, *args.methods])
    columns = list(map(sheet.find, args.methods))
    columns = columns or other_numeric_columns(sheet, [sheet.find(args.y), u_column(sheet, args)])
    if len(columns) < 2:
        raise ValueError(
            f"{sheet.name}: a ranking needs two numeric columns or more beside --y, and has {len(columns)}"
        )
    methods, y, options = read_data(sheet, args, columns, u_may_be_zero=True)
    options |= {"degree": None if args.raw else args.degree}
    options |= {
        name: getattr(args, name)
        for name in ["sizes", "measure", "intercept", "resolution", "extra_digits", "inner_resamples"]
    }
    with _running(args) as how:
        ranking = rank(methods, y, args.n_resamples, **options, **how)
    deliver(args, ranking, kind=args.plot_kind)


def run_round(args: Namespace) -> None:
    sheet = open_table(args, args.file, [*args.x, args.y, args.u])
    x, y, options = read_data(sheet, args, list(map(sheet.find, args.x)))
    fitted = fit(x, y, degree=args.degree, intercept=args.intercept, center=args.center, **options)
    deliver(
        args,
        round_parameters(fitted, strategy=args.strategy, order=args.order, digits=args.digits, max_dse=args.max_dse),
    )


def run_scale(args: Namespace) -> None:
    sheet = open_table(args, args.file, [args.x, args.y, args.u])
    at, n_rows = sheet.find(args.x), len(sheet.lines)
    more: list[str | Table] = []
    if args.range:
        low, high = args.range
        values = sheet.numbers(at).values
        if (is_outside := (values < low) | (values > high)).all():
            raise ValueError(
                f"--range {low:g} {high:g} holds no row: x runs from {np.nanmin(values):g} to {np.nanmax(values):g}"
            )
        sheet.keep(np.flatnonzero(~is_outside))
        more.append(f"Range: {len(sheet.lines):,} of {n_rows:,} rows have x from {low:g} to {high:g}.")
    x, y, options = read_data(sheet, args, [at], u_may_be_zero=True)
    factor, extra = scale_factor(x, y, prior=args.prior, sigma_min=args.sigma_min, **options), {}
    if not args.json and (factor.n or 0) >= 2 * LEAST_ROWS - 1:
        more += [part for model in ("bayesian", "multiplicative") for part in ("", *factor.validate(model)._report())]
    if args.predict:
        prediction = factor.predict(args.predict)
        more, extra = [*more, "Scaled values", *prediction._report(most=None)], {"prediction": prediction.to_dict()}
    deliver(args, factor, more, extra)
