"""A comparison says where it is unsure, and its parts agree. All data are simulated."""

import itertools
import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import quietly
from numpy.testing import assert_allclose, assert_array_equal

import fastboot as fb

ROWS = np.arange(120)
Y = np.random.default_rng(0).uniform(1, 9, 120)
NOISE = np.random.default_rng(1).normal(size=(3, 120))
PLAIN = {"A": Y + 0.1 * NOISE[0], "B": Y + NOISE[1]}


def only(rows, values):
    return np.where(rows, values, np.nan)


def compared(methods, y=Y, **options):
    return fb.compare(methods, y, 400, **{"measures": "mae", "nan_policy": "pairwise", "rng": 1} | options)


@pytest.fixture
def command(tmp_path):
    pd.DataFrame({"y": Y, **PLAIN}).to_csv(tmp_path / "table.csv", index=False)
    return "compare", tmp_path / "table.csv", "--y", "y", "-B", 400, "--measures", "mae", "--seed", 7


@quietly
@pytest.mark.parametrize(("degree", "groups"), [(0, None), (1, ROWS // 2)])
def test_sip_is_of_the_calibration_on_shared_rows(degree, groups):
    methods = {
        "A": Y + np.where(ROWS < 60, 1, -1) + 0.05 * NOISE[0],
        "B": only(ROWS < 60, Y + 0.3 * NOISE[1]),
        "C": only(ROWS > 20, Y + 0.5 * NOISE[2]),
        "D": Y + NOISE[1],
    }
    found = compared(methods, degree=degree, groups=groups)
    assert found.difference[0, 0, 1] < 0 < found.sip[0, 1] - 0.7
    for pair in itertools.combinations(range(4), 2):
        two = {found.names[a]: methods[found.names[a]] for a in pair}
        alone = compared(two, degree=degree, groups=groups, nan_policy="omit")
        for name in "sip", "sip_stderr", "mean_gain":
            assert_allclose(getattr(found, name)[np.ix_(pair, pair)], getattr(alone, name))


@pytest.mark.parametrize(("keep", "level"), [(10, 0.95), (None, 0.99999)])
def test_too_few_replicates_are_never_silent(cli, command, tmp_path, keep, level):
    found = compared(PLAIN, keep=keep)
    for call in found.table, found.plot, found.best, found.interval:
        with pytest.warns(fb.FastbootWarning, match="replicates are too few"):
            call(level=level)
    command = *command, "--level", level, "--keep", keep or 400
    assert f"Caution: {keep or 400} replicates are too few" in cli(*command)[1]
    for flags in ["--json"], ["--format", "csv", "--plot", tmp_path / "scores.svg"]:
        assert cli(*command, *flags)[2].count("replicates are too few") == 1


def test_json_has_the_cautions_of_the_level_asked_for(cli, command):
    def codes(*flags):
        status, out, err = cli(*command, "--json", *flags)
        cautions = json.loads(out)["cautions"]
        assert (status, err.count("warning")) == (0, len(cautions))
        return [each["code"] for each in cautions]

    assert (codes(), codes("--level", 0.999)) == ([], ["few-replicates"])
    assert (codes("--keep", 100), codes("--keep", 100, "--level", 0.8)) == (["few-replicates"], [])


def raised_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {each.message.code for each in caught}


def test_each_figure_raises_the_cautions_that_bear_on_it(tmp_path):
    methods = {
        "long": only(ROWS < 85, Y + np.where(np.isin(ROWS, [10, 40, 70]), 9, NOISE[0])),
        "tied": only(ROWS >= 45, Y + NOISE[1].round()),
    }
    made = []
    assert raised_by(lambda: made.append(compared(methods, measures=["mae", "q95", "max"], keep=100))) == {
        "few-shared-rows"
    }
    made[0].save(tmp_path / "saved")
    of_stderr = {"largest-error"}
    of_tests = {"largest-error", "few-shared-rows", "tied-quantile"}
    everything = of_tests | {"long-tail", "few-replicates"}
    for found in made[0], fb.load(tmp_path / "saved"):
        expected = {
            "stderr": of_stderr,
            "difference_stderr": of_stderr | {"few-shared-rows"},
            "p_value": of_tests,
            "best_p_value": of_tests | {"few-replicates"},
            "score": set(),
            "cautions": set(),
        }
        assert {name: raised_by(partial(getattr, found, name)) for name in expected} == expected
        assert raised_by(found.interval) == {"long-tail", "few-replicates"}
        assert raised_by(partial(found.interval, 0.8, "q95")) == raised_by(partial(found.best, 0.8)) == set()
        assert raised_by(partial(found.best, 0.8, "q95")) == {"few-shared-rows", "tied-quantile"}
        assert raised_by(found.table) == raised_by(found.to_pandas) == raised_by(found.plot) == everything
        assert raised_by(partial(found.plot, kind="errors")) == set()
        assert raised_by(found.to_dict) == raised_by(partial(repr, found)) == set()
        assert {each["code"] for each in found.to_dict()["cautions"]} == everything
        assert repr(found).count("Caution") == len(everything)


def test_an_interval_keeps_its_cautions():
    with pytest.warns(fb.FastbootWarning, match="replicates are too few"):
        interval = compared(PLAIN).interval(0.999)
    assert [each.code for each in interval.cautions] == ["few-replicates"]


@quietly
def test_uneven_groups_count_as_fewer_for_a_pair_too():
    groups = np.where((ROWS >= 40) & (ROWS < 46), 40, ROWS)
    methods = {"A": only(ROWS < 80, PLAIN["A"]), "B": only(ROWS >= 40, PLAIN["B"])}
    assert "uneven ones count as fewer: A with B (22)" in repr(compared(methods, groups=groups))
    assert "pairs that" not in repr(compared(methods, groups=ROWS))


def test_just_enough_replicates_get_no_caution():
    assert "too few" not in repr(compared(PLAIN, keep=100).interval(level=0.9))


@pytest.mark.parametrize(
    ("n_shared", "measure", "words"),
    [
        (0, "mae", "no test was made of pairs that share too few rows: A with B."),
        (2, "mae", "no test was made"),
        (3, "mae", "fewer than 30 rows: A with B (3)"),
        (40, "q95", "fewer than 60 rows: A with B (40)"),
    ],
)
def test_pairs_that_share_few_rows_are_named(n_shared, measure, words):
    methods = {"A": only(60 + n_shared > ROWS, PLAIN["A"]), "B": only(ROWS >= 60, PLAIN["B"])}
    with pytest.warns(fb.FastbootWarning, match="pairs that share"):
        found = compared(methods, measures=measure)
    assert words in repr(found)
    with pytest.warns(fb.FastbootWarning, match="pairs that share"):
        assert np.isnan(found.p_value[0, 0, 1]) == ("no test" in words)
    assert repr(found).split("shared rows")[1].splitlines()[2].split()[3] == str(n_shared)


@quietly
def test_many_pairs_are_named_briefly_and_sound_ones_not_at_all():
    assert "and 63 more" in repr(compared({f"m{a}": only(a == ROWS // 10, PLAIN["B"]) for a in range(12)}))
    assert "pairs that" not in repr(compared({"A": only(ROWS < 90, PLAIN["A"]), "B": only(ROWS > 30, PLAIN["B"])}))


@pytest.mark.parametrize(
    ("measure", "digits", "is_tied"), [("q95", 0, True), ("q95_hd", 0, True), ("q95", 2, False), ("mae", 0, False)]
)
def test_ties_around_a_quantile_get_a_caution(measure, digits, is_tied):
    found = compared({"A": Y + NOISE[0].round(digits), "B": Y + NOISE[1]}, measures=measure)
    assert ("errors of A are heavily tied" in repr(found)) == is_tied


@quietly
def test_the_second_table_is_against_a_method_of_the_best_set():
    easy = only(ROWS < 70, Y + 0.3 * NOISE[0])
    found = compared({"easy": easy, "good": Y + np.where(ROWS < 70, 0.05, 2) * NOISE[1]})
    assert (found.score[0].argmin(), found.best(), "against good." in repr(found)) == (0, ("good",), True)
    found = compared({"short": only(ROWS < 40, PLAIN["A"]), "poor": PLAIN["B"]})
    assert (found.best(), "against short." in repr(found)) == (("short",), True)


def test_greek_names_suit_pdflatex():
    alphabet = "".join(chr(code) for code in (*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)) if code != 0x3A2)
    names = "ωB97X-D", "Δ-ML \N{MICRO SIGN}\N{MINUS SIGN}\N{GREEK CAPITAL LETTER RHO}", alphabet
    latex = compared(dict(zip(names, Y + NOISE, strict=True))).table("latex")
    assert (latex.isascii(), r"$\omega$B97X-D" in latex, r"$\Delta$-ML $\mu$$-$P" in latex) == (True, True, True)


def test_a_bare_table_is_explained_on_standard_error(cli, command):
    _, out, err = cli(*command, "--format", "csv")
    assert out.startswith("method,MAE")
    assert "seed 7. Errors are method − reference; brackets hold standard errors" in err


def test_removing_the_mean_relative_error_rescales():
    found = compared({"scaled": 1.05 * Y, "shifted": Y + 1}, relative=True, degree=0)
    assert_allclose(found.score[0], [0, np.abs(1 / Y - np.mean(1 / Y)).mean()], atol=1e-14)


def test_rounding_error_is_no_uncertainty():
    found = compared({"A": Y + 0.1, "B": Y + 0.3}, measures=["mae", "rmse"])
    assert_array_equal(found.stderr, 0)
    assert_array_equal(found.difference_stderr, 0)
    assert ("0.1(0)" in repr(found), "0.2(0)" in repr(found), "9999" in repr(found)) == (True, True, False)
    assert compared({"A": Y + 0.1 + 1e-10 * NOISE[0]}).stderr[0, 0] == pytest.approx(1e-11, rel=0.3, abs=0)


def test_the_report_says_what_is_tested_by_the_mean_error():
    assert ["signed difference" in repr(compared(PLAIN, measures=each)) for each in ("me", "mae")] == [True, False]


def test_the_command_does_not_speak_of_ranking(cli, command):
    columns = {"y": Y, **PLAIN, "gappy": only(ROWS < 5, Y + 1), "marked": ["1.5", "about 2", "2 or 3"] * 40}
    pd.DataFrame(columns).to_csv(command[1], index=False)
    err = cli(*command, "--drop-missing")[2]
    assert ("5 of 120 rows for 3 methods" in err, "marked is left out" in err, "rank" in err) == (True, True, False)
