"""The speed and memory of the default solver, against its targets. Use an idle machine.

    python benchmarks/targets/speed.py [published threads bandwidth assembly scaling memory start]

Times are medians of repeats on one thread, and each ratio is taken within one run.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import numpy as np

import hhobench
from hhobench.linalg.vectors import dot, update
from hhobench.runtime.threads import using_threads

CASES = [
    ("cartesian2d:256", 0),
    ("cartesian2d:256", 2),
    ("voronoi:200", 1),
    ("random-voronoi2d:100000", 2),
    ("cartesian3d:32", 1),
    ("random-voronoi3d:16000", 1),
]
TENFOLD = [
    ("cartesian2d:256", "cartesian2d:810"),
    ("random-voronoi2d:50000", "random-voronoi2d:500000"),
    ("cartesian3d:26", "cartesian3d:56"),
    ("random-voronoi3d:8000", "random-voronoi3d:80000"),
]


def seconds_of(work, repeats=5):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return median(once() for _ in range(repeats))


def time_to_solution(mesh, repeats, **case):
    results = [hhobench.solve(mesh, threads=1, **case).to_dict() for _ in range(repeats)]
    assert all(result["status"] == "converged" for result in results)
    return median(result["seconds"]["setup"] + result["seconds"]["solve"] for result in results), results[0]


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


def published():
    """Set-up plus solve against the published preset with face patches (target: 4x), and work units."""
    for name, degree in CASES:
        mesh = hhobench.load_mesh(name)
        fast, result = time_to_solution(mesh, 3, degree=degree)
        slow = time_to_solution(mesh, 1, degree=degree, preset="published", smoother="face")[0]
        print(
            f"{name} k={degree}: {fast:.3f} s against {slow:.2f} s, {slow / fast:.1f}x; "
            f"{result['iterations']} iterations, {result['work_units']:.0f} work units"
        )


def threads():
    """Two threads against one (target: 1.6x), beside the gain of two solves that share nothing."""
    for name, degree in CASES:
        mesh = hhobench.load_mesh(name)

        def seconds(threads, mesh=mesh, degree=degree):
            spent = hhobench.solve(mesh, degree=degree, threads=threads).seconds
            return spent["setup"] + spent["solve"]

        with ThreadPoolExecutor(2) as pool:
            rounds = [(seconds(1), seconds(2), median(pool.map(seconds, (1, 1)))) for _ in range(5)]
        one, two, beside = np.median(rounds, axis=0)
        print(f"{name} k={degree}: {one / two:.2f}x; two separate solves {2 * one / beside:.2f}x")


def smooth(sweeps, rhs, x, residual):
    sweeps.before(rhs, x, residual, 3)
    sweeps.after(rhs, x, 3)


def bandwidth():
    """The finest sweep's traffic as a share of the best rate at which one thread streams memory (target: 60%)."""
    vectors = np.ones((2, 2**26))
    with using_threads(1):
        for mesh, degree in ("cartesian2d:768", 2), ("random-voronoi2d:200000", 2), ("cartesian3d:48", 1):
            solver = hhobench.setup(mesh, degree=degree)
            cycle, rhs = solver._multigrid.cycle, solver.rhs()
            sweeps, (x, residual) = getattr(cycle.smoother, "faces", cycle.smoother), np.zeros((2, len(rhs)))
            # A sweep reads half of the matrix and the right-hand side, and reads and writes its state. Around
            # the six, the state is handed out and taken in once, which moves five vectors.
            half = sweeps.half
            moved = sum(array.nbytes for array in half[:3]) + rhs.nbytes + 2 * half.state.nbytes
            handed = 2 * half.state.nbytes + 5 * rhs.nbytes
            streams = [
                (6 * moved + handed, partial(smooth, sweeps, rhs, x, residual)),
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


def scaling():
    """Ten times the cells at k = 1 (target: 12x the time, 11x the memory of the whole process)."""
    for pair in TENFOLD:
        figures = []
        for name in pair:
            runs = [command("solve", name, "--threads", "1", "--json") for _ in range(3)]
            phases = [json.loads(output)["seconds"] for _, _, output in runs]
            seconds = median(each["assemble"] + each["setup"] + each["solve"] for each in phases)
            figures.append((json.loads(runs[0][2])["cells"][0], seconds, runs[0][1]))
        cells, seconds, memory = np.divide(figures[1], figures[0])
        print(
            f"{pair[0]} to {pair[1]}: {cells:.1f}x the cells, {seconds:.1f}x the time, {memory:.1f}x the memory"
        )


def memory():
    """The peak of a whole process that solves cartesian3d:64 at k = 2 (target: 8 GB)."""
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
        each.__name__: each for each in (published, threads, bandwidth, assembly, scaling, memory, start)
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
