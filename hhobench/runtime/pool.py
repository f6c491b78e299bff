"""Threads that take one job at a time, and stay awake for a moment between jobs.

A solve hands out a job every millisecond or so. A core that sleeps in between may take longer than that to
come back, above all in a virtual machine on a busy host.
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
_PATIENCE = 10_000  # offers of the core to other threads: a few milliseconds


@lean_kernel
def _linger(flag: Indices, patience: int) -> None:
    for _ in range(patience):
        if observe(flag, 0):
            return
        give_way()


class _Mailbox:
    """Holds one item. Its reader polls a flag without the GIL before it goes to sleep."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._flag = np.zeros(1, np.int64)

    def put(self, item: Any) -> None:
        self._flag[0] = 1
        self._queue.put(item)

    def get(self, wait: bool = True) -> Any:
        _linger(self._flag, _PATIENCE * wait)
        item = self._queue.get(wait)
        self._flag[0] = 0
        return item


def _failure_of(job: Job) -> BaseException | None:
    try:
        job()
    except BaseException as error:
        return error
    return None


class Worker:
    def __init__(self) -> None:
        self._jobs, self._failures = _Mailbox(), _Mailbox()
        _linger(np.zeros(1, np.int64), 0)  # Loads the kernel on the caller's clock, which pauses for that.
        self._thread = Thread(target=self._serve, name="hhobench", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            failure, job = _failure_of(job), None  # A job holds on to its arrays.
            self._failures.put(failure)

    def finish(self) -> BaseException | None:
        """See the job done, and return what it raised. If the worker has not begun it, the caller does it."""
        try:
            job = self._jobs.get(wait=False)
        except Empty:
            job = None
        failure = self._failures.get() if job is None else _failure_of(job)
        _idle(os.getpid()).append(self)
        return failure


@cache
def _idle(_process: int) -> list[Worker]:
    # One for each process id, because a forked child has none of its parent's threads.
    return []


def hand_over(job: Job) -> Worker:
    """Give the job to an idle worker or a new one, whose `finish` must be called."""
    try:
        worker = _idle(os.getpid()).pop()
    except IndexError:
        worker = Worker()
    worker._jobs.put(job)
    return worker


@atexit.register
def _dismiss() -> None:
    """No worker may still be in a kernel when the interpreter unloads it."""
    idle = _idle(os.getpid())
    while idle:
        worker = idle.pop()
        worker._jobs.put(None)
        worker._thread.join()
