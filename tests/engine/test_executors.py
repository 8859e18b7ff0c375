"""Threads, forks, executors and Dask all give the same bits."""

import multiprocessing
import os
import pickle
import re
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import clusters
import numpy as np
import psutil
import pytest
import simulated
from numpy.testing import assert_array_equal
from simulated import same_bits

import fastboot as fb
from fastboot.engine import executors, job, threads
from fastboot.fitting.fit import rows_of
from fastboot.output import archive
from fastboot.resampling.jobs.choice import job_for

pytestmark = pytest.mark.slow
SPAN_SECONDS = 0.01


@pytest.fixture(autouse=True)
def short_spans(monkeypatch):
    monkeypatch.setattr(job, "SPAN_SECONDS", SPAN_SECONDS)


@pytest.mark.parametrize(("n", "n_resamples"), [(30, 500_001), (5000, 5_001), (30, 50)])
@pytest.mark.parametrize("scheme", ["pairs", "residual", "wild"])
def test_workers_change_no_bit_and_a_longer_run_starts_the_same(n, n_resamples, scheme):
    fit = fb.fit(*simulated.regression(n, 2)[:2])
    runs = [fb.bootstrap(fit, n_resamples, scheme=scheme, rng=1, workers=workers) for workers in (1, 2, 64)]
    assert all(same_bits(run, runs[0]) for run in runs)
    assert_array_equal(
        fb.bootstrap(fit, 2 * n_resamples, scheme=scheme, rng=1).replicates[:n_resamples], runs[0].replicates
    )


def stderr_of(fit, seed=1):
    return fb.bootstrap(fit, 200_000, rng=seed).stderr.tolist()


def test_several_python_threads_can_call_at_once(line):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(stderr_of, [line] * 8, range(8))) == [stderr_of(line, seed) for seed in range(8)]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_call_after_a_fork_works(line):
    expected = stderr_of(line)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(stderr_of, [line]).get(60) == expected


def test_a_bar_goes_to_standard_error_only_when_wanted(line, capsys):
    fb.bootstrap(line, 100)
    assert capsys.readouterr() == ("", "")
    fb.bootstrap(line, 100, progress=True)
    assert "resamples" in capsys.readouterr().err


@pytest.fixture(scope="module")
def studies():
    """name: (the study, its result on one thread). Each takes several spans."""
    (x, y, u), decay = simulated.methods(n=32), simulated.decay_data()
    line = fb.fit(x[:, 0], y)
    traced = fb.fit_nonlinear(lambda t, a, k: a * np.exp(-k * t), *decay, [2, 1])
    formula = fb.fit_nonlinear("a*exp(-k*x) + c", *decay, {"a": 2, "k": 1, "c": 0})
    assert all(job_for(rows_of(fit), "pairs", None).model.trace is not None for fit in (traced, formula))

    def study(function, *data, n, **options):
        return lambda **how: function(*data, n + 1, rng=1, **options, **how)

    def calibrated(**how):
        return fb.bootstrap_statistic(y, "mean", 20_000, rng=1).interval(0.8, "calibrated", **how)

    studies = {
        "line": study(fb.bootstrap, line, n=3e6, keep=300_000),
        "traced": study(fb.bootstrap, traced, n=3e5),
        "formula": study(fb.bootstrap, formula, n=3e5),
        "ranking": study(fb.rank, x, y, n=6e5, u=u, sizes=[10, 25]),
        "degrees": study(fb.select_degree, x[:, 0], y, n=1.4e6, degrees=[1, 2]),
        "median": study(fb.bootstrap_statistic, y, "median", n=3e6, keep=300_000),
        "function": study(fb.bootstrap_statistic, y, lambda y: np.sum(y * y * y), n=1e6),
        "calibrated": calibrated,
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(job, "SPAN_SECONDS", SPAN_SECONDS)
        return {name: (study, study(workers=1)) for name, study in studies.items()}


def differing(studies, **how):
    return [name for name, (study, expected) in studies.items() if not same_bits(study(**how), expected)]


def test_every_long_job_gives_the_same_bits_on_any_number_of_threads(studies):
    assert differing(studies, workers=2) == differing(studies, workers=7) == []


def test_every_long_job_resumes_to_the_same_bits(studies, tmp_path):
    class Interrupted(ThreadPoolExecutor):
        n_tasks = 0

        def submit(self, *task):
            self.n_tasks += 1
            if self.n_tasks > executors.TASKS_PER_WORKER:  # the first span has been merged
                raise KeyboardInterrupt
            return super().submit(*task)

    for name, (study, expected) in studies.items():
        with Interrupted(1) as pool, pytest.raises(KeyboardInterrupt):
            study(executor=pool, checkpoint=tmp_path / name)
        assert archive.read(tmp_path / name, "checkpoint")["done"] > 0, name
        assert same_bits(study(checkpoint=tmp_path / name), expected), name


def kill_at_task(executor, monkeypatch, number, pid_of):
    submit, n_tasks = executor.submit, iter(range(10**6))

    def submit_or_kill(*arguments, **options):
        if next(n_tasks) == number:
            os.kill(pid_of(), signal.SIGKILL)
        return submit(*arguments, **options)

    monkeypatch.setattr(executor, "submit", submit_or_kill)
    return n_tasks


def refuses_other_releases(line, executor, monkeypatch):
    """The workers are processes of their own, so they keep the true release."""
    for other in "9.0.0 (kernels 0)", f"{fb.__version__} (kernels 0)":
        with monkeypatch.context() as patch:
            message = re.escape(f"has fastboot {executors.RELEASE}, but the run was started with {other}")
            patch.setattr(executors, "RELEASE", other)
            with pytest.raises(ValueError, match=message):
                fb.bootstrap(line, 1000, executor=executor)


def test_the_first_release_is_noticed_at_either_end(line):
    class FirstRelease(ThreadPoolExecutor):
        def submit(self, function, token, payload, *span):
            return super().submit(pickle.loads, payload)

    with FirstRelease(1) as pool, pytest.raises(ValueError, match=r"a worker has fastboot .* the first release"):
        fb.bootstrap(line, 1000, executor=pool)
    with pytest.raises(ValueError, match="started with an earlier one"):
        executors.run_span("token", pickle.dumps("a plan"), 0, 64, 0)


def test_a_process_pool_gives_the_local_result_even_if_a_worker_is_killed(line, studies, monkeypatch):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert differing(studies, executor=pool) == []
        refuses_other_releases(line, pool, monkeypatch)
        kill_at_task(pool, monkeypatch, 6, lambda: next(iter(pool._processes)))
        with pytest.warns(fb.FastbootWarning, match="executor broke down") as caught:
            assert same_bits(
                fb.bootstrap(line, 5e6, keep=900, rng=1, executor=pool), fb.bootstrap(line, 5e6, keep=900, rng=1)
            )
        assert "executor-lost" in [getattr(each.message, "code", None) for each in caught]


def test_a_dask_cluster_gives_the_local_result_even_if_a_worker_is_killed(line, studies, monkeypatch, cli, tmp_path):
    with clusters.two_workers() as client:
        assert differing(studies, executor=client) == []
        np.savetxt(tmp_path / "xy.txt", np.column_stack([line._sample.x, line._sample.y]))
        command = "calibrate", tmp_path / "xy.txt", "--x", 1, "--y", 2, "-B", "1e6", "--seed", 1, "--json"
        assert cli(*command, "--scheduler", client.cluster.scheduler_address)[:2] == cli(*command)[:2]
        refuses_other_releases(line, client, monkeypatch)
        victim = next(iter(client.run(os.getpid).values()))
        kill_at_task(client, monkeypatch, 6, lambda: victim)
        assert same_bits(
            fb.bootstrap(line, 5e6, keep=900, rng=1, executor=client), fb.bootstrap(line, 5e6, keep=900, rng=1)
        )
        assert not psutil.pid_exists(victim) or psutil.Process(victim).status() == psutil.STATUS_ZOMBIE


def test_data_goes_to_each_worker_once_and_few_tasks_are_in_flight(line):
    futures, n_payloads, most = [], 0, 0

    class Watched(ThreadPoolExecutor):
        def submit(self, function, token, payload, *span):
            nonlocal n_payloads, most
            futures.append(super().submit(function, token, payload, *span))
            n_payloads, most = n_payloads + bool(payload), max(most, sum(not future.done() for future in futures))
            return futures[-1]

    with Watched(2) as pool:
        fb.bootstrap(line, 5e6, keep=0, executor=pool)
    assert len(futures) > 15
    assert n_payloads <= 4  # a task can overtake the first ones, and is sent again
    assert most <= 2 * executors.TASKS_PER_WORKER


def test_a_dask_result_may_take_longer_to_fetch_than_one_wait(monkeypatch):
    monkeypatch.setattr(threads, "_WAIT_SECONDS", 0.002)
    fit = fb.fit(*simulated.regression(100_000, 4)[:2])
    with clusters.two_workers() as client:
        assert fb.bootstrap(fit, 2_000, rng=1, executor=client).r632 == fb.bootstrap(fit, 2_000, rng=1).r632
