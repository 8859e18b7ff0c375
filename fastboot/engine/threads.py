"""Blocks on this machine's cores."""

import os
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from fastboot._types import Array
from fastboot.engine.job import Plan, pieces

_ROOMY_BYTES = 1 << 23  # totals smaller than this may queue up

Parts = Generator[tuple[int, Array], None, None]  # (stop, totals) of consecutive pieces


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def blocks_in_flight(plan: Plan, workers: int) -> int:
    return workers * (4 if 8 * plan.job.needs.n_totals < _ROOMY_BYTES else 1)


def result_of(future: Any) -> Any:
    """Wait in short steps: on Windows an endless wait would not see Ctrl-C."""
    while True:
        try:
            return future.result(timeout=0.1)
        except TimeoutError:
            if future.done():
                return future.result()


def run_blocks(plan: Plan, start: int, stop: int, kept: Array, workers: int) -> Parts:
    """The totals of each block in turn. `kept` is indexed from resample 0."""
    n_totals, own = plan.job.needs.n_totals, threading.local()

    def run(first: int, last: int) -> tuple[int, Array]:
        if not hasattr(own, "runner"):
            own.runner = plan.job.runner(plan.seed)
        totals = np.zeros(n_totals)
        own.runner(first, last, totals, kept[first:last])
        return last, totals

    run(0, 0)  # any compiling happens here, where Ctrl-C reaches it
    if stop - start <= plan.block < plan.span:  # one quick block needs no thread
        yield from (run(*piece) for piece in pieces(start, stop, plan.block))
        return
    del own.runner
    # A pool of its own for each call: a shared one would not survive a fork.
    pool = ThreadPoolExecutor(workers, thread_name_prefix="fastboot")
    pending: deque[Future[tuple[int, Array]]] = deque()
    limit = blocks_in_flight(plan, workers)
    try:
        for piece in pieces(start, stop, plan.block):
            pending.append(pool.submit(run, *piece))
            if len(pending) >= limit:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    finally:
        pool.shutdown(wait=not pending, cancel_futures=True)
