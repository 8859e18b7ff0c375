"""The predict command: a saved calibration applied to new inputs."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastboot._errors import listing, warn
from fastboot._result import load
from fastboot._types import Array
from fastboot.cli.data import open_table, refuse_gaps
from fastboot.cli.flags import SEVERAL, add_dialect
from fastboot.cli.output import print_file, print_json
from fastboot.fitting.curve_result import calibration_of
from fastboot.fitting.fit import Fit
from fastboot.fitting.nonlinear.fits import NonlinearFit
from fastboot.fitting.nonlinear.model import NonlinearModel
from fastboot.fitting.predictions.inverse import METHODS as INVERSE_METHODS
from fastboot.fitting.predictions.inverse import Inversion
from fastboot.fitting.predictions.result import Prediction
from fastboot.fitting.scale.factor import ScaleFactor, predictor_names
from fastboot.output.notation import shortest
from fastboot.output.tables import Table, numbers, render, report_text
from fastboot.reading.cells import POINT, read_number
from fastboot.reading.names import folded
from fastboot.reading.sheet import Sheet
from fastboot.reporting.rounding import Rounded
from fastboot.resampling.result import Bootstrap

_FORWARDS = "t", "bootstrap"
SUMMARY = "Apply a saved calibration or scale factor, forwards or backwards."
EXAMPLE = "predict line.fastboot 11816.4 11817.1"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="SAVED", help="a file from --save")
    add("inputs", nargs="*", metavar="X", help="values (1,2 for several predictors), or a table, which gives CSV")
    add("--table", metavar="FILE", help="the table of inputs; - for standard input")
    add("--x", default=[], metavar="COL", help="its columns (default: named as in the calibration)", **SEVERAL)
    add("--invert", action="store_true", help="take the values as signals y, and find their x: --invert 0.42 0.57")
    add("--y", metavar="COL", help="with --invert, the table's column of signals; cells like 0.76(3) bring their own u")
    add("--u", metavar="U", help="the new measurement's uncertainty, or its column (default: like the data's)")
    add("--u-x", metavar="U", help="the uncertainty of X, or its column; 'cells' for those written like 1.20(2)")
    add("--repeats", metavar="N", help="with --invert, the readings that each signal is the mean of, or their column")
    add("--interval", choices=[*_FORWARDS, *INVERSE_METHODS], help="default: t, or inversion with --invert")
    add("--level", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    add("--json", action="store_true", help="print strict JSON")
    add_dialect(parser)


class _Calibration(NamedTuple):
    predict: Callable[..., Any]
    width: int  # the number of inputs
    names: tuple[str, ...]  # theirs, if it knows them
    categorical: tuple[int, ...] = ()  # the positions of those that are text


def _needs_its_function(fit: Fit) -> bool:
    """Return whether a saved fit lacks its model, or has a function whose several predictors may not be columns."""
    if not isinstance(fit, NonlinearFit):
        return False
    model = calibration_of(fit).curve
    assert isinstance(model, NonlinearModel)
    return not model.has_code or (model.sample.n_columns > 1 and fit.formula is None)


def _calibration(args: Namespace) -> _Calibration:
    saved, path = load(args.file), args.file
    if not hasattr(saved, "predict"):
        raise ValueError(
            f"{path} holds a {saved._SAVED_AS}, which cannot predict: save a calibration or a scale factor"
        )
    if args.interval and (args.interval in INVERSE_METHODS) != args.invert:
        raise ValueError(f"--interval {args.interval} {'does not go with' if args.invert else 'needs'} --invert")
    if (args.y or args.repeats) and not args.invert:
        raise ValueError(f"{'--y' if args.y else '--repeats'} describes a signal, so it needs --invert")
    if args.u_x and (args.invert or isinstance(saved, ScaleFactor)):
        raise ValueError("--u-x is for the x of a calibration: it does not go with --invert, or with a scale factor")
    if args.interval == "bootstrap" and not isinstance(saved, Bootstrap):
        raise ValueError(f"--interval bootstrap needs a file from calibrate, and {path} holds a {saved._SAVED_AS}")
    if isinstance(saved, ScaleFactor):
        if args.invert:
            raise ValueError(
                f"--invert needs a calibration, and {path} holds a scale factor: use calibrate --no-intercept"
            )
        return _Calibration(saved.predict, 1, predictor_names(saved))
    fit = getattr(saved, "fit", saved)
    variables = calibration_of(fit).variables
    if _needs_its_function(fit):
        raise ValueError(f"{path} holds a nonlinear fit, which needs its function: use fastboot.load(path, model=...)")
    if args.invert:
        if isinstance(saved, Rounded):
            warn("inverting the fit that was rounded, at its full precision")
        return _Calibration(
            partial(fit.invert, method=args.interval or "inversion"),
            1,
            (variables.y_name,) if variables.y_name else (),
        )
    predict = partial(saved.predict, method="bootstrap") if args.interval == "bootstrap" else saved.predict
    if categories := variables.categories:
        categorical = tuple(j for j, levels in enumerate(categories.levels) if levels)
        return _Calibration(predict, len(categories.names), categories.names, categorical)
    return _Calibration(predict, variables.width, variables.x_names or ())


def _typed_inputs(words: list[str], width: int) -> tuple[Array, Array | None]:
    """The values, and any uncertainties that the first of each came with."""
    rows = [[read_number(part.strip(), POINT) for part in word.split(",")] for word in words]
    for word, row in zip(words, rows, strict=True):
        if len(row) != width or not all(row):
            form = "a number with a decimal point" if width == 1 else f"{width} numbers joined by commas"
            raise ValueError(f"{word!r} is not {form}, and there is no such file")
    u = np.array([row[0] and row[0].u for row in rows], float)
    return np.array([[reading.value for reading in row if reading] for row in rows]), None if np.isnan(u).all() else u


def _input_columns(sheet: Sheet, asked: list[str], known: tuple[str, ...], width: int, flag: str) -> list[int]:
    header, numeric = list(map(folded, sheet.header or ())), sheet.numeric_columns()
    if asked or (known and all(folded(name) in header for name in known)):
        columns = list(map(sheet.find, asked or known))
    elif len(numeric) == width and (width == 1 or not header):
        columns = numeric
        if header and known:
            warn(f"the only numeric column, {sheet.title(numeric[0])!r}, stands for the calibration's {known[0]!r}")
    else:
        titles = listing(map(sheet.title, range(len(sheet.cells))), 30)
        raise ValueError(f"{sheet.name}: give {flag} to say where {listing(known) or flag[2:]} is among: {titles}")
    if len(columns) != width:
        raise ValueError(f"{flag} must name {width} column{'s' * (width > 1)}, one for each predictor")
    return columns


def _number_or_column(sheet: Sheet | None, text: str, flag: str) -> float | Array:
    try:
        return float(text)
    except ValueError:
        if sheet is None:
            raise ValueError(f"{flag} must be a number, or with a table the name of a column, not {text!r}") from None
    values = sheet.numbers(at := sheet.find(text)).values
    refuse_gaps(sheet, {at: np.isnan(values)}, "Fill or remove those rows")
    return values


def _x_uncertainty(text: str, sheet: Sheet | None, places: list[int], own: Array | None, width: int) -> float | Array:
    """`own` was written in the cells of x, which stand at these `places` of a table."""
    if width > 1:
        raise ValueError(f"--u-x needs a calibration of one predictor, and this one has {width}")
    if text != "cells" and not (sheet and folded(text) == folded(sheet.title(places[0]))):
        return _number_or_column(sheet, text, "--u-x")
    if own is None or np.isnan(own).any():
        raise ValueError(f"--u-x {text} needs every x to be written with its uncertainty, like 1.20(2) or 1.20(0)")
    return own


def _as_table(sheet: Sheet, inputs: dict[int, Array], found: Prediction | Inversion) -> Table:
    """The table that was read, with the results beside it."""
    given = [numbers(inputs[at], shortest) if at in inputs else cells for at, cells in enumerate(sheet.cells)]
    names = ["value", "u", *["u_model"] * hasattr(found, "u_model"), "low", "high"]
    added: dict[str, Sequence[str]] = {name: numbers(getattr(found, name), shortest) for name in names}
    added["extrapolated"] = [str(flag).lower() for flag in found.extrapolated]
    if isinstance(found, Inversion):
        added["n_solutions"] = numbers(found.n_solutions, str)
    header = [f"{title} (input)" if title in added else title for title in map(sheet.title, range(len(given)))]
    return Table([*header, *added], [*given, *added.values()])


def run(args: Namespace) -> None:
    predict, width, known, categorical = _calibration(args)
    path, words, sheet = args.table, args.inputs, None
    if (
        len(words) == 1
        and not path
        and not read_number(words[0], POINT)
        and (words[0] == "-" or os.path.exists(words[0]))
    ):
        path, words = words[0], []
    if bool(path) == bool(words):
        raise ValueError(f"give either values of {'Y' if args.invert else 'X'} or a table of them")
    if path:
        asked = [args.y] if args.y else args.x
        sheet = open_table(args, path, asked or known, least_columns=width)
        places = _input_columns(sheet, asked, known, width, "--y" if args.invert else "--x")
        columns = {at: sheet.numbers(at) for j, at in enumerate(places) if j not in categorical}
        inputs, own = {at: each.values for at, each in columns.items()}, next((c.u for c in columns.values()), None)
        gaps = {at: np.isnan(inputs[at]) if at in inputs else np.array(sheet.cells[at]) == "" for at in places}
        refuse_gaps(sheet, gaps, "Fill or remove those rows")
        x: Any = [inputs.get(at, sheet.cells[at]) for at in places]
        x = dict(zip(known, x, strict=True)) if categorical else np.column_stack(x)
    elif categorical:
        raise ValueError(f"the calibration has categories, so it needs a table with the columns {listing(known)}")
    else:
        x, own = _typed_inputs(words, width)
    options = {
        name: _number_or_column(sheet, text, f"--{name}") for name in ("u", "repeats") if (text := getattr(args, name))
    }
    if args.u_x:
        options["u_x"] = _x_uncertainty(args.u_x, sheet, places if sheet else [], own, width)
    elif own is not None and not args.invert:
        warn("the uncertainties written in x are not used" + ": give --u-x cells" * (width == 1))
    elif own is not None and "u" not in options:
        if np.isnan(own).any():
            raise ValueError("some signals come with an uncertainty and some without: give it for all, or give --u")
        options["u"] = own
    found = predict(x[:, 0] if width == 1 and not categorical else x, level=args.level, **options)
    if args.json:
        print_json(found.to_dict())
    elif sheet is None:
        print(report_text(found._report(most=None)))
    else:
        print_file(render(_as_table(sheet, inputs, found), "csv"))
