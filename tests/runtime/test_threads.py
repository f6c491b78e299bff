import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hhobench.runtime.threads import on_threads


def test_the_calls_run_in_parallel():
    barrier, seen = threading.Barrier(4, timeout=60), set()
    on_threads(lambda _thread: (barrier.wait(), seen.add(threading.get_ident())), 4)
    assert len(seen) == 4


def test_every_call_runs_exactly_once():
    def caller(threads):
        for _ in range(300):
            done = []
            on_threads(done.append, threads)
            assert sorted(done) == list(range(threads))

    with ThreadPoolExecutor(3) as callers:
        list(callers.map(caller, (2, 3, 5)))


@pytest.mark.parametrize("failing", [0, 2])
def test_an_exception_reaches_the_caller_after_the_other_calls_finish(failing):
    barrier, done = threading.Barrier(3, timeout=60), []

    def work(thread):
        barrier.wait()
        if thread == failing:
            raise MemoryError("out of memory")
        done.append(thread)

    with pytest.raises(MemoryError, match="out of memory"):
        on_threads(work, 3)
    assert len(done) == 2


def test_an_idle_thread_keeps_no_arrays_alive():
    barrier, array = threading.Barrier(2, timeout=60), np.zeros(3)
    alive = weakref.ref(array)
    on_threads(lambda _thread, _held=array: barrier.wait(), 2)
    del array
    gc.collect()
    assert alive() is None
