"""The commands print the library's results, and report an error in one clear line."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
import real_data
import simulated

import fastboot as fb

X, Y, U = (np.ravel(part).round(3) for part in simulated.regression(20, 1))
NAMES = [f"m{row}" for row in range(20)]
CALIBRATE = ["calibrate", "table.csv", "--x", "x", "--y", "y", "-B", "500", "--seed", "1"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{row + 1},{NAMES[row]},g{row // 2},{X[row]},{Y[row]},{U[row]}" for row in range(20)]
    (tmp_path / "table.csv").write_text("\n".join(["id,name,family,x,y,u", *rows]))
    return tmp_path / "table.csv"


def json_of(cli, *words):
    status, out, err = cli(*words, "--json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def test_calibrate_prints_the_librarys_result(cli):
    fit = fb.fit({"x": X}, Y, u=U, degree=2, center=True, method="reweighted", labels=NAMES).without(["m3", "m4"])
    boot = fb.bootstrap(fit, 500, groups=np.arange(20) // 2, rng=1)
    flags = [
        "--u",
        "u",
        "--degree",
        "2",
        "--method",
        "reweighted",
        "--groups",
        "family",
        "--label",
        "name",
        "--exclude",
        "m3",
        "M4",
    ]
    found, expected = json_of(cli, *CALIBRATE, *flags), boot.to_dict()
    assert found.keys() == expected.keys()
    assert found["influence"]["labels"] == expected["influence"]["labels"]
    np.testing.assert_allclose(found["cov"], expected["cov"], rtol=1e-9)


def test_the_report_says_what_was_done(cli):
    status, out, err = cli(*CALIBRATE, "--exclude", "2")
    assert (status, err) == (0, "")
    assert all(words in out for words in ("x is centred", "R632", "RMPV", "Most influential", "Excluded 1 of 20"))
    assert "R632" not in cli(*CALIBRATE, "--scheme", "wild")[1]


def test_an_uncertainty_can_be_in_the_cell_or_one_for_all(cli, table):
    expected = json_of(cli, *CALIBRATE, "--u", "u")
    assert json_of(cli, *CALIBRATE, "--u", "0.5")["fit"]["dse"] == pytest.approx(
        2 * json_of(cli, *CALIBRATE)["fit"]["dse"]
    )
    for cell in "{1:.3f}({3})", "{1} ± {2}":
        table.write_text(
            "x y\n" + "".join(f"{{0}} {cell}\n".format(*row, round(1000 * row[2])) for row in zip(X, Y, U, strict=True))
        )
        assert json_of(cli, *CALIBRATE) == expected


@pytest.mark.expects("few-rows")
def test_rank_takes_every_other_numeric_column_but_row_numbers(cli):
    expected = fb.rank({"x": X, "u": U}, Y, 300, sizes=[8, 30], measure="mae", resolution=0.1, rng=1).to_dict()
    assert (
        json_of(
            cli,
            *[
                "rank",
                "table.csv",
                "--y",
                "y",
                "-B",
                "300",
                "--sizes",
                "8",
                "30",
                "--measure",
                "mae",
                "--resolution",
                "0.1",
                "--seed",
                "1",
            ],
        )
        == expected
    )


def test_gaps_are_named_and_dropped_on_request(cli):
    command = "rank", real_data.path("formation_enthalpies.csv"), "--y", "reference", "-B", 100
    status, _, err = cli(*command)
    assert status == 2
    assert all(words in err for words in ("ccCA (123)", "line 2, column 'wB97M-V'", "--drop-missing", "1553 of 1694"))
    found = json_of(cli, *command, "--drop-missing")
    assert (found["n_dropped"], len(found["names"])) == (141, 29)


def test_round_and_scale_print_the_librarys_results(cli):
    rounded = fb.round_parameters(fb.fit({"x": X, "u": U}, Y, intercept=False), strategy="fewest")
    command = ["round", "table.csv", "--x", "x", "u", "--y", "y", "--no-intercept", "--strategy", "fewest"]
    assert json_of(cli, *command) == rounded.to_dict()
    assert cli(*command, "--format", "latex")[1] == rounded.table("latex") + "\n"
    factor = fb.scale_factor(X[X >= -1], Y[X >= -1], u=U[X >= -1])
    command = [
        "scale",
        "table.csv",
        "--x",
        "x",
        "--y",
        "y",
        "--u",
        "u",
        "--range",
        "-1e0",
        "9",
        "--predict",
        "-0.5",
        "3",
    ]
    assert json_of(cli, *command) == factor.to_dict() | {"prediction": factor.predict([-0.5, 3]).to_dict()}
    assert all(words in cli(*command)[1] for words in ("Regime", "Normality", "multiplicative model", "extrapolated"))


def test_a_saved_calibration_predicts_without_its_data(cli, table):
    assert cli(*CALIBRATE, "--save", "line", "--plot", "line.png")[0] == 0
    assert table.with_name("line.png").read_bytes().startswith(b"\x89PNG")
    expected = fb.load("line").predict([-0.001, 7], level=0.9)
    assert json_of(cli, "predict", "line", "--level", 0.9, "-1e-3", 7) == expected.to_dict()
    table.write_text("name;X\n=1+1;-0,001\n<b>;7\n")
    rows = list(csv.DictReader(io.StringIO(cli("predict", "line", table, "--level", 0.9)[1])))
    assert [(row["name"], row["X"], row["extrapolated"]) for row in rows] == [
        ("'=1+1", "-0.001", "false"),
        ("<b>", "7", "true"),
    ]
    assert [float(row["high"]) for row in rows] == expected.high.tolist()
    table.write_text("x\n1,5\n2,5\n")
    assert json_of(cli, "predict", "line", table)["x"] == [1.5, 2.5]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("calibrate nowhere.csv --x x --y y", "nowhere.csv: No such file"),
        ("calibrate . --x x --y y", "Is a directory"),
        ("calibrate table.csv --x nmae --y y", "Did you mean 'name'"),
        ("calibrate table.csv --x name --y y", "line 2, column 'name': 'm0'"),
        ("calibrate table.csv --x x --y y --u 4", "which is in use"),
        ("calibrate table.csv --x x --y y --u 0,02", "with a decimal point"),
        ("calibrate table.csv --x y --y y", "is the column of --y"),
        ("calibrate table.csv --x x --y y --u x", "u must be positive, but is not in line 3"),
        ("calibrate table.csv --x x --y y -B 0", "-B must be a whole number"),
        ("calibrate table.csv --x x --y y -B many", "must be a whole number"),
        ("calibrate table.csv --x x --y y --seed -1", "--seed must be"),
        ("calibrate table.csv --x x --y y --degree 25", "too few rows"),
        ("calibrate table.csv --x x --y y --degree 1000000", "from 0 to 30"),
        ("calibrate table.csv --x x --y y --method ridge", "--method ridge needs a penalty"),
        ("calibrate table.csv --x x --y y --exclude 21", "matches no row"),
        ("calibrate table.csv --x x --y y --save table.csv", "would overwrite the input"),
        ("calibrate table.csv --x x --y y --save no/line", "folder that exists"),
        ("calibrate table.csv --x x --y y --plot line.doc", "picture format"),
        ("rank table.csv --y y --sizes 2", "too small"),
        ("rank table.csv --y y --u u", "two numeric columns"),
        ("scale table.csv --x x --y y --range 50 60", "holds no row"),
        ("predict table.csv 1", "not a fastboot result"),
    ],
)
def test_errors_are_one_clear_line(cli, command, message):
    status, out, err = cli(*command.split())
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize("command", ["", "calibrate", "rank", "round", "scale", "predict"])
def test_every_help_has_an_example(cli, command):
    assert f"example:\n  python -m fastboot {command}" in cli(*command.split(), "--help")[1]


@pytest.mark.slow
def test_standard_input_and_the_two_output_streams(table):
    words = [
        sys.executable,
        "-m",
        "fastboot",
        *["calibrate", "-", "--x", "x", "--y", "y", "-B", "1", "--seed", "1", "--json"],
    ]
    done = subprocess.run(words, input=table.read_bytes(), capture_output=True, check=True)
    assert json.loads(done.stdout, parse_constant=pytest.fail)["n_resamples"] == 1
    assert b"fastboot: warning: " in done.stderr


def test_one_u_for_all_is_never_looked_for_in_the_table(cli):
    for value in U[0], U[7]:
        found = json_of(cli, "scale", "table.csv", "--x", 4, "--y", 5, "--u", value)
        assert found == fb.scale_factor(X, Y, u=value).to_dict()


def test_a_method_with_marked_cells_is_not_left_out_silently(cli, table):
    table.write_text("y,A,B,C\n" + "".join(f"{y},{x},{u},{x}*\n" for x, y, u in zip(X, Y, U, strict=True)))
    assert "C is left out" in cli("rank", table, "--y", "y", "-B", 100)[2]


def test_raw_errors_have_no_degree(cli):
    status, _, err = cli("rank", "table.csv", "--y", "y", "--raw", "--degree", 2)
    assert (status, "cannot have --degree 2" in err) == (2, True)
