"""Spans on a concurrent.futures executor or a Dask cluster."""

import pickle
import uuid
from collections import deque
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import cloudpickle
import numpy as np

from fastboot._errors import warn
from fastboot._types import Array
from fastboot.engine.job import Plan, pieces
from fastboot.engine.threads import Parts, available_cores, result_of, run_blocks

TASKS_PER_WORKER = 2  # one running, one waiting
_PLANS_HELD = 4
_ATTEMPTS = 4

_plans: dict[str, Plan] = {}  # in a worker: what it has been sent


def run_span(token: str, payload: bytes | None, start: int, stop: int, n_kept: int) -> Any:
    """A worker's task: the span's totals and kept results, or None if it has yet to be sent the plan."""
    plan = _plans.get(token)
    if plan is None:
        if payload is None:
            return None
        plan = _plans[token] = pickle.loads(payload)
        for old in list(_plans)[:-_PLANS_HELD]:
            _plans.pop(old, None)
    needs, run = plan.job.needs, plan.job.runner(plan.seed)
    totals, block, kept = np.zeros(needs.n_totals), np.empty(needs.n_totals), np.empty((n_kept, needs.width))
    for first, last in pieces(start, stop, plan.block):
        block.fill(0.0)
        run(first, last, block, kept[first - start : last - start])
        totals += block
    return totals, kept


class _Pool:
    """A concurrent.futures executor. No worker can be addressed, so one that lacks the plan says so."""

    lost: tuple[type[BaseException], ...] = ()

    def __init__(self, executor: Any, plan: Plan) -> None:
        self.executor, self.token, self.payload = executor, uuid.uuid4().hex, cloudpickle.dumps(plan)
        self.unsent = 0

    @property
    def breakdowns(self) -> tuple[type[BaseException], ...]:
        return BrokenExecutor, *self.lost

    def n_workers(self) -> int:
        return getattr(self.executor, "_max_workers", None) or available_cores()

    def send(self, n_workers: int) -> None:
        self.unsent += n_workers

    def submit(self, *span: int) -> Any:
        payload, self.unsent = (self.payload if self.unsent else None), max(self.unsent - 1, 0)
        return self.executor.submit(run_span, self.token, payload, *span)


class _Cluster(_Pool):
    """A dask.distributed Client, which keeps the plan on its workers."""

    def __init__(self, executor: Any, plan: Plan) -> None:
        from distributed import KilledWorker

        super().__init__(executor, plan)
        self.lost = (CancelledError, KilledWorker, OSError)
        self.scattered: Any = None
        self.size = self.n_submitted = 0

    def n_workers(self) -> int:
        if not self.size or self.n_submitted >= 8 * self.size:  # clusters grow as queued jobs start
            self.executor.wait_for_workers(1)
            self.size, self.n_submitted = max(1, sum(self.executor.nthreads().values())), 0
        return self.size

    def send(self, n_workers: int) -> None:
        if self.scattered is None or self.scattered.status != "finished":
            self.executor.wait_for_workers(1)
            self.scattered = self.executor.scatter(self.payload, broadcast=True, hash=False)

    def submit(self, *span: int) -> Any:
        self.send(0)
        self.n_submitted += 1
        return self.executor.submit(run_span, self.token, self.scattered, *span, pure=False)


def _collect(pool: _Pool, future: Any, span: tuple[int, int, int]) -> tuple[Array, Array]:
    for _ in range(_ATTEMPTS):
        try:
            if (result := result_of(future)) is not None:
                return result
        except pool.lost:
            pass
        pool.send(1)
        future = pool.submit(*span)
    raise BrokenExecutor(f"one task was lost {_ATTEMPTS} times")


def run_spans(plan: Plan, start: int, stop: int, kept: Array, workers: int | None, executor: Any) -> Parts:
    """The totals of each span in turn. If the executor breaks, this machine does the rest."""
    pool = (_Cluster if hasattr(executor, "scatter") else _Pool)(executor, plan)
    pending: deque[tuple[Any, tuple[int, int, int]]] = deque()
    spans = pieces(start, stop, plan.span)
    try:
        pool.send(workers or pool.n_workers())
        while start < stop:
            limit = TASKS_PER_WORKER * (workers or pool.n_workers())
            while len(pending) < limit and (piece := next(spans, None)):
                span = (*piece, len(kept[slice(*piece)]))
                pending.append((pool.submit(*span), span))
            totals, results = _collect(pool, *pending[0])
            first, start, _ = pending.popleft()[1]
            kept[first:start] = results
            yield start, totals
    except pool.breakdowns as error:
        warn(f"the executor broke down ({error}); this machine is doing the remaining resamples")
    finally:
        for future, _ in pending:
            future.cancel()
    yield from run_blocks(plan, start, stop, kept, available_cores(), deque())
