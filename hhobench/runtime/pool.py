"""A pool of threads that spin briefly between jobs before they sleep.

A solve submits a job about every millisecond. A core that sleeps in between may take longer than that to wake,
especially in a virtual machine on a busy host.
"""

import atexit
import os
from collections.abc import Callable
from functools import cache
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

import numpy as np

from hhobench.runtime.arrays import Indices
from hhobench.runtime.atomics import give_way, observe
from hhobench.runtime.jit import lean_kernel

Job = Callable[[], Any]
_SPINS = 10_000  # polls before a thread sleeps, which take a few milliseconds in all


@lean_kernel
def _spin_wait(flag: Indices, spins: int) -> None:
    """Poll ``flag``, of shape (1,), until it is set or ``spins`` polls are done. Yield the core after each."""
    for _ in range(spins):
        if observe(flag, 0):
            return
        give_way()


class _Mailbox:
    """A queue of one item. The reader first polls a flag without holding the GIL, and only then blocks."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._flag = np.zeros(1, np.int64)

    def put(self, item: Any) -> None:
        self._flag[0] = 1
        self._queue.put(item)

    def get(self, wait: bool = True) -> Any:
        _spin_wait(self._flag, _SPINS * wait)
        item = self._queue.get(wait)
        self._flag[0] = 0
        return item


def _run_catching(job: Job) -> BaseException | None:
    try:
        job()
    except BaseException as error:
        return error
    return None


class Worker:
    """A thread that runs one job at a time."""

    def __init__(self) -> None:
        self._jobs, self._failures = _Mailbox(), _Mailbox()
        # Load the kernel on the calling thread, whose clock is then paused while it loads.
        _spin_wait(np.zeros(1, np.int64), 0)
        self._thread = Thread(target=self._serve, name="hhobench", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            failure, job = _run_catching(job), None  # Drop the job, to free its arrays.
            self._failures.put(failure)

    def finish(self) -> BaseException | None:
        """Wait for the job, and return its exception or None. If it has not started, run it on this thread."""
        try:
            job = self._jobs.get(wait=False)
        except Empty:
            job = None
        failure = self._failures.get() if job is None else _run_catching(job)
        _idle(os.getpid()).append(self)
        return failure


@cache
def _idle(_process: int) -> list[Worker]:
    # There is one list for each process id, because a forked child has none of its parent's threads.
    return []


def submit(job: Job) -> Worker:
    """Give the job to an idle worker or a new one. The caller must then call that worker's `finish`."""
    try:
        worker = _idle(os.getpid()).pop()
    except IndexError:
        worker = Worker()
    worker._jobs.put(job)
    return worker


@atexit.register
def _stop_workers() -> None:
    """Join the workers at exit, so that none is still inside a kernel when the interpreter unloads it."""
    idle = _idle(os.getpid())
    while idle:
        worker = idle.pop()
        worker._jobs.put(None)
        worker._thread.join()
