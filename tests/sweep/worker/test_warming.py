import mmap
import sys

import pytest

from hhobench.runtime import clock
from hhobench.runtime.kernel_cache import KernelCache
from hhobench.store.store import Store
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.driver.graph import new_run
from hhobench.sweep.messages import Task
from hhobench.sweep.worker import warming
from hhobench.sweep.worker.execute import Execution


@pytest.fixture(autouse=True)
def time(monkeypatch):
    """A new process, whose clock moves only when a test moves it."""
    time = [0.0]
    monkeypatch.setattr(warming, "_most_pages", {})
    monkeypatch.setattr(clock, "perf_counter", lambda: time[0])
    monkeypatch.setattr(clock, "_pauses", clock._Pauses())
    return time


def runs(kind, effect=lambda: None):
    done = []
    assert warming.warmed(kind, lambda: (effect(), done.append(1), len(done))[-1]) == len(done)
    return len(done)


def test_only_short_work_that_is_first_in_some_way_runs_twice(time, monkeypatch):
    def touch_memory():
        with mmap.mmap(-1, 2**24) as block:
            for offset in range(0, len(block), 4096):
                block[offset] = 1

    def take_long():
        time[0] += 2

    assert [runs("a"), runs("a"), runs("b"), runs("a")] == [2, 1, 2, 1]
    assert [runs("a", touch_memory), runs("a", touch_memory)] == [2, 1]
    assert runs("a", lambda: monkeypatch.setattr(KernelCache, "requests", -1)) == 2
    assert runs("a", lambda: monkeypatch.setitem(sys.modules, "newly_imported", sys)) == 2
    assert runs("c", take_long) == 1


@pytest.mark.parametrize("solver", ["multigrid", "scipy", "pyamg"])
def test_the_first_case_has_the_times_of_a_later_one(solver, time, tmp_path, monkeypatch):
    """Each reading of the clock takes a microsecond, and each function's first call a millisecond."""
    if solver == "pyamg":
        pytest.importorskip("pyamg")
    called = set()

    def read():
        time[0] += 1e-6
        return time[0]

    def charge_first_calls(frame, event, _):
        module = frame.f_globals.get("__name__", "")
        if event == "call" and module.startswith(("hhobench", "pyamg")) and frame.f_code not in called:
            called.add(frame.f_code)
            # A cache compares its keys only from its second use on.
            time[0] += 1e-3 * ("runtime" not in module and frame.f_code.co_name != "__eq__")

    def seconds(name):
        block = {"mesh": "cartesian2d:4", "solver": solver, "solution": "sin(x)"}
        sweep, store = expand(read_pipeline({"cases": [block]})), Store(tmp_path / name, create=True)
        (spec,) = sweep.specs.values()
        task = Task(new_run(sweep, store), spec, None, 0, store_inputs=False)
        sys.setprofile(charge_first_calls)
        try:
            return Execution(task, store, {}, False).run().record["seconds"]
        finally:
            sys.setprofile(None)

    monkeypatch.setattr(clock, "perf_counter", read)
    first, later = seconds("first"), seconds("later")
    assert min(first.values()) > 0 and first == pytest.approx(later, abs=5e-4)
