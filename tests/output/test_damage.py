"""Files whose fields disagree are refused before a kernel sees them."""

import numpy as np
import pytest
from saved import damage, make

import fastboot as fb
from fastboot.output import archive

pytestmark = pytest.mark.filterwarnings("ignore")
INDICES = "cluster", "samples.units", "samples.bounds", "free", "operations"  # what kernels index with


@pytest.mark.slow
def test_a_seeded_sample_of_altered_files_is_refused_or_harmless(tmp_path):
    generator, path = np.random.default_rng(0), tmp_path / "altered"
    for name in damage.names():
        trials, n_refused = damage.trials(name, path), 0
        for at in generator.permutation(len(trials))[:15]:
            print(name, trials[at][0])
            n_refused += damage.is_refused(name, trials[at][1], path)
        assert n_refused, name


@pytest.mark.parametrize("name", ["grouped_bootstrap", "group_influence", "statistic", "formula_fit"])
def test_an_index_far_out_of_range_is_refused(name, tmp_path):
    trials = damage.trials(name, tmp_path / "altered")
    wild = [each for each in trials if each[0].startswith(INDICES) and each[0].endswith(str(10**10))]
    assert len(wild) >= 4
    for trial, content in wild:
        damage.write(tmp_path / "altered", "result", content)
        with pytest.raises(fb.FileFormatError, match="is damaged"):
            print(trial, fb.load(tmp_path / "altered"))


@pytest.mark.parametrize("name", ["fit", "formula_fit"])
def test_every_kind_of_fit_has_the_checks_that_fits_share(name, tmp_path):
    damage.results()[name].save(path := tmp_path / "fit")
    archive.write(path, "result", archive.read(path, "result") | {"scatter": "growing"})
    with pytest.raises(fb.FileFormatError, match="terms of its scatter"):
        fb.load(path)


@pytest.mark.parametrize(
    ("name", "trial"),
    [
        ("held_out", "rmse: absent"),
        ("held_out", "range_width: none"),
        ("statistic checkpoint", "totals: entry 0 = inf"),
        ("statistic checkpoint", "totals: entry 0 = -10000000000"),
    ],
)
def test_a_missing_figure_or_an_impossible_count_is_refused(name, trial, tmp_path):
    assert damage.is_refused(name, dict(damage.trials(name, tmp_path / "altered"))[trial], tmp_path / "altered")


@pytest.mark.slow
def test_sound_files_are_not_refused(tmp_path):
    for name, result in damage.results().items():
        result.save(path := tmp_path / name)
        assert not damage.is_refused(name, archive.read(path, "result"), path)


def test_a_bootstrap_whose_refits_ran_away_saves_and_predicts(tmp_path):
    x = np.linspace(0.2, 3, 12)
    y = 2 * x / (5 + x) + 0.06 * np.random.default_rng(7).normal(size=12)
    boot = fb.bootstrap(fb.fit_nonlinear("V*x/(K + x)", x, y, {"V": 2, "K": 5}), 2000, rng=1)
    assert np.isnan(boot.replicates).all(axis=1).sum() == boot.n_degenerate > 0
    boot.save(tmp_path / "boot")
    assert make.figures(fb.load(tmp_path / "boot")) == make.figures(boot)
