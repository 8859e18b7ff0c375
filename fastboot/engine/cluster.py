"""The engine's link to a Dask cluster, whose workers come and go."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from fastboot.cautions.caution import warn
from fastboot.engine import job
from fastboot.engine.threads import result_of

NOTICE_SECONDS = 2.0  # After this long without workers, the run says that it is waiting.
PATIENCE_SECONDS = 20.0  # After this long without workers, this machine stands in.
STALL_SECONDS = 60.0  # After this long with workers but no result, the run says that it is waiting.
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 1.0
_GROWTH = 4  # An adaptive cluster is given enough tasks for this many times its size.
_MOST_BACKLOG = 2000  # No more tasks than this are queued to make a cluster grow.
_BACKLOG_BYTES = 1 << 28  # The results of those tasks may take this much memory for each thread.


def dask_client(executor: Any) -> Any:
    """Return the Dask client that an executor is, or that stands behind `Client.get_executor()`, or else None."""
    client = executor if getattr(executor, "_shutdown", False) else getattr(executor, "_client", executor)
    return client if hasattr(client, "scatter") else None


def _say(message: str) -> None:
    logging.getLogger("fastboot").warning("fastboot: %s", message)


class Cluster:
    """A pool of Dask workers. It keeps the plan on them, and sends it again if all that had it have left."""

    def __init__(self, executor: Any, task: Callable[..., Any], token: str, payload: bytes, result_bytes: int) -> None:
        from distributed import KilledWorker

        self.client = dask_client(executor)
        self.task = task
        self.token = token
        self.payload = payload
        self.options = ({} if executor is self.client else executor._kwargs) | {"pure": False}
        self.lost: tuple[type[BaseException], ...] = CancelledError, KilledWorker, OSError
        self.result_bytes = result_bytes
        self.scattered: Any = None  # This is the future of the plan on the workers.
        self.summons: Any = None  # This empty task waits for a worker, which makes an adaptive cluster start one.
        self.size = 0
        self.counted_at = -math.inf
        self.empty_since = math.inf
        self.has_said = self.has_warned = False

    def _call(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, and turn its errors into OSError.

        A client raises many kinds of error when it has lost its scheduler, or meets a dying worker.
        """
        if self.client.status != "running":
            raise BrokenExecutor("the Dask client has no scheduler")
        try:
            return method(*arguments, **options)
        except Exception as error:
            raise OSError(f"{type(error).__name__}: {error}") from error

    def _count(self) -> int:
        """Ask the scheduler how many threads its workers have."""
        self.size = sum(self._call(self.client.nthreads).values())
        self.counted_at = time.monotonic()
        return self.size

    def n_workers(self) -> int:
        """Return a recent count of the workers' threads, and at least 1."""
        if time.monotonic() > self.counted_at + _RECOUNT_SECONDS:  # Clusters grow as queued jobs start.
            self._count()
        return max(1, self.size)

    def backlog(self) -> int:
        """Return how many tasks to queue so that an adaptive cluster grows.

        Such a cluster grows only if its tasks would take it some seconds. One that has no maximum is given no backlog,
        since it would grow without end.
        """
        adaptive = getattr(self.client.cluster, "_adaptive", None)
        if getattr(adaptive, "maximum", math.inf) == math.inf:
            return 0
        each = _GROWTH * getattr(adaptive, "target_duration", 5.0) / job.SPAN_SECONDS
        return int(min(self.size * min(each, _BACKLOG_BYTES / self.result_bytes), _MOST_BACKLOG))

    def _wait_for_a_worker(self) -> bool:
        """Wait until the cluster has a worker. Return False if it has been without one for too long."""
        self.empty_since = min(self.empty_since, time.monotonic())
        while not self._count():
            if self.summons is None or self.summons.done():
                self.summons = self._call(self.client.submit, int, **self.options)
            waited = time.monotonic() - self.empty_since
            if waited >= NOTICE_SECONDS and not self.has_said:
                self.has_said = True
                _say("waiting for the Dask cluster, which has no workers")
            if waited >= PATIENCE_SECONDS:
                if not self.has_warned:
                    self.has_warned = True
                    warn(
                        "executor-lost",
                        "the Dask cluster has no workers; one core of this machine goes on until it has",
                    )
                return False
            time.sleep(_POLL_SECONDS)
        self.summons = None
        self.empty_since = math.inf
        self.has_said = False
        return True

    def is_ready(self) -> bool:
        """Make sure that the workers have the plan. Return False if there have been no workers for too long."""
        if self.scattered is None or self.scattered.status != "finished":
            if not self._wait_for_a_worker():
                return False
            self.scattered = self._call(self.client.scatter, self.payload, broadcast=True, hash=False)
        return True

    def submit(self, *span: int) -> Any:
        """Submit the task for one span, and return its future."""
        return self._call(self.client.submit, self.task, self.token, self.scattered, *span, **self.options)

    def result(self, future: Any, span: tuple[int, int, int]) -> Any:
        """Wait for a task's result.

        If every worker leaves, the plan goes with them and Dask cancels the task. This then raises one of the errors in
        `lost`.
        """
        due = time.monotonic() + STALL_SECONDS

        def watch() -> None:
            nonlocal due
            if time.monotonic() > due:
                due = math.inf
                _say("waiting for the Dask cluster, whose workers are busy, paused or not allowed to take the task")

        return result_of(future, watch)

    def drop(self, future: Any) -> None:
        """Give up a task whose result is no longer wanted."""
        future.release()  # `cancel` would wait for the scheduler, which may be gone.

    def close(self) -> None:
        """Release the plan, and any task that is waiting for a worker."""
        for future in filter(None, (self.scattered, self.summons)):
            self.drop(future)
