"""One solve on several ranks, against its targets. It needs the extra `mpi`, and Linux for the memory.

    python benchmarks/targets/ranks.py [counts] [shares] [gain] [model] [--cases NAME ...] [--ranks N ...]

Times run from a rank's piece of the mesh in memory to the checked answer and its errors, on one thread, once the
kernels are loaded. Only `gain` is in wall time, and needs an idle machine.
"""

import argparse
import ctypes
import math
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import cache, wraps
from pathlib import Path
from unittest.mock import patch

import hhobench
from hhobench.mesh.pieces import split
from hhobench.multigrid.cycle import Cycle
from hhobench.multigrid.smoothers import border
from hhobench.parameters import make_case
from hhobench.runtime import clock, ranks
from hhobench.solvers.on_ranks import solve_on

# For each, a small mesh that loads its kernels, one of a million unknowns at degree 1, and one of twice that.
CASES = {
    "polygons": ("voronoi:170", "voronoi:407", "voronoi:576"),
    "random polygons": ("random-voronoi2d:25000", "random-voronoi2d:167000", "random-voronoi2d:334000"),
    "polyhedra": ("random-voronoi3d:3000", "random-voronoi3d:45001", "random-voronoi3d:90002"),
    "cubes": ("cartesian3d:20", "cartesian3d:48", "box:96x48x48:2x1x1"),
    "tetrahedra": ("part:block:0.6", "part:block:1.45", "part:block:1.83"),
}
# The model's network, which is an ordinary InfiniBand: the seconds for a message, and for each of its bytes.
LATENCY, PER_BYTE = 2e-6, 1e-10


def resident_bytes(name):
    return 1024 * int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def readings():
    """This rank's traffic so far, and its processor time without that of waiting."""
    found = Counter(asdict(ranks.traffic))
    found["seconds"] = time.thread_time() - found.pop("waiting_seconds")
    return found


def recording(stack, owner, name, record):
    """Call ``record`` with the first argument of each call of a function, and with what the call took."""
    function = getattr(owner, name)

    @wraps(function)
    def recorded(*arguments):
        before, value = readings(), function(*arguments)
        record(arguments[0], readings() - before)
        return value

    stack.enter_context(patch.object(owner, name, recorded))


def run_rank(folder, repeats, by_level):
    """A process's part: solve the small piece, and then measure the large one."""
    from mpi4py import MPI

    world, case = MPI.COMM_WORLD, make_case({"mesh": "cartesian2d:1", "solver": "multigrid"})

    def solve(mesh):
        return solve_on(world, replace(case, mesh=mesh), piece=lambda _: mesh, memory_limit="1 TB")

    def read(name):
        return pickle.loads((folder / f"{name}{world.rank}").read_bytes())

    if repeats:
        solve(read("small"))
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from here.
    idle, mesh, runs = resident_bytes("VmRSS"), read("large"), []
    for _ in range(repeats or 1):
        levels, others = defaultdict(Counter), defaultdict(Counter)
        with ExitStack() as stack:
            if by_level:
                recording(
                    stack,
                    Cycle,
                    "__call__",
                    lambda cycle, took, to=levels: to[cycle.matrix.shape[0]].update(took),
                )
                recording(
                    stack, border.BorderSweeps, "_step", lambda _, took, to=others: to["border"].update(took)
                )
                recording(
                    stack, border, "pair_matrices", lambda _, took, to=others: to["border"].update(took)
                )
            with ranks.using_ranks(world):
                pass
            before, start = readings(), clock.now()
            result = replace(solve(mesh), solution=None)
            took = dict(readings() - before, wall=clock.now() - start, memory=resident_bytes("VmHWM") - idle)
        runs.append(took | {"result": result, "levels": dict(levels), **others})
    best = min(runs, key=lambda run: run["seconds"]) | {
        "wall": min(run["wall"] for run in runs),
        "memory": runs[0]["memory"],
    }
    (folder / f"result{world.rank}").write_bytes(pickle.dumps(best))


load = cache(hhobench.load_mesh)


def measure(small, large, count, repeats=2, by_level=False):
    """Each rank's measurements. With no ``repeats``, only the result means anything."""
    with tempfile.TemporaryDirectory() as folder:
        for name, mesh in (("small", small), ("large", large)):
            for rank, piece in enumerate(split(load(mesh), count)):
                Path(folder, f"{name}{rank}").write_bytes(pickle.dumps(piece))
        launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        arguments = ["--as-rank", folder, str(repeats), str(int(by_level))]
        subprocess.run(
            [launcher, "-n", str(count), sys.executable, __file__, *arguments], check=True, timeout=1500
        )
        return [pickle.loads(Path(folder, f"result{rank}").read_bytes()) for rank in range(count)]


def counts(name, numbers):
    """Iterations. The target is a quarter more than one rank's, plus two, with 5,000 cells or more on each."""
    small, large, _ = CASES[name]
    found = {
        count: measure(small, large, count, 0)[0]["result"] for count in (1, *(numbers or (2, 3, 8, 16)))
    }
    texts = (
        f"{each.iterations} on {count} ({each.error_l2 / found[1].error_l2 - 1:+.0e})"
        for count, each in found.items()
    )
    print(
        f"{name}, {found[1].cells[0]:,} cells: {', '.join(texts)}; in brackets is the change in error_l2",
        flush=True,
    )


def shares(name, numbers):
    """The busiest rank's processor time and memory, times the ranks, over one rank's. The target on 8 is 1.4."""
    small, large, _ = CASES[name]
    (one,) = measure(small, large, 1)
    print(
        f"{name}, {one['result'].dofs[0]:,} unknowns: {one['seconds']:.2f} s and {one['memory'] / 1e6:.0f} MB "
        f"on one rank, in {one['result'].iterations} iterations",
        flush=True,
    )
    for count in numbers or (8,):
        found = measure(small, large, count)
        seconds, memory = (
            count * max(each[key] for each in found) / one[key] for key in ("seconds", "memory")
        )
        print(
            f"  on {count}: time {seconds:.2f}, memory {memory:.2f}, {found[0]['result'].iterations} iterations",
            flush=True,
        )


def gain(name, numbers):
    """One rank's wall time over several ranks'. The target on 2 is 1.7."""
    small, large, _ = CASES[name]
    for count in numbers or (2,):
        one, many = (measure(small, large, each, 3)[0] for each in (1, count))
        parts = (sum(run["result"].seconds[phase] for phase in ("setup", "solve")) for run in (one, many))
        print(
            f"{name}: {one['wall']:.2f} s on 1 and {many['wall']:.2f} s on {count}, "
            f"a gain of {one['wall'] / many['wall']:.2f}; "
            f"set-up plus solve {' and '.join(f'{each:.2f} s' for each in parts)}",
            flush=True,
        )


def coarsest_seconds(dimension, count, cycles):
    """Of factorising a level with one cell for each of ``count`` ranks, and of its solves. Each rank does that."""
    with patch.object(clock, "perf_counter", time.thread_time):
        for _ in range(2):
            found = hhobench.solve(
                f"random-voronoi{dimension}d:{count}", degree=0, levels=1, rtol=1e-8, threads=1
            ).seconds
    return found["setup"] + cycles * found["solve"]


def model(name, numbers):
    """A model of weak scaling, from two ranks of a million unknowns each. The aim is an efficiency of 80%.

    Their border is one side of a piece, and the model's ranks have one on all sides. Each eightfold growth adds an
    iteration, and each 2^d-fold one a level that costs what the smallest does.
    """
    small, large, double = CASES[name]
    (one,), two = (
        measure(small, large, 1),
        max(measure(small, double, 2, by_level=True), key=lambda run: run["seconds"]),
    )
    result, d = two["result"], load(small).dimension
    alone = one["seconds"] * result.dofs[0] / 2 / one["result"].dofs[0]
    nested = [two["levels"][size] for size in sorted(two["levels"], reverse=True)]
    levels = [each - below for each, below in zip(nested, [*nested[1:], Counter()], strict=True)]
    print(
        f"{name}: {alone:.2f} s alone, {two['seconds']:.2f} s beside one other rank, "
        f"of which {two['border']['seconds']:.3f} s on the border"
    )
    print(
        f"  {two['exchanges']} exchanges of {two['bytes'] / 1e6:.1f} MB, "
        f"and {two['collectives']} collectives, in {result.iterations} iterations. In the cycles:"
    )
    for size, level in zip(sorted(two["levels"], reverse=True), levels, strict=True):
        print(
            f"  {size:>9,} unknowns: {level['seconds']:.3f} s, "
            f"{level['messages']} messages, {level['bytes'] / 1e3:,.0f} kB"
        )
    sides, neighbours, start = 2 * d, {2: 6, 3: 14}[d], time.thread_time()
    pickle.loads(pickle.dumps([pickle.loads(pickle.dumps(load(small).points[:2])) for _ in range(1000)]))
    unpacking = (time.thread_time() - start) / 1000
    for count in numbers or (64, 1024):
        steps, growth = math.log2(count), 1 + math.log(count / 2, 8) / result.iterations
        costs = {
            "two ranks' work": two["seconds"],
            "more iterations": (growth - 1) * nested[0]["seconds"] * 1.3,  # with the Krylov method's own part
            "more borders": growth * (sides - 1) * two["border"]["seconds"],
            "more levels": growth * math.ceil(math.log(count / 2, 2**d)) * levels[-1]["seconds"] * sides,
            "the coarsest level": coarsest_seconds(d, count, growth * (result.iterations + 2)),
            "messages": growth * (two["messages"] * neighbours * LATENCY + two["bytes"] * sides * PER_BYTE),
            "collectives": growth * two["collectives"] * 2 * steps * LATENCY
            + two["gatherings"] * count * unpacking,
        }
        parts = ", ".join(f"{key} {seconds:.2f} s" for key, seconds in costs.items())
        print(f"  on {count:,}: efficiency {alone / sum(costs.values()):.0%} ({parts})", flush=True)


MEASURES = {each.__name__: each for each in (counts, shares, gain, model)}

if __name__ == "__main__" and sys.argv[1:2] == ["--as-rank"]:
    run_rank(Path(sys.argv[2]), *map(int, sys.argv[3:]))
elif __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; by default all")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--ranks", nargs="+", type=int)
    options = parser.parse_args()
    for name in options.cases:
        for chosen in options.measures or MEASURES:
            MEASURES[chosen](name, options.ranks)
        load.cache_clear()
