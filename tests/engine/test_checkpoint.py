"""An interrupted run resumes from its checkpoint, and ends with the same bits."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import simulated
from helpers import full_disk
from simulated import same_bits

import fastboot as fb
from fastboot.engine import checkpoint, job
from fastboot.output import archive

RUN = """
import sys, fastboot as fb
from fastboot.engine import checkpoint, job
job.SPAN_SECONDS, checkpoint.INTERVAL_SECONDS, checkpoint._WRITING_SHARE = 0.01, float(sys.argv[1]), 1.0
fb.bootstrap(fb.load("fit"), int(sys.argv[2]), keep=50_000, rng=1, checkpoint="run")
"""


@pytest.fixture(autouse=True)
def in_a_folder_with_short_spans(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(job, "SPAN_SECONDS", 0.01)


def done():
    return archive.read("run", "checkpoint")["done"] if os.path.exists("run") else -1


def started_past(count, *arguments):
    process = subprocess.Popen([sys.executable, "-c", RUN, *map(str, arguments)], stderr=subprocess.PIPE)
    while done() <= count and process.poll() is None:
        time.sleep(0.002)
    return process


@pytest.mark.slow
@pytest.mark.parametrize(("n", "n_resamples"), [(30, 100_000_000), (2000, 2_000_000)])
def test_a_run_killed_at_random_moments_ends_the_same(n, n_resamples):
    fit = fb.fit(*simulated.regression(n, 1)[:2])
    fit.save("fit")
    for delay in np.random.default_rng(n).uniform(0, 0.05, 4):
        process = started_past(done(), 0, n_resamples)
        time.sleep(delay)
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
    assert 0 < done() < n_resamples
    enough = done() + 1001
    assert same_bits(*(fb.bootstrap(fit, enough, keep=50_000, rng=1, checkpoint=path) for path in ("run", None)))


@pytest.mark.slow
def test_ctrl_c_stops_a_run_and_saves_it(line):
    line.save("fit")
    fb.bootstrap(line, 100)  # compiled, so that the run is under way when the signal comes
    process = started_past(-1, 1e6, 10**13)
    time.sleep(3)
    process.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
    assert done() > 0


@pytest.mark.expects("few-rows")
def test_a_finished_run_is_extended_without_redoing_it(monkeypatch):
    x, y, u = simulated.methods()
    fit = fb.fit(*simulated.regression(2000, 1)[:2])
    studies = [
        lambda n, **how: fb.bootstrap(fit, n // 5, **how),
        lambda n, **how: fb.rank(x, y, n, u=u, **how),
        lambda n, **how: fb.select_degree(x[:, 0], y, n, degrees=[1, 2], **how),
    ]
    for study in studies:
        first, blocks = study(200_001, checkpoint="run"), []
        assert done() > 0
        expected, resumed_at = study(400_001, rng=first.seed), done()
        with monkeypatch.context() as patch:
            patch.setattr(
                "fastboot.engine.threads.pieces",
                lambda *span, blocks=blocks: blocks.extend(job.pieces(*span)) or job.pieces(*span),
            )
            assert same_bits(study(400_001, checkpoint="run"), expected)
        assert min(blocks)[0] == resumed_at
        os.remove("run")


def test_a_lost_or_damaged_cache_of_replicates_is_rebuilt(tmp_path):
    fit = fb.fit(*simulated.regression(2000, 1)[:2])
    expected = fb.bootstrap(fit, 30_000, rng=1, checkpoint="run")
    for damage in lambda cache: cache.write_bytes(bytes(cache.stat().st_size)), os.remove:
        damage(tmp_path / "run.replicates")
        assert same_bits(fb.bootstrap(fit, 30_000, rng=1, checkpoint="run"), expected)


def test_another_run_or_a_damaged_file_is_refused_and_left_alone(line, tmp_path):
    fb.bootstrap(line, 1e6, rng=1, checkpoint="run")
    whole, x, y = (tmp_path / "run").read_bytes(), line._sample.x, line._sample.y
    cases = [
        (whole, {"fit": fb.fit(x, y + 1)}, "different data"),
        (whole, {"fit": fb.fit(x, y, center=True)}, "different model"),
        (whole, {"scheme": "wild"}, "different options"),
        (whole, {"rng": 2}, "different seed"),
        (whole, {"n_resamples": 1000}, "already holds"),
        (whole[:-40], {}, "truncated"),
        (b"x,y\n", {}, "not a fastboot checkpoint"),
    ]
    for content, options, message in cases:
        (tmp_path / "run").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            fb.bootstrap(**{"fit": line, "n_resamples": 1e6, "rng": 1, "checkpoint": "run"} | options)
        assert (tmp_path / "run").read_bytes() == content


def test_a_failed_write_keeps_the_last_checkpoint_and_the_run(line, monkeypatch):
    fb.bootstrap(line, 1e6, rng=1, checkpoint="run")
    before = done()
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.warns(fb.FastbootWarning, match="No space left") as caught:
        assert same_bits(fb.bootstrap(line, 2e6, rng=1, checkpoint="run"), fb.bootstrap(line, 2e6, rng=1))
    assert "checkpoint-failed" in [getattr(each.message, "code", None) for each in caught]
    assert (done(), os.listdir()) == (before, ["run"])


def test_a_path_that_cannot_be_written_fails_at_once(line):
    with pytest.raises(FileNotFoundError):
        fb.bootstrap(line, 10**13, checkpoint="no/such/folder")
