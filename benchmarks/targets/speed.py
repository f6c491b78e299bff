"""The speed and memory of the default solver, against its targets. Use an idle machine.

    python benchmarks/targets/speed.py [MEASURE ...]    # --help lists them

Times are on one thread unless they say otherwise. The two sides of each ratio are taken in turns, within one run.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import geometric_mean, median
from threading import Barrier
from unittest.mock import patch

import numpy as np

import hhobench
from hhobench.linalg import schedule
from hhobench.linalg.vectors import dot, update
from hhobench.runtime import clock
from hhobench.runtime import threads as runtime_threads
from hhobench.runtime.threads import using_threads
from hhobench.solvers import steps

CASES = [  # those of pipelines/peers.toml
    ("cartesian2d:375", 0),
    ("random-voronoi2d:75001", 0),
    ("voronoi:187", 1),
    ("random-voronoi2d:25001", 2),
    ("cartesian3d:29", 1),
    ("random-voronoi3d:9001", 1),
]
MILLION = [  # unknowns
    ("cartesian2d:707", 0),
    ("random-voronoi2d:111001", 2),
    ("cartesian3d:49", 1),
    ("random-voronoi3d:45001", 1),
]
MORE_MILLIONS = [("random-voronoi2d:333001", 0), ("voronoi:407", 1)]  # with those, each kind in CASES
TENFOLD = [
    ("cartesian2d:255", "cartesian2d:807"),
    ("random-voronoi2d:40000", "random-voronoi2d:400000"),
    ("cartesian3d:25", "cartesian3d:54"),
    ("random-voronoi3d:8000", "random-voronoi3d:80000"),
]


# For measures on one thread: it leaves out the time in which other processes hold the core.
in_processor_time = patch.object(clock, "perf_counter", time.thread_time)


def seconds_of(work, repeats=5):
    def once():
        start = clock.perf_counter()
        work()
        return clock.perf_counter() - start

    return median(once() for _ in range(repeats))


def solved(mesh, threads=1, **case):
    """The seconds of assembly and of set-up plus solve, and the result. It saves the time of measuring the errors."""
    solver = hhobench.setup(mesh, threads=threads, **case)
    solver._system._with_outputs = lambda result, *_: result
    result = solver.solve()
    assert result.status == "converged"
    return result.seconds["assemble"], result.seconds["setup"] + result.seconds["solve"], result


def command(*words, **environment):
    """The wall seconds, peak bytes and output of a whole `hhobench` process."""
    program = "import sys; from hhobench.cli import main; sys.exit(main())"
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", program, *words], stdout=subprocess.PIPE, env=os.environ | environment
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, output
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), output


def lead(cases=CASES):
    """The better BoomerAMG's set-up plus solve over ours (target: 2.5x on each, and 5x in the geometric mean)."""
    leads = []
    for name, degree in cases:
        case = partial(solved, hhobench.load_mesh(name), degree=degree)
        forms = ("boomeramg-full", "boomeramg-constants")
        runs = [[case()[1], *(case(solver=form)[1] for form in forms)] for _ in range(3)]
        ours, *others = np.median(runs, axis=0)
        theirs = min(others)
        leads.append(theirs / ours)
        print(f"{name} k={degree}: {ours:.3f} s against {theirs:.2f} s, {leads[-1]:.1f}x")
    print(f"geometric mean: {geometric_mean(leads):.1f}x")


def lead_at_a_million():
    """The same lead, at about a million unknowns."""
    lead(MILLION + MORE_MILLIONS)


@in_processor_time
def published():
    """Set-up plus solve against the published preset with face patches (target: 4x), and work units."""
    for name, degree in CASES:
        case = partial(solved, hhobench.load_mesh(name), degree=degree)
        runs, slow = [case() for _ in range(3)], case(preset="published", smoother="face")[1]
        fast, result = median(seconds for _, seconds, _ in runs), runs[0][2]
        print(
            f"{name} k={degree}: {fast:.3f} s against {slow:.2f} s, {slow / fast:.1f}x; "
            f"{result.iterations} iterations, {result.work_units:.0f} work units"
        )


def threads(cases=tuple((name, degree, {}) for name, degree in CASES)):
    """The gain from a second thread, as a share of the gain of two solves that share nothing (target: 85%)."""
    for name, degree, problem in cases:
        case = partial(solved, hhobench.load_mesh(name), degree=degree, solver="multigrid", **problem)

        def seconds(threads, case=case):
            return case(threads)[1]

        with ThreadPoolExecutor(2) as pool:
            rounds = [(seconds(1), seconds(2), median(pool.map(seconds, (1, 1)))) for _ in range(7)]
        one, two, beside = np.median(rounds, axis=0)
        print(
            f"{name} k={degree}: {one / two:.2f}x; two separate solves {2 * one / beside:.2f}x; "
            f"{beside / (2 * two):.0%}"
        )


def threads_on_parts():
    """The same gain over algebraic levels (target: 1.5x). The slab has the incomplete factor, and the last is steel."""
    heat = {"source": 1, "dirichlet": {"x == 0": 0}}
    steel = heat | {"equation": "elasticity", "young": 2.1e11, "source": [0, 2e4, -7.7e4]}
    meshes = "part:block", "part:bracket", "box:35x35x35:1x1x0.01"
    threads([*((name, degree, heat) for name in meshes for degree in (0, 1)), ("part:bracket", 1, steel)])


def parallelism(progress):
    """The chunks that some sweeps visit, over those on their critical path."""
    plan, count = progress.schedule, len(progress.schedule.bounds)
    finished = np.zeros(count, int)
    for _ in range(progress.sweeps):
        for chunk in range(count)[:: -1 if progress.backward else 1]:
            finished[chunk] = 1 + finished[plan.coupled[plan.offsets[chunk] : plan.offsets[chunk + 1]]].max()
    return progress.sweeps * count / finished.max()


class Replay:
    """Stands in for `on_threads`. It runs each thread's part in turn, and keeps that time off the solver's clock.

    It adds up what the parts would take side by side, and the hand-overs, which the calling thread makes one by one.
    """

    def __init__(self):
        self.seconds, self.handovers, self.progress, self.sweeps = 0.0, 0, None, {}

    def ranges(self, work, threads):
        if threads == 1:
            return work(0)
        with clock.paused():
            self.seconds += max(seconds_of(partial(work, thread), 1) for thread in range(threads))
        self.handovers += threads - 1

    def record(self, *fields):
        self.progress = SWEEP_PROGRESS(*fields)
        return self.progress

    def sweep(self, work, threads):
        if threads <= 1:
            return work(0)
        with clock.paused():
            key = len(self.progress.schedule.bounds), self.progress.backward
            if key not in self.sweeps:
                self.sweeps[key] = parallelism(self.progress)
            self.seconds += seconds_of(partial(work, 0), 1) / min(threads, self.sweeps[key])
        self.handovers += threads - 1


SWEEP_PROGRESS = schedule.SweepProgress


@in_processor_time
def model():
    """A model of 64 threads, which is not a measurement: it assumes that memory keeps up with them."""
    both = Barrier(2)  # Without it, the calling thread would take so short a job back.
    handover = seconds_of(partial(runtime_threads.on_threads, lambda _thread: both.wait(), 2), 1001)
    print(f"a hand-over takes {handover * 1e6:.0f} microseconds")
    for name, degree in MILLION:
        mesh, replay = hhobench.load_mesh(name), Replay()
        one = min(solved(mesh, degree=degree)[1] for _ in range(2))

        def alone(*arguments, build=steps.build_operator, **parameters):
            with using_threads(1):
                return build(*arguments, **parameters)

        with (
            patch.object(runtime_threads, "on_threads", replay.ranges),
            patch.multiple(schedule, on_threads=replay.sweep, SweepProgress=replay.record),
            patch.object(steps, "build_operator", alone),
            patch.object(steps, "build_geometry", partial(alone, build=steps.build_geometry)),
        ):
            serial = solved(mesh, 64, degree=degree)[1]
        handing = replay.handovers * handover
        print(
            f"{name} k={degree}: the finest sweeps' parallelism is {replay.sweeps[max(replay.sweeps)]:.0f}; "
            f"{serial / one:.0%} is serial, and hand-overs add {handing / one:.1%}; "
            f"{one / (serial + replay.seconds + handing):.1f}x"
        )


@in_processor_time
def bandwidth():
    """The finest sweep's traffic as a share of what one thread streams from memory (target: 70% on polygons)."""
    vectors = np.ones((2, 2**26))
    with using_threads(1):
        for mesh, degree in ("cartesian2d:767", 2), ("random-voronoi2d:200000", 2), ("cartesian3d:49", 1):
            solver = hhobench.setup(mesh, degree=degree)
            cycle, rhs = solver._levels.cycle, solver.rhs()
            sweeps, x = getattr(cycle.smoother, "faces", cycle.smoother), np.zeros(len(rhs))
            # A sweep reads half of the matrix and the right-hand side, and reads and writes two vectors. Before
            # the sweeps of a cycle, those three are filled from x and the right-hand side. After them x comes out.
            half = sweeps.half
            read = half.pointers, half.columns, half.values, half.rhs
            moved = sum(array.nbytes for array in read) + 4 * half.rhs.nbytes
            handed, count = 3 * half.rhs.nbytes + 3 * rhs.nbytes, 2 * cycle.steps
            streams = [
                (count * moved + handed, partial(sweeps.postsmooth, rhs, x, count)),
                (vectors.nbytes, partial(dot, *vectors)),
                (1.5 * vectors.nbytes, partial(update, vectors[0], 1.0, vectors[1])),
            ]
            rounds = [[size / seconds_of(work, 1) for size, work in streams] for _ in range(7)]
            rate, *others = np.median(rounds, axis=0)
            peak = max(others)
            print(
                f"{mesh} k={degree}, {moved / 1e6:.0f} MB: "
                f"{rate / 1e9:.1f} of {peak / 1e9:.1f} GB/s, {rate / peak:.0%}"
            )


def assembly():
    """Unknowns a second, for the finest matrix and load at k = 1 (target: 1 million in 2D, 0.3 in 3D)."""
    for name in dict.fromkeys(name for name, _ in CASES):
        mesh = hhobench.load_mesh(name)
        solvers = (hhobench.setup(mesh, solver="scipy", threads=1) for _ in range(5))
        seconds, unknowns = map(
            median, zip(*((s.seconds["assemble"], len(s.rhs())) for s in solvers), strict=True)
        )
        print(f"{name}: {seconds:.3f} s, {unknowns / seconds / 1e6:.2f} million a second")


def processor_and_user_time():
    """The system's share is mostly for fresh pages of memory, which only the large cases need."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return np.array([usage.ru_utime + usage.ru_stime, usage.ru_utime])


@patch.object(clock, "perf_counter", processor_and_user_time)
def growth():
    """Ten times the cells at k = 1: assembly, set-up and solve (target: 12x the time)."""
    for pair in TENFOLD:
        small, large = map(hhobench.load_mesh, pair)
        rounds = [[sum(solved(mesh)[:2]) for mesh in (small, large)] for _ in range(3)]
        before, after = np.median(rounds, axis=0)
        whole, user = after / before
        print(
            f"{pair[0]} to {pair[1]}: {large.n_cells / small.n_cells:.1f}x the cells, "
            f"{whole:.1f}x the time; {user:.1f}x the user time"
        )


def memory():
    """The peaks of whole processes: for ten times the cells (target: 11x), and cartesian3d:64 at k = 2 (8 GB)."""
    for pair in TENFOLD:
        small, large = (command("solve", name, "--threads", "1")[1] for name in pair)
        print(f"{pair[0]} to {pair[1]}: {large / small:.1f}x")
    seconds, peak, _ = command("solve", "cartesian3d:64", "--degree", "2")
    print(f"{peak / 1e9:.2f} GB, {seconds:.0f} s")


def start():
    """Whole processes: the first solve (target: 60 s), a later one (2 s), and --help (0.5 s)."""
    with tempfile.TemporaryDirectory() as empty:
        times = [command("solve", "cartesian2d:16", HHOBENCH_CACHE=empty)[0] for _ in range(6)]
    asking = median(command("--help")[0] for _ in range(5))
    print(f"first {times[0]:.1f} s, later {median(times[1:]):.2f} s, --help {asking:.2f} s")


def main():
    measures = {
        each.__name__: each
        for each in (
            lead,
            lead_at_a_million,
            published,
            threads,
            threads_on_parts,
            model,
            bandwidth,
            assembly,
            growth,
            memory,
            start,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=f"some of {', '.join(measures)}; all by default")
    chosen = parser.parse_args().measures or list(measures)
    for name in set(chosen) - set(measures):
        parser.error(f"there is no measure {name!r}")
    if len(chosen) == 1:
        print(measures[chosen[0]].__doc__, flush=True)
        return measures[chosen[0]]()
    # A child inherits its parent's peak memory, so each measure starts from a small process.
    for name in chosen:
        subprocess.run([sys.executable, __file__, name], check=True)


if __name__ == "__main__":
    main()
