import errno
import fcntl
import os
import platform
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hhobench.sweep.worker import machine_lock as module
from hhobench.sweep.worker.machine_lock import machine_lock


class Waiting(Exception):
    pass


def refuse_to_wait():
    raise Waiting


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setattr(module, "_SHARED_TEMPORARY", tmp_path)
    return tmp_path / "cache"


def fail_flock(monkeypatch, name):
    def flock(*_):
        raise OSError(getattr(errno, name), os.strerror(getattr(errno, name)))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture(params=["flock", "ENOLCK", "ENOSYS", "no fcntl", "no cache"])
def any_system(request, cache, monkeypatch):
    if request.param.startswith("E"):
        fail_flock(monkeypatch, request.param)
    elif request.param == "no fcntl":
        monkeypatch.setitem(sys.modules, "fcntl", None)
    elif request.param == "no cache":
        cache.touch()


@pytest.mark.parametrize(("first", "second"), [(True, True), (True, False), (False, True)])
def test_an_exclusive_task_is_alone(any_system, first, second):
    with machine_lock(first, refuse_to_wait) as exclusive:
        assert exclusive == first
        with pytest.raises(Waiting), machine_lock(second, refuse_to_wait):
            pass
    with machine_lock(True, refuse_to_wait) as exclusive:
        assert exclusive


def test_ordinary_tasks_share_the_machine(any_system):
    with machine_lock(False, refuse_to_wait) as first, machine_lock(False, refuse_to_wait) as second:
        assert not first and not second


def test_racing_tasks_never_overlap_an_exclusive_one(any_system):
    running = []

    def tasks(seed):
        generator = random.Random(seed)
        for _ in range(15):
            with machine_lock(generator.random() < 0.4, lambda: None) as exclusive:
                running.append(exclusive)
                time.sleep(0.001)
                together = running.copy()
                running.remove(exclusive)
            assert len(together) == 1 or not any(together)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(tasks, range(4)))


def test_the_marker_of_a_killed_process_or_a_reused_id_holds_nothing(cache, monkeypatch):
    fail_flock(monkeypatch, "ENOLCK")
    folder = cache / f"machines/{platform.node()}.holders"
    folder.mkdir(parents=True)
    (folder / f"{os.getpid()}-1000-old.exclusive").touch()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as holder:
        (folder / f"{holder.pid}-{int(time.time())}-live.exclusive").touch()
        with pytest.raises(Waiting), machine_lock(False, refuse_to_wait):
            pass
        holder.kill()
    with machine_lock(True, refuse_to_wait) as exclusive:
        assert exclusive
    assert not list(folder.iterdir())


def test_a_task_runs_but_is_not_called_exclusive_if_nothing_can_be_written(cache, monkeypatch):
    cache.touch()
    monkeypatch.setattr(module, "_SHARED_TEMPORARY", cache)
    with machine_lock(True, refuse_to_wait) as exclusive:
        assert not exclusive
