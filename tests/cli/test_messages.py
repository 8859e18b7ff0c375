"""Messages name flags on the command line and arguments in Python, and cautions reach the user. Data is simulated."""

import csv
import io
import json
import re
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest

import fastboot as fb
from fastboot._spelling import Placeholder, argument
from fastboot.cautions.caution import caution, warn
from fastboot.cli.arguments import parse
from fastboot.cli.commands import round as round_command
from fastboot.cli.groups import column_labels
from fastboot.reading.dialect import Dialect
from fastboot.reading.steps import read_sheet

X = np.arange(1.0, 41.0)
Y = (0.95 * X + np.random.default_rng(0).normal(0, 0.3, 40)).round(3)
ROUND = "round", "table.csv", "--x", "x", "--y", "y"
SCALE = "scale", "table.csv", "--x", "x", "--y", "y", "--groups", "run", "--predict", 20
STACKED = "a,b\n1,2\n3,5\n4,9\n\nc,d\n5,6\n7,8\n9,11\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text("x,y,run\n" + "".join(f"{x},{y},r{x % 20}\n" for x, y in zip(X, Y, strict=True)))
    fb.fit({"x": X}, Y).save("line")


@pytest.mark.parametrize(
    ("given", "typed"),
    [
        (("scheme", "wild"), "--scheme wild"),
        (("center", True), "--center"),
        (("max_dse",), "--max-dse"),
        (("keep", 0), "--keep 0"),
        (("n_resamples",), "-B"),
        (("rng", 1), "--seed 1"),
        (("degree", None), "--raw"),
        (("degree", 2), "--degree 2"),
        (("intercept", False), "--no-intercept"),
        (("nan_policy", "omit"), "--drop-missing"),
        (("nan_policy", "pairwise"), "--pairwise"),
        (("paired", False), "--independent"),
        (("fixed",), "--fix"),
        (("p0",), "--start"),
        (("method", "ridge"), "--method ridge"),
        *((("method", name), f"--interval {name}") for name in ("robust", "bca", "calibrated", "t", "wald")),
        (("table", Placeholder("N")), "--table N"),
        (("scheme", Placeholder("NAME")), "--scheme NAME"),
        (("missing", "<0.1 ppm"), "--missing '<0.1 ppm'"),
        # No flag can say these.
        (("cov_y",), "cov_y"),
        (("method", "monte-carlo"), "method='monte-carlo'"),
        (("center", False), "center=False"),
        (("groups", None), "groups=None"),
        (("nan_policy", "raise"), "nan_policy='raise'"),
    ],
)
def test_an_argument_is_spelled_as_its_flag(given, typed):
    _, spelling = parse(list(ROUND))
    assert spelling(*given) == typed


def test_the_spelling_ends_with_the_command(cli):
    assert "--digits must be" in cli(*ROUND, "--digits", 0)[2]
    assert argument("digits") == "digits"


def test_a_stacked_table_is_chosen_by_the_option_that_each_caller_has(cli):
    Path("two.csv").write_text(STACKED)
    assert "with --table N or --lines FIRST-LAST" in cli("round", "two.csv", "--x", 1, "--y", 2)[2]
    assert "with --table-number N or" in cli("predict", "line", "two.csv")[2]
    with pytest.raises(ValueError, match="with table=N or lines='FIRST-LAST'"):
        fb.read_table("two.csv")


@pytest.mark.parametrize("name", ["n_resamples", "--table 2", "--decimal comma", "scheme='wild'", "max_dse"])
def test_a_users_own_text_is_never_reworded(cli, name):
    Path("named.csv").write_text(Path("table.csv").read_text().replace("x,y,run", f"{name},y,run"))
    columns = f"The columns are: {name}, y, run"
    assert columns in cli("round", "named.csv", "--x", "zzz", "--y", "y")[2]
    assert columns in cli("predict", "line", "named.csv", "--x", "zzz")[2]
    with pytest.raises(ValueError, match=re.escape(columns)):
        fb.read_table("named.csv", columns="zzz")


def test_a_users_own_text_is_not_reworded_in_a_report(cli):
    Path("named.csv").write_text(Path("table.csv").read_text().replace("x,y,run", "x,y,scheme='wild'"))
    assert "By scheme='wild';" in cli("scale", "named.csv", "--x", "x", "--y", "y", "--groups", "scheme='wild'")[1]


def test_each_distinct_warning_is_shown_once_in_each_run(cli, monkeypatch):
    def run(_):
        for text in "one", "two", "one":
            warn("uncertain-reading", text)

    monkeypatch.setattr(round_command, "run", run)
    for _ in range(2):
        assert cli(*ROUND) == (0, "", "fastboot: warning: one\nfastboot: warning: two\n")


@pytest.fixture
def doubts(monkeypatch):
    """Gives each kind of result a caution of its own, and one that they all share."""
    for kind in fb.ScaleFactor, fb.Interval, fb.Validation, fb.Prediction, fb.Inversion:
        found = [*caution("few-rows", "shared doubt"), *caution("long-tail", f"doubt of {kind.__name__}")]
        monkeypatch.setattr(kind, "_deferred_checks", lambda _, found=found: found)


def texts_of(content):
    return [each["text"] for each in content["cautions"]]


def test_scale_gives_the_cautions_of_every_result_that_it_shows(cli, doubts):
    out = cli(*SCALE)[1]
    for text in (
        "shared doubt",
        *(f"doubt of {name}" for name in ("ScaleFactor", "Interval", "Validation", "Prediction")),
    ):
        assert out.count(f"Caution: {text}.") == 1
    found = json.loads(cli(*SCALE, "--json")[1])
    assert "doubt of ScaleFactor" in texts_of(found)
    assert "doubt of Interval" in texts_of(found["interval"])
    assert "doubt of Prediction" in texts_of(found["prediction"])


@pytest.mark.parametrize(
    ("flags", "text"), [((), "doubt of Prediction"), (("--invert", "--y", "y"), "doubt of Inversion")]
)
def test_predict_gives_its_cautions_in_every_form(cli, doubts, flags, text):
    assert f"Caution: {text}." in cli("predict", "line", 20, *flags[:1])[1]
    assert text in texts_of(json.loads(cli("predict", "line", 20, *flags[:1], "--json")[1]))
    _, out, err = cli("predict", "line", "table.csv", *flags)
    assert err.count(f"fastboot: warning: {text}\n") == 1
    assert len(list(csv.DictReader(io.StringIO(out)))) == len(X)


@pytest.mark.parametrize(
    ("content", "options", "code"),
    [
        ("x,y\nm,s\n1,2\n2,5\n3,6\n", {}, "lines-left-out"),
        ("n,x\na,1\nb,2\nc,6\nMean,3\n", {}, "lines-left-out"),
        ("x,y\nm,s\n" + "".join(f"{row},{2 * row}.5\n" for row in range(2, 3000)), {}, "lines-left-out"),
        ("x,Größe\n1,2\n2,5\n", {}, "uncertain-reading"),
        ("x,y\n1,2\n2,#DIV/0!\n3,4\n", {}, "uncertain-reading"),
        ("x,y\n1,2\n2,5\n", {"where": "x!=7"}, "unmatched-condition"),
    ],
    ids=["units", "summary", "long table", "encoding", "spreadsheet error", "where"],
)
def test_the_readers_notices_have_codes_and_point_at_the_caller(content, options, code):
    Path("odd.csv").write_bytes(content.encode("cp1252"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fb.read_table("odd.csv", **options)
    assert [(each.message.code, each.filename) for each in caught] == [(code, __file__)]


@pytest.mark.parametrize("noun", ["group", "stratum"])
def test_every_row_needs_its_label(noun):
    Path("labels.csv").write_text("x,lab,site\n1,a,p\n2,,q\n4,b,q\n")
    sheet = read_sheet("labels.csv", ["x"], Dialect())

    def labels(column, drop_missing=False):
        return column_labels(sheet, Namespace(groups=column, drop_missing=drop_missing), noun=noun)

    assert labels("site") == ["p", "q", "q"]
    assert labels(None) is None
    assert labels("lab", drop_missing=True) == ["a", None, "b"]
    with pytest.raises(ValueError, match=f"line 3, column 'lab'. Every row needs a {noun}"):
        labels("lab")
