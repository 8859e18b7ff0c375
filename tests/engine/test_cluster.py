"""A run goes on while a Dask cluster's workers come and go. They are threads on loopback, which start quickly."""

import threading

import distributed
import pytest
from clusters import LOOPBACK
from simulated import same_bits

import fastboot as fb
from fastboot.engine import cluster, executors, job

pytestmark = pytest.mark.slow
PLACE = {"protocol": "tcp", **LOOPBACK}
WAITING = "waiting for the Dask cluster, which has no workers"


@pytest.fixture(autouse=True)
def haste(monkeypatch):
    monkeypatch.setattr(job, "SPAN_SECONDS", 0.01)
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0.0)


@pytest.fixture
def client():
    """With no workers yet."""
    options = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "silence_logs": 50, **PLACE}
    with distributed.LocalCluster(**options) as local, distributed.Client(local, timeout=5) as client:
        yield client


@pytest.fixture
def agrees(line):
    def run(executor, n_resamples=5e6, **how):
        here = fb.bootstrap(line, n_resamples, keep=1e6, rng=1)  # first, or Dask would see compiling as a long task
        return same_bits(here, fb.bootstrap(line, n_resamples, keep=1e6, rng=1, executor=executor, **how))

    return run


def join(client, n_threads=1):
    async def start():
        address, workers = client.scheduler.address, client.cluster.workers
        worker = await distributed.Worker(address, nthreads=n_threads, **PLACE)
        workers[worker.name] = worker  # so that the cluster closes it

    client.sync(start)


def leave(client):
    """As at a time limit: the workers close, and hand nothing over."""
    for worker in list(client.cluster.workers.values()):
        client.sync(worker.close)


def watch(monkeypatch, owner, name, at=None):
    """Records the calls, and does `at[n]` before the nth."""
    real, calls = getattr(owner, name), []

    def watched(*arguments, **options):
        (at or {}).get(len(calls), lambda: None)()
        calls.append((arguments, options))
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, watched)
    return calls


def most_in_flight(monkeypatch):
    submitted, counts = watch(monkeypatch, cluster.Cluster, "submit"), []
    real = cluster.Cluster.result

    def result(*arguments):
        counts.append(len(submitted) - len(counts))
        return real(*arguments)

    monkeypatch.setattr(cluster.Cluster, "result", result)
    return lambda: max(counts)


def test_an_adaptive_cluster_starts_from_no_workers(client, agrees, caplog, monkeypatch):
    most = most_in_flight(monkeypatch)
    client.cluster.adapt(minimum=0, interval="50ms", target_duration="1h", wait_count=100)
    assert agrees(client)
    assert caplog.text.count(WAITING) == 1
    assert most() == executors.TASKS_PER_WORKER  # with no maximum, a backlog would make it grow for ever


def test_an_adaptive_cluster_grows_to_its_maximum(client, agrees, monkeypatch):
    real, threads, both = executors._span_result, set(), threading.Event()

    def slow_until_both_work(*arguments):
        threads.add(distributed.get_worker().address)
        if len(threads) == 2:
            both.set()
        both.wait(job.SPAN_SECONDS * 5)
        return real(*arguments)

    monkeypatch.setattr(executors, "_span_result", slow_until_both_work)
    client.cluster.adapt(minimum=0, maximum=2, interval="50ms", target_duration="1.5s", wait_count=100)
    assert agrees(client, 3e7)
    assert both.is_set()


def test_a_run_waits_aloud_when_every_worker_leaves_and_goes_on_with_new_ones(client, agrees, caplog, monkeypatch):
    join(client)
    watch(monkeypatch, cluster.Cluster, "submit", {5: lambda: leave(client)})
    said = watch(monkeypatch, cluster, "_say", {0: lambda: join(client)})
    sent = watch(monkeypatch, client, "scatter")
    assert agrees(client)
    assert WAITING in caplog.text
    assert (len(said), len(sent)) == (1, 2)


@pytest.mark.parametrize("returns", [False, True])
def test_this_machine_stands_in_while_no_worker_comes(client, agrees, monkeypatch, tmp_path, returns):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.2)
    join(client)
    real, here = executors._span_result, []

    def noted(plan, start, *rest):
        if threading.current_thread() is threading.main_thread():
            here.append(start)
            if returns and len(here) == 3:
                join(client)
        return real(plan, start, *rest)

    monkeypatch.setattr(executors, "_span_result", noted)
    watch(monkeypatch, cluster.Cluster, "submit", {5: lambda: leave(client)})
    with pytest.warns(fb.FastbootWarning, match="no workers; one core of this machine") as caught:
        assert agrees(client, checkpoint=tmp_path / "run")
    assert len(caught) == 1
    assert here[0] > 0
    assert len(here) == 3 if returns else len(here) > 3


@pytest.mark.parametrize("part", ["scheduler", "client"])
def test_this_machine_finishes_when_the_scheduler_or_the_client_closes(client, agrees, monkeypatch, part):
    join(client)
    # Or Dask would try to reach the scheduler for half a minute.
    client._timeout = client.rpc.timeout = client.cluster.scheduler_comm.timeout = 0.2
    close = client.close if part == "client" else lambda: client.cluster.sync(client.cluster.scheduler.close)
    watch(monkeypatch, cluster.Cluster, "submit", {5: close})
    with pytest.warns(fb.FastbootWarning, match="executor broke down"):
        assert agrees(client)


def test_a_clients_executor_is_sized_by_the_cluster_and_keeps_its_options(client, agrees, monkeypatch):
    join(client, 5)
    monkeypatch.setattr(executors, "available_cores", lambda: 1)
    most, tasks = most_in_flight(monkeypatch), watch(monkeypatch, client, "submit")
    assert agrees(client.get_executor(retries=2))
    assert most() == 5 * executors.TASKS_PER_WORKER
    assert all(options == {"retries": 2, "pure": False} for _, options in tasks)


def test_a_task_that_no_worker_may_take_is_told_of_and_withdrawn_on_ctrl_c(client, agrees, monkeypatch):
    def interrupt(message):
        raise KeyboardInterrupt(message)

    join(client)
    monkeypatch.setattr(cluster, "STALL_SECONDS", 0.0)
    monkeypatch.setattr(cluster, "_say", interrupt)
    with pytest.raises(KeyboardInterrupt, match="not allowed to take the task"):
        agrees(client.get_executor(resources={"absent": 1}))
    client.nthreads()  # after what the client had yet to do
    assert not client.futures
