"""A clock that does not count the time in which kernels are compiled or loaded, nor full garbage collections."""

import gc
import threading
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from time import perf_counter


class _Pauses(threading.local):
    seconds = 0.0
    collection_began = 0.0


_pauses = _Pauses()
# Called with True as a pause starts and False as it ends, so that a time limit can be paused too.
observers: list[Callable[[bool], None]] = []


def now() -> float:
    """Seconds from an arbitrary origin. Compare only readings taken on one thread."""
    return perf_counter() - _pauses.seconds


def _leave_out_collection(phase: str, info: dict[str, int]) -> None:
    """A full garbage collection takes tens of milliseconds once numba is loaded, whatever the case is doing."""
    if info["generation"] < 2:
        return
    if phase == "start":
        _pauses.collection_began = perf_counter()
    else:
        _pauses.seconds += perf_counter() - _pauses.collection_began


gc.callbacks.append(_leave_out_collection)


@contextmanager
def paused() -> Iterator[None]:
    """Leave the enclosed work out of every timing on this thread."""
    stopped_at = now()
    for observer in observers:
        observer(True)
    try:
        yield
    finally:
        for observer in observers:
            observer(False)
        _pauses.seconds = perf_counter() - stopped_at


@contextmanager
def timed(seconds: MutableMapping[str, float], phase: str) -> Iterator[None]:
    """Add the enclosed work's time to ``seconds[phase]``."""
    start = now()
    try:
        yield
    finally:
        seconds[phase] = seconds.get(phase, 0.0) + now() - start
