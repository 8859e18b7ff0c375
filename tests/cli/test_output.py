"""The commands write tables that other programs can read, and draw the plots asked for. The data is simulated."""

import csv
import io
import sys

import numpy as np
import openpyxl
import pytest
import simulated
from matplotlib.figure import Figure
from scipy import stats

import fastboot as fb
from fastboot.cli.main import main

X, Y, _ = simulated.regression(20, 2)
CALIBRATE = "calibrate", "table.csv", "--x", "dose", "heat", "--y", "y", "-B", 300, "--seed", 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("table.csv", np.column_stack([X, Y]), delimiter=",", header="dose,heat,y", comments="")
    fb.fit({"dose": X[:, 0], "heat": X[:, 1]}, Y).save("fit")
    return tmp_path


@pytest.mark.parametrize("label", ["α-Fe", "5 µm"])
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_predict_writes_utf8_under_a_legacy_encoding(folder, monkeypatch, label, encoding):
    (folder / "new.csv").write_text(f"name,dose,heat\n{label},1,2\nb,2,3\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding))
    assert main(["predict", "fit", "new.csv"]) == 0
    assert [row["name"] for row in csv.DictReader(io.StringIO(written.getvalue().decode("utf-8")))] == [label, "b"]


def test_predict_adds_no_empty_columns_of_a_workbook(cli):
    book = openpyxl.Workbook()
    for row in [None, "heat", None, "dose"], [None, 2.5, None, 1], [None, 3.5, None, 2]:
        book.active.append(row)
    book.active["H2"].number_format = "0.00"
    book.save("new.xlsx")
    header = cli("predict", "fit", "new.xlsx")[1].splitlines()[0]
    assert header == "heat,dose,value,u,u_model,low,high,extrapolated"


def test_predict_heads_named_predictors_by_name(cli):
    assert cli(*CALIBRATE, "--save", "boot")[0] == 0
    for saved in "fit", "boot":
        assert cli("predict", saved, "1,2")[1].split()[:2] == ["dose", "heat"]


@pytest.mark.parametrize("names", [("dose", "lab"), ("lab",)])
def test_predict_reads_categories_from_a_table(cli, folder, names):
    old, new = {"dose": X[:, 0], "lab": ["east", "west"] * 10}, {"dose": [0.5, 1.0], "lab": ["west", "east"]}
    (fit := fb.fit({name: old[name] for name in names}, Y)).save("labs")
    (folder / "new.csv").write_text("lab,dose\nwest,0.5\neast,1.0\n")
    rows = csv.DictReader(io.StringIO(cli("predict", "labs", "new.csv")[1]))
    assert [float(row["value"]) for row in rows] == fit.predict({name: new[name] for name in names}).value.tolist()
    assert "needs a table" in cli("predict", "labs", "1,0")[2]


def test_predict_needs_no_code_for_a_saved_formula(cli):
    (fit := fb.fit_nonlinear("a*exp(k*x)", X[:, 0], np.exp(X[:, 0] / 9) + Y / 99, {"a": 1, "k": 0.1})).save("curve")
    assert cli("predict", "curve", "0.5")[1].strip() == repr(fit.predict([0.5])).strip()


@pytest.mark.parametrize(("kind", "n_panels"), [("parameters", 2), ("qq", 2), ("shifts", 3)])
def test_each_kind_of_plot_draws_the_parameters_asked_for(cli, monkeypatch, kind, n_panels):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    assert cli(*CALIBRATE, "--plot", "a.png", "--plot-kind", kind, "--plot-parameters", "heat", 1)[0] == 0
    titles = [ax.get_title() + ax.get_xlabel() for ax in drawn]
    assert (len(titles), "heat" in titles[0], "intercept" in titles[1]) == (n_panels, True, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plot-kind shifts --scheme wild", "needs --scheme pairs"),
        ("--plot-kind qq --keep 0", "needs replicates"),
        ("--plot-parameters dose", "with --plot-kind parameters"),
        ("--plot-kind qq --plot-parameters 4", "the parameters are intercept, dose, heat"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused_before_the_run(cli, flags, message):
    status, out, err = cli(*CALIBRATE, "--plot", "a.png", *flags.split())
    assert (status, out, message in err) == (2, "", True)


@pytest.mark.parametrize(("percent", "best"), [(95, ["a", "b"]), (70, ["a"])])
def test_a_formatted_comparison_marks_the_best_set_of_the_level_asked_for(cli, percent, best):
    """By Student's paired test, b is worse than a at the 70% level but not at 95%."""
    generator = np.random.default_rng(0)
    a, excess = generator.uniform(1, 2, 100), 0.1 * (stats.zscore(generator.normal(size=100)) + 0.15)
    assert 0.1 < stats.ttest_rel(a, a + excess).pvalue < 0.2
    np.savetxt("errors.csv", np.column_stack([a, a + excess]), delimiter=",", header="a,b", comments="")
    flags = "--measures", "mae", "-B", 2000, "--seed", 1, "--format", "csv", "--level", percent / 100
    status, out, err = cli("compare", "errors.csv", *flags)
    assert status == 0, err
    rows = csv.DictReader(io.StringIO(out))
    assert [row["method"] for row in rows if row[f"in the {percent}% best set by"]] == best
