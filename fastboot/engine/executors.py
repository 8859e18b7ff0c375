"""The running of spans on a concurrent.futures executor or a Dask cluster."""

import pickle
import platform
import time
import uuid
from collections import deque
from concurrent.futures import BrokenExecutor
from contextlib import closing
from typing import Any

import cloudpickle
import numpy as np

from fastboot._types import Array
from fastboot._version import __version__
from fastboot.cautions.caution import warn
from fastboot.engine.cluster import Cluster, dask_client
from fastboot.engine.job import Plan, pieces
from fastboot.engine.threads import Parts, available_cores, result_of, run_blocks
from fastboot.kernels.cache import SOURCES_DIGEST

TASKS_PER_WORKER = 2  # One task runs while the other waits.
RELEASE = f"{__version__} (kernels {SOURCES_DIGEST})"
_PLANS_HELD = 4  # A worker remembers the plans of this many runs.
_ATTEMPTS = 4  # A task that is lost this often in a row counts as a broken executor.
_RETRY_SECONDS = 0.2  # This gives a scheduler time to notice that a worker has died.
_MARK = b"fastboot "  # No pickle starts with these bytes.

_plans: dict[str, Plan] = {}  # A worker keeps the plans that it has been sent here, by their tokens.


def _packed(plan: Plan) -> bytes:
    """Return the plan as bytes that start with the release.

    A worker must check that first, since another release may misread the plan, and kernels check no bounds.
    """
    return _MARK + RELEASE.encode() + b"\n" + cloudpickle.dumps(plan)


def _mismatch(worker: str, theirs: str, ours: str) -> ValueError:
    return ValueError(
        f"{worker} has fastboot {theirs}, but the run was started with {ours}: "
        "install the same version everywhere, and restart the workers"
    )


def _unpacked(payload: bytes) -> Plan:
    """Undo `_packed`, or raise ValueError if the plan comes from another release."""
    end = payload.find(b"\n")
    release = payload[len(_MARK) : end].decode() if payload.startswith(_MARK) else "an earlier one"
    if release != RELEASE:
        raise _mismatch(f"a worker on {platform.node()}", RELEASE, release)
    return pickle.loads(memoryview(payload)[end + 1 :])


def _span_result(plan: Plan, start: int, stop: int, n_kept: int) -> tuple[Array, Array]:
    """Run a span block by block, and return its totals and its first `n_kept` results."""
    needs = plan.job.needs
    run = plan.job.runner(plan.seed)
    totals = np.zeros(needs.n_totals)
    block = np.empty(needs.n_totals)
    kept = np.empty((n_kept, needs.width))
    for first, last in pieces(start, stop, plan.block):
        block.fill(0.0)
        run(first, last, block, kept[first - start : last - start])
        totals += block
    return totals, kept


def run_span(token: str, payload: bytes | None, start: int, stop: int, n_kept: int) -> Any:
    """Run one span in a worker, and return its totals and kept results, or None if the worker lacks the plan.

    Every release keeps this name and these arguments, so that a worker of another release can report the mismatch.
    """
    plan = _plans.get(token)
    if plan is None:
        if payload is None:
            return None
        plan = _plans[token] = _unpacked(payload)
        for old in list(_plans)[:-_PLANS_HELD]:
            _plans.pop(old, None)
    return _span_result(plan, start, stop, n_kept)


class _Pool:
    """A concurrent.futures executor, with the methods of `Cluster`.

    No particular worker can be addressed, so one that lacks the plan says so, and its task is sent again with the plan.
    """

    lost: tuple[type[BaseException], ...] = ()

    def __init__(self, executor: Any, token: str, payload: bytes, workers: int | None) -> None:
        self.executor = executor
        self.token = token
        self.payload = payload
        self.unsent = workers or self.n_workers()  # This many more tasks will carry the plan.

    def n_workers(self) -> int:
        return getattr(self.executor, "_max_workers", None) or available_cores()

    def backlog(self) -> int:
        return 0

    def is_ready(self) -> bool:
        return True

    def submit(self, *span: int) -> Any:
        payload = self.payload if self.unsent else None
        self.unsent = max(self.unsent - 1, 0)
        return self.executor.submit(run_span, self.token, payload, *span)

    def result(self, future: Any, span: tuple[int, int, int]) -> Any:
        return result_of(future) or result_of(self.executor.submit(run_span, self.token, self.payload, *span))

    def drop(self, future: Any) -> None:
        future.cancel()

    def close(self) -> None:
        pass


def _pool_for(executor: Any, plan: Plan, workers: int | None) -> _Pool | Cluster:
    token = uuid.uuid4().hex
    payload = _packed(plan)
    if dask_client(executor) is None:
        return _Pool(executor, token, payload, workers)
    return Cluster(executor, run_span, token, payload, 8 * (plan.job.needs.n_totals + plan.span * plan.job.needs.width))


def _in_turn(pool: _Pool | Cluster, plan: Plan, start: int, stop: int, kept: Array, workers: int | None) -> Parts:
    """Yield the end and the totals of each span from `start` on, and fill `kept`, until a task is lost."""
    spans = ((*piece, len(kept[slice(*piece)])) for piece in pieces(start, stop, plan.span))
    pending: deque[tuple[Any, tuple[int, int, int]]] = deque()
    try:
        while start < stop:
            if pending or pool.is_ready():
                limit = TASKS_PER_WORKER * (workers or pool.n_workers())
                limit = limit if workers else max(limit, pool.backlog())
                while len(pending) < limit and (span := next(spans, None)):
                    pending.append((pool.submit(*span), span))
                totals, results = pool.result(*pending[0])
                first, start, _ = pending.popleft()[1]
            else:  # This machine stands in on one core only, since it may be a login node.
                first, start, n_kept = next(spans)
                totals, results = _span_result(plan, first, start, n_kept)
            kept[first:start] = results
            yield start, totals
    except pickle.UnpicklingError as error:
        if repr(chr(_MARK[0])) not in str(error):
            raise
        # A worker of the first release takes the mark for the start of a pickle.
        raise _mismatch("a worker", "1.0.0, the first release", RELEASE) from None
    finally:
        for future, _ in pending:
            pool.drop(future)


def run_spans(plan: Plan, start: int, stop: int, kept: Array, workers: int | None, executor: Any) -> Parts:
    """Yield the end and the totals of each span in turn. If the executor breaks, this machine does the rest."""
    if start >= stop:
        return
    pool = _pool_for(executor, plan, workers)
    n_losses = 0
    try:
        while start < stop:
            try:
                with closing(_in_turn(pool, plan, start, stop, kept, workers)) as parts:
                    for part in parts:
                        start, n_losses = part[0], 0
                        yield part
            except pool.lost as error:
                if (n_losses := n_losses + 1) == _ATTEMPTS:
                    raise BrokenExecutor(f"one task was lost {_ATTEMPTS} times: {error}") from None
                time.sleep(_RETRY_SECONDS)
        return
    except BrokenExecutor as error:
        warn("executor-lost", f"the executor broke down ({error}); this machine is doing the remaining resamples")
    finally:
        pool.close()
    yield from run_blocks(plan, start, stop, kept, available_cores(), deque())
