import gc

import hhobench
from hhobench.runtime import clock


def test_a_full_collection_is_left_out(monkeypatch):
    time = [0.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: time[0])
    monkeypatch.setattr(clock, "_pauses", clock._Pauses())

    class Slow:
        def __del__(self):
            time[0] += 5

    with clock.timed(seconds := {}, "work"):
        garbage = Slow()
        garbage.itself = garbage
        del garbage
        gc.collect()
        time[0] += 1
    assert (time[0], seconds["work"]) == (6, 1)


def test_only_first_calls_pause_the_clock(monkeypatch):
    solver, pauses = hhobench.setup("voronoi:25", diffusion="1e3^sin(90*x*y)", source=1, threads=1), []
    solver.solve()
    monkeypatch.setattr(clock, "observers", [pauses.append])
    assert solver.solve().status == "converged" and not pauses
