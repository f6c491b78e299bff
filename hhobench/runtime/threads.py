"""Running kernels in parallel. They release the GIL, so Python threads replace numba's threading layers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from hhobench.errors import InputError
from hhobench.runtime.cores import available_cores
from hhobench.runtime.pool import submit

MOST_THREADS = 1024
_HANDOVERS_PER_SHARE = 8
_count: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """The number of threads for kernels: that set by `using_threads`, or else every available core."""
    return _count.get() or available_cores()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run the enclosed kernels on ``count`` threads. None keeps the present number."""
    if count is not None and (isinstance(count, bool) or count not in range(1, MOST_THREADS + 1)):
        raise InputError(f"threads must be a whole number from 1 to {MOST_THREADS}, not {count!r}.")
    token = _count.set(int(count) if count else _count.get())
    try:
        yield
    finally:
        _count.reset(token)


def on_threads(work: Callable[[int], Any], threads: int) -> None:
    """Call ``work(0)`` to ``work(threads - 1)`` in parallel, and raise the first exception if there is one.

    The calling thread runs ``work(0)``, and then any call that its worker has not started.
    """
    others = [submit(partial(work, thread)) for thread in range(1, threads)]
    try:
        work(0)
    finally:
        failures = [other.finish() for other in others]
    for failure in failures:
        if failure is not None:
            raise failure


def worthwhile(shares: int) -> int:
    """How many threads to use for this many shares of work, each of which is worth handing to another thread.

    Jobs are handed over one by one, so past a few threads the best number grows only as the root of the work.
    """
    return max(1, min(thread_count(), shares, math.isqrt(_HANDOVERS_PER_SHARE * shares)))


def in_ranges(work: Callable[[int, int], Any], count: int, least: int = 1) -> None:
    """Call ``work(start, stop)`` in parallel on parts of ``range(count)``, each of at least ``least`` items."""
    threads = worthwhile(count // max(least, 1))
    on_threads(lambda thread: work(count * thread // threads, count * (thread + 1) // threads), threads)
