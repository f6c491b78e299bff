import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hhobench.runtime.threads import on_threads


def test_the_shares_run_at_once():
    barrier, seen = threading.Barrier(4, timeout=60), set()
    on_threads(lambda _share: (barrier.wait(), seen.add(threading.get_ident())), 4)
    assert len(seen) == 4


def test_every_share_is_done_once_whoever_takes_it():
    def caller(threads):
        for _ in range(300):
            done = []
            on_threads(done.append, threads)
            assert sorted(done) == list(range(threads))

    with ThreadPoolExecutor(3) as callers:
        list(callers.map(caller, (2, 3, 5)))


@pytest.mark.parametrize("failing", [0, 2])
def test_a_failure_reaches_the_caller_after_the_other_shares(failing):
    barrier, done = threading.Barrier(3, timeout=60), []

    def work(share):
        barrier.wait()
        if share == failing:
            raise MemoryError("no room")
        done.append(share)

    with pytest.raises(MemoryError, match="no room"):
        on_threads(work, 3)
    assert len(done) == 2


def test_an_idle_thread_keeps_no_arrays_alive():
    barrier, array = threading.Barrier(2, timeout=60), np.zeros(3)
    alive = weakref.ref(array)
    on_threads(lambda _share, _held=array: barrier.wait(), 2)
    del array
    gc.collect()
    assert alive() is None
