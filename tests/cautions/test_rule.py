"""A caution about a figure is printed with it, and raised when a program asks for it. All data are simulated."""

import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import uncertainties
from scipy import signal

import fastboot as fb
from fastboot.cautions.caution import quietly

X = np.arange(1.0, 41.0)
NOISE = np.random.default_rng(0).normal(size=40)
GROWING = 2 * X + 0.002 * X**2 * NOISE
OUTLIER = 2 * X + NOISE + 60 * (X == 38)
SERIES = signal.lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=400))
U = 0.1 + X / 100


def bounded():
    return fb.fit_nonlinear("a*x + b", X, 2 * X + NOISE, {"a": 1, "b": 2}, bounds={"b": (1, 5)})


def boot_of(n_rows=40, y=2 * X + NOISE, **options):
    return fb.bootstrap(fb.fit(X[:n_rows], y[:n_rows]), 2000, rng=1, **options)


def shrunk():
    return fb.fit(X, 100 + NOISE, penalty=50)


def scaled_series():
    return fb.scale_factor(np.arange(400), np.arange(400) + SERIES)


def recorded(ask):
    """Returns what a call gives, and the warnings that it raises."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        return ask(), raised


# Each entry has a code, what is made beforehand, and the call that asks for a figure and returns a result.
ASKING = {
    "fit": ("correlated-y", lambda: uncertainties.ufloat(0, 1), lambda blank: fb.fit(X, 2 * X + NOISE + blank)),
    "fit_nonlinear": ("at-bound", lambda: None, lambda _: bounded()),
    "without": ("at-bound", bounded, lambda fit: fit.without(0)),
    "interval": ("dominant-row", lambda: fb.fit(X, OUTLIER), lambda fit: fit.interval()),
    "t interval": ("penalty-bias", shrunk, lambda fit: fit.interval(method="t")),
    "interval of a series": ("correlated-rows", lambda: fb.fit(np.arange(400), SERIES), lambda fit: fit.interval()),
    "predict": ("growing-scatter", lambda: fb.fit(X, GROWING), lambda fit: fit.predict(3)),
    "predict at a bound": ("at-bound", bounded, lambda fit: fit.predict(3)),
    "invert": ("no-solution", lambda: fb.fit(X, X**2 + NOISE, degree=2), lambda fit: fit.invert(-50)),
    "limits": ("growing-scatter", lambda: fb.fit(X, GROWING), lambda fit: fit.limits()),
    "propagate": ("penalty-bias", shrunk, lambda fit: fb.propagate(np.sum, fit)),
    "propagate a prediction": ("at-bound", lambda: bounded().predict(3), lambda found: fb.propagate(np.sum, found)),
    "propagate replicates": ("few-rows", lambda: boot_of(20), lambda boot: fb.propagate(np.sum, boot)),
    "average by name": ("penalty-bias", shrunk, lambda fit: fb.average_models([fit], "x")),
    "average a function": ("penalty-bias", shrunk, lambda fit: fb.average_models([fit], np.sum)),
    "round": ("penalty-bias", shrunk, fb.round_parameters),
    "rounded prediction": ("at-bound", lambda: fb.round_parameters(bounded()), lambda found: found.predict(3)),
    "bootstrap interval": ("few-rows", lambda: boot_of(20), lambda boot: boot.interval(method="bca")),
    "studentized interval": (
        "dominant-row",
        lambda: boot_of(y=OUTLIER),
        lambda boot: boot.interval(0.9, "studentized"),
    ),
    "band": ("few-rows", lambda: boot_of(groups=X // 5), lambda boot: boot.band(3)),
    "bootstrap prediction": ("growing-scatter", lambda: boot_of(y=GROWING), lambda boot: boot.predict(3)),
    "influence": ("never-out-of-bag", lambda: fb.bootstrap(fb.fit(X, NOISE), 2, rng=1), lambda boot: boot.influence()),
    "select_degree": ("degenerate-resamples", lambda: None, lambda _: fb.select_degree(X[:7], NOISE[:7], rng=1)),
    "scale factor": (
        "zero-model-error",
        lambda: np.where(X < 4, 0, 1),
        lambda u: fb.scale_factor(X, X + u * NOISE, u=u),
    ),
    "scale factor of a series": ("correlated-rows", lambda: None, lambda _: scaled_series()),
    "scaled prediction": ("correlated-rows", scaled_series, lambda factor: factor.predict(3)),
    "scaled validation": ("correlated-rows", scaled_series, lambda factor: factor.validate()),
    "propagate a scale factor": ("correlated-rows", scaled_series, lambda factor: fb.propagate(np.sum, factor)),
    "statistic": (
        "correlated-rows",
        lambda: fb.bootstrap_statistic(SERIES, "mean", rng=1),
        lambda boot: boot.interval(),
    ),
    "comparison": (
        "correlated-rows",
        lambda: fb.compare(SERIES, measures="mae", rng=1),
        lambda found: found.interval(),
    ),
    "ranking": ("few-rows", lambda: {"a": X[:9], "b": OUTLIER[:9]}, lambda methods: fb.rank(methods, NOISE[:9], rng=1)),
}


@pytest.mark.parametrize("name", ASKING)
def test_what_a_call_raises_is_kept_printed_and_saved(name, tmp_path):
    code, prepare, ask = ASKING[name]
    with quietly():
        parent = prepare()
    result, raised = recorded(lambda: ask(parent))
    warned = [fb.Caution(code=each.message.code, text=str(each.message)) for each in raised]
    assert code in {each.code for each in warned}
    assert len(set(warned)) == len(warned)
    assert {each.filename for each in raised} == {__file__} or ask is fb.round_parameters
    # A fit puts some checks off, so it may keep more than it has raised so far.
    assert set(warned) <= set(result.cautions) if isinstance(result, fb.Fit) else set(warned) == set(result.cautions)
    result.save(tmp_path / "result")
    for each in result, fb.load(tmp_path / "result"), pickle.loads(pickle.dumps(result)):
        assert each.cautions == result.cautions
        assert all(f"Caution: {caution.text}." in repr(each) for caution in result.cautions)
        assert each._repr_html_().count("Caution: ") == len(result.cautions)
        listed = json.loads(json.dumps(each.to_dict(), allow_nan=False))["cautions"]
        assert listed == [{"code": caution.code, "text": caution.text} for caution in result.cautions]
    for export in result.table, result.to_pandas:
        assert [each.message.code for each in recorded(export)[1]] == [each.code for each in result.cautions]


SERIES_RESULTS = {
    "fit": (lambda: fb.fit(np.arange(400), SERIES), "stderr cov u95"),
    "bootstrap": (lambda: fb.bootstrap(fb.fit(np.arange(400), SERIES), 2000, rng=1), "stderr cov"),
    "statistic": (lambda: fb.bootstrap_statistic(SERIES, "mean", 2000, rng=1), "stderr"),
    "comparison": (
        lambda: fb.compare({"a": SERIES, "b": SERIES[::-1]}, None, 2000, measures="mae", rng=1),
        "stderr difference_stderr p_value best_p_value",
    ),
}


@pytest.mark.parametrize("name", SERIES_RESULTS)
def test_a_check_that_is_put_off_is_raised_by_each_reading_of_its_figure(name):
    make, attributes = SERIES_RESULTS[name]
    result = make()  # Any warning would fail the test here, and from `repr` or `cautions`.
    assert "neighbouring rows are alike" in repr(result)
    assert [each.code for each in result.cautions] == ["correlated-rows"]
    for attribute in attributes.split() * 2:
        _, raised = recorded(lambda attribute=attribute: getattr(result, attribute))
        assert [(each.message.code, each.filename) for each in raised] == [("correlated-rows", __file__)]


@pytest.mark.parametrize("attribute", ["stderr", "cov"])
def test_the_scatter_of_replicates_warns_of_few_rows(attribute):
    boot = boot_of(20)
    assert [each.message.code for each in recorded(lambda: getattr(boot, attribute))[1]] == ["few-rows"]


def test_a_plot_raises_each_caution_once():
    with quietly():
        factor = scaled_series()
    assert [each.message.code for each in recorded(factor.plot)[1]] == ["correlated-rows"]


def test_a_caution_asks_for_no_more_replicates_than_could_be_kept():
    boot = fb.bootstrap_statistic(np.random.default_rng(3).lognormal(size=12), "mean", rng=1)
    interval, _ = recorded(lambda: boot.interval(0.999))
    assert "no practical number would do" in repr(interval)


def test_groups_and_the_order_of_y_rule_out_the_check_of_neighbours():
    fit = fb.fit(np.arange(400), SERIES)
    assert not fit.interval(groups=np.arange(400) // 40).cautions
    x, noise = np.random.default_rng(2).normal(size=(2, 400))
    order = np.argsort(x + noise)
    assert not fb.fit(x[order], (x + noise)[order]).cautions


def test_high_leverage_alone_is_no_dominant_row():
    x = np.append(X[:-1], 400)
    assert not fb.fit(x, x + NOISE).interval().cautions


def test_a_bootstrap_inherits_no_fault_of_the_tangent():
    with quietly():
        boot = fb.bootstrap(bounded(), 2000, rng=1)
        assert "at-bound" not in {each.code for each in boot.interval().cautions}
        assert "at-bound" in {each.code for each in boot.interval(method="robust").cautions}


def test_a_warning_keeps_its_code_in_a_pickle():
    (raised,) = recorded(bounded)[1]
    assert pickle.loads(pickle.dumps(raised.message)).code == "at-bound"


@pytest.mark.expects("at-bound", "correlated-rows")
def test_results_keep_only_their_own_cautions():
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda i: bounded() if i % 2 else fb.fit(X, 2 * X + NOISE), range(12)))
    assert [[each.code for each in fit.cautions[:1]] for fit in fits] == [[], ["at-bound"]] * 6
    line = fits[0]
    assert not fb.propagate(lambda p: p[0] + 0 * fits[1].predict(3).value, line).cautions


def test_the_commands_list_cautions_in_json(cli, tmp_path):
    np.savetxt(path := tmp_path / "table.txt", np.column_stack([X, OUTLIER, 2 * X + NOISE, 2 * X]), header="x a b y")
    commands = (
        ("calibrate", "--x", "x", "--y", "a"),
        ("round", "--x", "x", "--y", "a"),
        ("compare", "--y", "y", "--methods", "a", "b", "--measures", "mae"),
        ("rank", "--y", "y", "--methods", "a", "b", "--raw"),
    )
    for command, *flags in commands:
        status, out, err = cli(command, path, *flags, "--json")
        listed = {each["code"]: each["text"] for each in json.loads(out)["cautions"]}
        assert (status, err.count(listed["dominant-row"])) == (0, 1), command
        assert f"Caution: {listed['dominant-row']}." in cli(command, path, *flags)[1]
